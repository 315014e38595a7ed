{{- $keeper := .Values.keeper }}
{{- $name := print .Release.Name "-keeper" }}
{{- /* While every group is being formatted there is nothing to keep, and `helm --wait` should not wait for its host. */}}
{{- $hasNodes := false }}
{{- range include "rdcds.groups" . | fromJsonArray }}
  {{- $hasNodes = or $hasNodes (not .formatting) }}
{{- end }}
{{- if and $keeper.enabled $hasNodes }}
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ $name }}
  labels: {{- include "rdcds.labels" (list . $name) | nindent 4 }}
spec:
  replicas: {{ $keeper.replicas }}
  # The old pod goes first. If it is on a host of a group that is being added, it must leave even with nowhere else to run.
  strategy: { type: Recreate }
  selector:
    matchLabels: { app.kubernetes.io/name: {{ $name }} }
  template:
    metadata:
      labels: {{- include "rdcds.labels" (list . $name) | nindent 8 }}
      {{- with $keeper.podAnnotations }}
      annotations: {{ toJson . }}
      {{- end }}
    spec:
      {{- include "rdcds.clientPod" (list . $name $keeper) | nindent 6 }}
      volumes:
        - { name: config, secret: { secretName: {{ include "rdcds.keeperSecret" . | quote }}, defaultMode: 288 } } # 0440
      containers:
        # It has no probes, as it listens on no port. The nodes' metrics say whether it is at work.
        - name: keeper
          {{- include "rdcds.container" (list . $keeper) | nindent 10 }}
          volumeMounts:
            - { name: config, mountPath: /keeper, readOnly: true }
          command: [rdcds, keep]
          args:
            - --config=/keeper/client.json
            {{- with $keeper.bandwidth }}
            - {{ print "--bandwidth=" . | quote }}
            {{- end }}
            {{- with $keeper.scrubEvery }}
            - {{ print "--scrub-every=" . | quote }}
            {{- end }}
{{- end }}
