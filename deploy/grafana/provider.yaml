apiVersion: 1
providers:
  - name: bci-server
    type: file
    options:
      path: /etc/grafana/dashboards
