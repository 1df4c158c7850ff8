apiVersion: 1
datasources:
  - name: Prometheus
    uid: penduwatch
    type: prometheus
    access: proxy
    url: http://prometheus:9090
    jsonData:
      timeInterval: 5s # The scrape interval, from which Grafana sizes its rate windows.
