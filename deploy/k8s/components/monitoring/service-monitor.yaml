apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: co2watch
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: co2watch}
  jobLabel: app.kubernetes.io/name # the rules look for job="co2watch"
  endpoints:
    - {port: http, path: /metrics, interval: 15s}
