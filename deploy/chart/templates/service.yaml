{{- range include "rdcds.groups" . | fromJsonArray }}
---
# Gives each node a name, such as {{ .name }}-1-0.{{ .name }}. Clients talk to every node, so nothing is balanced.
apiVersion: v1
kind: Service
metadata:
  name: {{ quote .name }}
  labels: {{- include "rdcds.labels" (list $ .name) | nindent 4 }}
spec:
  clusterIP: None
  # A node is ready only once it has found the others, so they need their names before that.
  publishNotReadyAddresses: true
  selector: { app.kubernetes.io/name: {{ quote .name }} }
  ports: [{ name: https, port: 7100, targetPort: https }]
{{- end }}
