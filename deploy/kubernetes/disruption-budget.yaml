# Written by `npm run manifests` from deploy/chart.
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: "rdcds"
  labels:
    app.kubernetes.io/name: "rdcds"
    app.kubernetes.io/instance: "rdcds"
    app.kubernetes.io/part-of: rdcds
spec:
  minAvailable: 6
  # Without a quorum no node is ready, and the budget would forbid even the move that brings one back.
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: { app.kubernetes.io/name: "rdcds" }
