# The parts of co2watch. An overlay adds PostgreSQL, Redis and storage. See docs/deployment.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - migrate.yaml
  - watch.yaml
  - work.yaml
  - retrieve.yaml
  - schedule.yaml
  - serve.yaml
  - volumes.yaml
  - network-policy.yaml
labels:
  - pairs: {app.kubernetes.io/name: co2watch}
    includeTemplates: true
# Its name ends in a hash, so a changed setting replaces every pod.
configMapGenerator:
  - name: co2watch-settings
    literals:
      - CO2WATCH_INBOX=/inbox
      - CO2WATCH_DATABASE_URL=postgresql://co2watch@postgres:5432/co2watch
      - CO2WATCH_PROBE_FILE=/tmp/alive
      - CO2WATCH_SHUTDOWN_SECONDS=20
patches:
  - path: every-pod.yaml
    target: {kind: Deployment|Job}
  - target: {kind: Job}
    patch: |
      - {op: remove, path: /spec/template/spec/initContainers}
  # Never old and new pods side by side: workers whose settings differ redo each other's work.
  - target: {kind: Deployment}
    patch: |
      - {op: add, path: /spec/strategy, value: {type: Recreate}}
