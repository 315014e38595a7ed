{{/* What the pods of nodes, Jobs, the keeper and the gateway have in common. A list of arguments starts with the root. */}}

{{- define "rdcds.labels" -}}
app.kubernetes.io/name: {{ index . 1 | quote }}
app.kubernetes.io/instance: {{ (first .).Release.Name | quote }}
app.kubernetes.io/part-of: rdcds
{{- end -}}

{{- define "rdcds.pod" -}}
{{- $root := index . 0 -}}{{- $settings := index . 1 -}}
automountServiceAccountToken: false
enableServiceLinks: false
securityContext:
  runAsNonRoot: true
  runAsUser: 1000
  runAsGroup: 1000
  fsGroup: 1000
  fsGroupChangePolicy: OnRootMismatch
  seccompProfile: { type: RuntimeDefault }
{{- with $root.Values.image.pullSecrets }}
imagePullSecrets:
  {{- range . }}
  - name: {{ quote . }}
  {{- end }}
{{- end }}
{{- with $settings.tolerations }}
tolerations: {{ toJson . }}
{{- end }}
{{- with $settings.priorityClassName }}
priorityClassName: {{ quote . }}
{{- end }}
{{- end -}}

{{- define "rdcds.container" -}}
{{- $root := index . 0 -}}{{- $settings := index . 1 -}}{{- $image := $root.Values.image -}}
image: {{ printf "%s:%s" $image.repository ($image.tag | default $root.Chart.AppVersion) | quote }}
imagePullPolicy: {{ $image.pullPolicy }}
resources: {{- toYaml $settings.resources | nindent 2 }}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: { drop: [ALL] }
{{- end -}}

{{/* The rest of a pod that runs on one node's host, with its Secret and volumes. It ends inside the container. */}}
{{- define "rdcds.nodePod" -}}
{{- $root := index . 0 -}}{{- $group := index . 1 -}}{{- $node := index . 2 -}}
{{ include "rdcds.pod" (list $root $group) }}
nodeSelector: {{- merge (dict $group.hostLabel $node.number) ($group.nodeSelector | default dict) | toYaml | nindent 2 }}
volumes:
  - { name: config, secret: { secretName: {{ $node.name }}, defaultMode: 288 } } # 0440
  - { name: data, persistentVolumeClaim: { claimName: {{ $node.name }} } }
  {{- if $node.backupSize }}
  - { name: backups, persistentVolumeClaim: { claimName: {{ $node.name }}-backups } }
  {{- end }}
containers:
  - name: {{ index . 3 }}
    {{- include "rdcds.container" (list $root $group) | nindent 4 }}
    volumeMounts:
      - { name: config, mountPath: /node, readOnly: true }
      - { name: data, mountPath: /data }
      {{- if $node.backupSize }}
      - { name: backups, mountPath: /data-backups }
      {{- end }}
{{- end -}}

{{/* The settings of a pod that sees plain data, as the keeper's and the gateway's do. */}}
{{- define "rdcds.clientPod" -}}
{{- $root := index . 0 -}}{{- $name := index . 1 -}}{{- $settings := index . 2 -}}
{{ include "rdcds.pod" (list $root $settings) }}
{{- with $settings.nodeSelector }}
nodeSelector: {{ toJson . }}
{{- end }}
{{- if not $settings.shareHostsWithNodes }}
{{- $hostLabels := list }}
{{- range include "rdcds.groups" $root | fromJsonArray }}
  {{- $hostLabels = append $hostLabels .hostLabel }}
{{- end }}
# This pod sees plain data, which no node's host may see.
affinity:
  # Host labels identify a node's hosts even while its pod is not running.
  nodeAffinity:
    requiredDuringSchedulingIgnoredDuringExecution:
      nodeSelectorTerms:
        - matchExpressions:
            {{- range uniq $hostLabels }}
            - { key: {{ quote . }}, operator: DoesNotExist }
            {{- end }}
  # This rule works both ways, so no node joins this pod on a host that is labelled later.
  podAntiAffinity:
    requiredDuringSchedulingIgnoredDuringExecution:
      - topologyKey: kubernetes.io/hostname
        labelSelector: { matchExpressions: [{ key: rdcds/node, operator: Exists }] }
{{- end }}
topologySpreadConstraints:
  - topologyKey: kubernetes.io/hostname
    maxSkew: 1
    whenUnsatisfiable: ScheduleAnyway
    labelSelector: { matchLabels: { app.kubernetes.io/name: {{ $name }} } }
{{- end -}}

{{- define "rdcds.keeperSecret" -}}
{{ .Values.keeper.configSecret | default (printf "%s-keeper" .Release.Name) }}
{{- end -}}

{{- define "rdcds.gatewaySecret" -}}
{{ .Values.s3.configSecret | default (printf "%s-s3" .Release.Name) }}
{{- end -}}
