# The backlog is in the database: the broker holds at most 32 messages of a queue.
# Every replica of the server reports the same figure, hence max. No figure is not an empty queue.
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: co2watch-work
spec:
  scaleTargetRef: {name: co2watch-work}
  minReplicaCount: 1 # these also publish, and repair the ledger
  maxReplicaCount: 6
  triggers:
    - type: prometheus
      metadata:
        serverAddress: http://prometheus-operated.monitoring.svc:9090
        query: sum(max by (queue) (co2watch_queue_backlog{job="co2watch",queue=~"files|matching"}))
        threshold: "200" # jobs for each pod
        ignoreNullValues: "false"
---
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: co2watch-retrieve
spec:
  scaleTargetRef: {name: co2watch-retrieve}
  minReplicaCount: 1
  maxReplicaCount: 4
  triggers:
    - type: prometheus
      metadata:
        serverAddress: http://prometheus-operated.monitoring.svc:9090
        query: max(co2watch_queue_backlog{job="co2watch",queue="retrieval"})
        threshold: "20" # jobs for each pod
        ignoreNullValues: "false"
