# For KEDA, reading the Prometheus that the monitoring component feeds.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources:
  - scaled-objects.yaml
