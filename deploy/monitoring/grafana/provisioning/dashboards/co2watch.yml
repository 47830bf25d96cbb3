# Mount ../../dashboards/ at the path below.
apiVersion: 1
providers:
  - name: co2watch
    type: file
    allowUiUpdates: false
    options:
      path: /etc/grafana/dashboards
