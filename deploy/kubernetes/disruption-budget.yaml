apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: gestaltd
  labels: { app.kubernetes.io/name: gestaltd }
spec:
  maxUnavailable: 1
  # While the database is down no pod is ready, and that must not block a node's drain.
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: { app.kubernetes.io/name: gestaltd }
