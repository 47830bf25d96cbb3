# The dashboard as a ConfigMap, for deploy/k8s/. kustomize reads only files below this one.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
configMapGenerator:
  - name: co2watch-dashboard
    files: [grafana/dashboards/co2watch.json]
    options:
      disableNameSuffixHash: true
      labels: {grafana_dashboard: "1"}
