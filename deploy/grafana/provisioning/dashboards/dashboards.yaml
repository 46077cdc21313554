apiVersion: 1
providers:
  - name: grindgate
    folder: Grinding
    type: file
    options:
      path: /etc/grafana/dashboards
