{{- range $group := include "rdcds.groups" . | fromJsonArray }}
{{- if .formatting }}
{{- range $node := .nodes }}
---
# Run this only before the group's first start, and never on a replacement volume: a formatted node claims to have lost nothing.
apiVersion: batch/v1
kind: Job
metadata:
  name: {{ .job }}
  labels: {{- include "rdcds.labels" (list $ (print $group.name "-format")) | nindent 4 }}
spec:
  backoffLimit: 0
  template:
    spec:
      restartPolicy: Never
      {{- include "rdcds.nodePod" (list $ $group $node "format") | nindent 6 }}
          command: [rdcds, format, --config, /node/node.json]
{{- end }}
{{- end }}
{{- end }}
