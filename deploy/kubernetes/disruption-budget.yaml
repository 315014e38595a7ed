apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: { name: rdcds }
spec:
  # Reads and the catalog need 5 of the 7 nodes. Updates at the least secrecy that clients accept, 1, need 6.
  minAvailable: 6
  # Without a quorum no node is ready, and the budget would forbid even the move that brings one back.
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: { app.kubernetes.io/name: rdcds }
