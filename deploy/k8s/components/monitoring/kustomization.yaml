# For the Prometheus Operator, and a Grafana whose sidecar loads labelled ConfigMaps.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources:
  - service-monitor.yaml
  - prometheus-rule.yaml
  - ../../../monitoring
configMapGenerator:
  - name: co2watch-datasource
    files: [co2watch-datasource.yaml]
    options:
      disableNameSuffixHash: true
      labels: {grafana_datasource: "1"}
