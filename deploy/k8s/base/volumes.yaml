# Every part writes here, and relies on POSIX rename and fsync.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: co2watch-home
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests: {storage: 100Gi}
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: co2watch-inbox
spec:
  accessModes: [ReadOnlyMany]
  resources:
    requests: {storage: 1Gi}
