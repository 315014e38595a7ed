{{- range $group := include "rdcds.groups" . | fromJsonArray }}
{{- range .nodes }}
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: {{ .name }}
  labels: {{- include "rdcds.labels" (list $ $group.name) | nindent 4 }}
  annotations:
    helm.sh/resource-policy: keep
    rdcds/stage: {{ $group.formatting | ternary "new" "in-use" }}
spec:
  accessModes: [ReadWriteOnce]
  resources: { requests: { storage: {{ .size }} } }
  {{- with $group.volumes.storageClassName }}
  storageClassName: {{ quote . }}
  {{- end }}
{{- if .backupSize }}
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: {{ .name }}-backups
  labels: {{- include "rdcds.labels" (list $ $group.name) | nindent 4 }}
  annotations:
    helm.sh/resource-policy: keep
spec:
  accessModes: [ReadWriteOnce]
  resources: { requests: { storage: {{ .backupSize }} } }
  {{- with $group.backups.storageClassName | default $group.volumes.storageClassName }}
  storageClassName: {{ quote . }}
  {{- end }}
{{- end }}
{{- end }}
{{- end }}
