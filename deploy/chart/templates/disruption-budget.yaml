{{- range include "rdcds.groups" . | fromJsonArray }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: {{ quote .name }}
  labels: {{- include "rdcds.labels" (list $ .name) | nindent 4 }}
spec:
  minAvailable: {{ .minAvailable }}
  # Without a quorum no node is ready, and the budget would forbid even the move that brings one back.
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: { app.kubernetes.io/name: {{ quote .name }} }
{{- end }}
