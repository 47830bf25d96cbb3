# Policies add up. Allow sources, a webhook, or servers outside the namespace, in one of your own.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: co2watch
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: co2watch}
  policyTypes: [Ingress, Egress]
  egress:
    - to:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: kube-system}
      ports: [{port: 53, protocol: UDP}, {port: 53, protocol: TCP}]
    - to:
        - podSelector:
            matchLabels: {app.kubernetes.io/name: postgres}
      ports: [{port: 5432}]
    - to:
        - podSelector:
            matchLabels: {app.kubernetes.io/name: redis}
      ports: [{port: 6379}]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: co2watch-clients
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: co2watch
      app.kubernetes.io/component: serve
  policyTypes: [Ingress]
  ingress:
    - from:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: monitoring}
        - namespaceSelector:
            matchLabels: {co2watch-client: "true"}
      ports: [{port: 8420}]
