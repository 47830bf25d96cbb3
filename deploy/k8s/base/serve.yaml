apiVersion: apps/v1
kind: Deployment
metadata:
  name: co2watch-serve
spec:
  replicas: 2
  selector:
    matchLabels: &labels
      app.kubernetes.io/name: co2watch
      app.kubernetes.io/component: serve
  template:
    metadata:
      labels: *labels
    spec:
      containers:
        - name: co2watch
          args: [serve]
          env:
            - {name: CO2WATCH_HOST, value: 0.0.0.0}
            - {name: CO2WATCH_PORT, value: "8420"}
            - name: CO2WATCH_TOKEN
              valueFrom:
                secretKeyRef: {name: co2watch, key: token, optional: true}
          ports:
            - {name: http, containerPort: 8420}
          startupProbe:
            httpGet: &alive {path: /healthz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 36
          livenessProbe:
            httpGet: *alive
            periodSeconds: 30
            timeoutSeconds: 20
          # Not /readyz: the dashboard and /metrics are needed most when another part is down.
          readinessProbe:
            httpGet: *alive
            timeoutSeconds: 5
          resources:
            requests: {cpu: 100m, memory: 384Mi}
            limits: {cpu: "1", memory: 1Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: co2watch
spec:
  selector:
    app.kubernetes.io/name: co2watch
    app.kubernetes.io/component: serve
  ports:
    - {name: http, port: 8420, targetPort: http}
