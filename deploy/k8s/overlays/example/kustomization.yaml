# A whole deployment. Copy this folder, and adapt the lines marked "Yours".
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: co2watch
resources:
  - ../../base
  - namespace.yaml
  - inbox.yaml
  - postgres.yaml
  - redis.yaml
components:
  - ../../components/monitoring
  - ../../components/autoscaling
images:
  - name: co2watch
    newName: co2watch # Yours: where you pushed the image
    newTag: local
configMapGenerator:
  - name: co2watch-settings
    behavior: merge
    literals: # Yours: any setting but a secret
      - CO2WATCH_POLLING=always
      - CO2WATCH_WORKERS=2
      - CO2WATCH_RETRIEVAL__WORKERS=2
patches:
  - target: {kind: PersistentVolumeClaim, name: co2watch-home}
    patch: | # Yours: a class that offers ReadWriteMany
      - {op: add, path: /spec/storageClassName, value: shared-files}
  - target: {kind: PersistentVolumeClaim, name: co2watch-inbox}
    patch: |
      - {op: add, path: /spec/storageClassName, value: ""}
      - {op: add, path: /spec/volumeName, value: co2watch-inbox}
  - target: {kind: ServiceMonitor|PrometheusRule}
    patch: | # Yours: the labels by which your Prometheus selects
      - {op: add, path: /metadata/labels, value: {release: kube-prometheus-stack}}
