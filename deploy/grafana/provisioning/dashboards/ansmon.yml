apiVersion: 1

providers:
  - name: ansmon
    type: file
    options:
      path: /var/lib/grafana/dashboards/ansmon
