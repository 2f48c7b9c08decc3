global:
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files: [alerts.yml]

# A job is the nodes that share one ledger, and its name starts with "bidder".
scrape_configs:
  - job_name: bidder
    static_configs:
      - targets: ["bidder:8080"]

  # Found by name, so that the nodes are not shown as down while the fleet profile is off.
  - job_name: bidder-fleet
    dns_sd_configs:
      - names: [bidder-a, bidder-b]
        type: A
        port: 8080
