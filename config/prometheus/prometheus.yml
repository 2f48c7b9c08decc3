global:
  scrape_interval: 5s

scrape_configs:
  - job_name: bidder
    static_configs:
      - targets: ["bidder:8080"]

  # Found by name, so that the nodes are not shown as down while the fleet profile is off.
  - job_name: fleet
    dns_sd_configs:
      - names: [bidder-a, bidder-b]
        type: A
        port: 8080
