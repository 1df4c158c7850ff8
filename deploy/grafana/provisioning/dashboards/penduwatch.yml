apiVersion: 1
providers:
  - name: penduwatch
    type: file
    options:
      path: /etc/grafana/dashboards
