apiVersion: v1
kind: PersistentVolume
metadata:
  name: co2watch-inbox
spec:
  accessModes: [ReadOnlyMany]
  capacity: {storage: 1Gi} # NFS does not enforce it
  persistentVolumeReclaimPolicy: Retain
  nfs: # Yours: the archive's export
    server: archive.example.org
    path: /exports/co2
    readOnly: true
