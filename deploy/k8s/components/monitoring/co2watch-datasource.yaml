# The dashboard asks for this uid. Not the default source: Grafana refuses to have two.
apiVersion: 1
datasources:
  - name: co2watch
    uid: co2watch-prometheus
    type: prometheus
    access: proxy
    url: http://prometheus-operated.monitoring.svc:9090
