# What the parts and the migration share.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: every-pod
spec:
  template:
    spec:
      automountServiceAccountToken: false
      # The Service would otherwise set CO2WATCH_PORT to its own address.
      enableServiceLinks: false
      # The pod's first process then reaps those of a worker that was killed.
      shareProcessNamespace: true
      # Longer than shutdown_seconds, so that unfinished jobs are handed back.
      terminationGracePeriodSeconds: 45
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      initContainers:
        - name: wait-for-schema
          image: co2watch
          args: [migrate, --check, --wait, "600"]
          envFrom: &settings
            - configMapRef: {name: co2watch-settings}
          env: &secrets
            - name: PGPASSWORD
              valueFrom:
                secretKeyRef: {name: co2watch, key: database-password}
            - name: CO2WATCH_BROKER_URL
              valueFrom:
                secretKeyRef: {name: co2watch, key: broker-url}
            - name: CO2WATCH_WEBHOOK_URL
              valueFrom:
                secretKeyRef: {name: co2watch, key: webhook-url, optional: true}
            - name: CO2WATCH_NOTIFY
              valueFrom:
                secretKeyRef: {name: co2watch, key: notify, optional: true}
            - name: CO2WATCH_SOURCES
              valueFrom:
                secretKeyRef: {name: co2watch, key: sources, optional: true}
          securityContext: &confined
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts: &mounts
            - {name: home, mountPath: /var/lib/co2watch}
            - {name: inbox, mountPath: /inbox, readOnly: true}
            - {name: tmp, mountPath: /tmp}
          resources:
            requests: {cpu: 100m, memory: 256Mi}
            limits: {cpu: "1", memory: 512Mi}
      containers:
        - name: co2watch
          image: co2watch
          envFrom: *settings
          env: *secrets
          securityContext: *confined
          volumeMounts: *mounts
      volumes:
        - name: home
          persistentVolumeClaim: {claimName: co2watch-home}
        # Read-only here too, or fsGroup would change the owner of the archive's files.
        - name: inbox
          persistentVolumeClaim: {claimName: co2watch-inbox, readOnly: true}
        - name: tmp
          emptyDir: {sizeLimit: 1Gi}
