apiVersion: v1
kind: Namespace
metadata:
  name: co2watch
  labels:
    pod-security.kubernetes.io/enforce: restricted
