apiVersion: apps/v1
kind: Deployment
metadata:
  name: co2watch-watch
spec:
  replicas: 1
  selector:
    matchLabels: &labels
      app.kubernetes.io/name: co2watch
      app.kubernetes.io/component: watch
  template:
    metadata:
      labels: *labels
    spec:
      containers:
        - name: co2watch
          args: [watch]
          startupProbe:
            exec: &probe
              command: [co2watch, probe, --max-age, "660"] # it is silent during a scan
            periodSeconds: 5
            timeoutSeconds: 20
            failureThreshold: 36
          livenessProbe:
            exec: *probe
            periodSeconds: 30
            timeoutSeconds: 20
          resources:
            requests: {cpu: 100m, memory: 256Mi}
            limits: {cpu: "1", memory: 1Gi}
