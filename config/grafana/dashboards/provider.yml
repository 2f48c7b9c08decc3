apiVersion: 1

providers:
  - name: rtb-bidder
    type: file
    options: {path: /etc/grafana/provisioning/dashboards}
