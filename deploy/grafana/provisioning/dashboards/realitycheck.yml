apiVersion: 1
providers:
  - name: realitycheck
    type: file
    options:
      path: /etc/grafana/dashboards
