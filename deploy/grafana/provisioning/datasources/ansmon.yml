# Leave this file out if Grafana already knows your Prometheus: the dashboard can use any.
apiVersion: 1

datasources:
  - name: Prometheus (ansmon)
    uid: ansmon-prometheus
    type: prometheus
    access: proxy
    url: http://127.0.0.1:9090
    jsonData:
      timeInterval: 30s
