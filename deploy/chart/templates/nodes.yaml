{{- /* A StatefulSet for each node, because the pods of one set would all mount the same Secret. */ -}}
{{- range $group := include "rdcds.groups" . | fromJsonArray }}
{{- if not .formatting }}
{{- range $node := .nodes }}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: {{ .name }}
  labels:
    {{- include "rdcds.labels" (list $ $group.name) | nindent 4 }}
    rdcds/group: {{ quote $group.number }}
spec:
  replicas: {{ if $group.stopped }}0{{ else }}1{{ end }}
  serviceName: {{ quote $group.name }}
  # Pods are replaced only by hand, since one change would otherwise restart all nodes at once.
  updateStrategy: { type: OnDelete }
  selector:
    matchLabels: { app.kubernetes.io/name: {{ quote $group.name }}, rdcds/node: {{ quote .number }} }
  template:
    metadata:
      labels:
        {{- include "rdcds.labels" (list $ $group.name) | nindent 8 }}
        rdcds/node: {{ quote .number }}
      {{- with $group.podAnnotations }}
      annotations: {{ toJson . }}
      {{- end }}
    spec:
      affinity:
        podAntiAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            - topologyKey: kubernetes.io/hostname
              labelSelector: { matchLabels: { app.kubernetes.io/name: {{ quote $group.name }} } }
      {{- include "rdcds.nodePod" (list $ $group $node "node") | nindent 6 }}
          command: [rdcds, node, --config, /node/node.json]
          {{- with get ($group.flags | default dict) .number }}
          args: {{ toJson . }}
          {{- end }}
          ports: [{ name: https, containerPort: 7100 }]
          # /health needs no quorum, so a node is never restarted for the absence of others.
          startupProbe:
            httpGet: { scheme: HTTPS, port: https, path: /health }
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 150
          livenessProbe:
            httpGet: { scheme: HTTPS, port: https, path: /health }
            timeoutSeconds: 5
            failureThreshold: 6
          # Only the disruption budget acts on this: the Service lists nodes that are not ready too.
          readinessProbe:
            httpGet: { scheme: HTTPS, port: https, path: /ready }
            periodSeconds: 5
            timeoutSeconds: 5
{{- end }}
{{- end }}
{{- end }}
