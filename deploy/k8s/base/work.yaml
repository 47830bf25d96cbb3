apiVersion: apps/v1
kind: Deployment
metadata:
  name: co2watch-work
spec:
  # No replicas: each apply would undo the autoscaler's choice.
  selector:
    matchLabels: &labels
      app.kubernetes.io/name: co2watch
      app.kubernetes.io/component: work
  template:
    metadata:
      labels: *labels
    spec:
      containers:
        - name: co2watch
          args: [work]
          startupProbe:
            exec: &probe
              command: [co2watch, probe, --max-age, "120"]
            periodSeconds: 5
            timeoutSeconds: 20
            failureThreshold: 36
          livenessProbe:
            exec: *probe
            periodSeconds: 30
            timeoutSeconds: 20
          resources:
            requests: {cpu: "1", memory: 1Gi}
            limits: {cpu: "2", memory: 3Gi}
