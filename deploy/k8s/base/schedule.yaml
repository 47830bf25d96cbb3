apiVersion: apps/v1
kind: Deployment
metadata:
  name: co2watch-schedule
spec:
  replicas: 1
  selector:
    matchLabels: &labels
      app.kubernetes.io/name: co2watch
      app.kubernetes.io/component: schedule
  template:
    metadata:
      labels: *labels
    spec:
      containers:
        - name: co2watch
          args: [schedule]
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
            requests: {cpu: 100m, memory: 256Mi}
            limits: {cpu: "1", memory: 512Mi}
