{{- if .Values.s3.enabled }}
{{- $s3 := .Values.s3 }}
{{- $name := print .Release.Name "-s3" }}
{{- $scheme := empty $s3.tlsSecret | ternary "http" "https" }}
{{- $secrets := dict "config" (include "rdcds.gatewaySecret" .) }}
{{- $args := list "--config" "/s3/config/client.json" "--listen" "0.0.0.0" }}
{{- range $index, $secret := $s3.alsoSecrets }}
  {{- $_ := set $secrets (printf "also-%d" $index) $secret }}
  {{- $args = concat $args (list "--also" (printf "/s3/also-%d/client.json" $index)) }}
{{- end }}
{{- if $s3.tlsSecret }}
  {{- $_ := set $secrets "tls" $s3.tlsSecret }}
  {{- $args = concat $args (list "--tls-cert" "/s3/tls/tls.crt" "--tls-key" "/s3/tls/tls.key") }}
{{- else }}
  {{- $args = append $args "--trusted-network" }}
{{- end }}
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ $name }}
  labels: {{- include "rdcds.labels" (list . $name) | nindent 4 }}
spec:
  replicas: {{ $s3.replicas }}
  selector:
    matchLabels: { app.kubernetes.io/name: {{ $name }} }
  template:
    metadata:
      labels: {{- include "rdcds.labels" (list . $name) | nindent 8 }}
      {{- with $s3.podAnnotations }}
      annotations: {{ toJson . }}
      {{- end }}
    spec:
      {{- include "rdcds.clientPod" (list . $name $s3) | nindent 6 }}
      volumes:
        {{- range $volume, $secret := $secrets }}
        - { name: {{ $volume }}, secret: { secretName: {{ quote $secret }}, defaultMode: 288{{ if hasPrefix "also-" $volume }}, optional: true{{ end }} } } # 0440
        {{- end }}
      containers:
        - name: gateway
          {{- include "rdcds.container" (list . $s3) | nindent 10 }}
          volumeMounts:
            {{- range $volume, $_ := $secrets }}
            - { name: {{ $volume }}, mountPath: /s3/{{ $volume }}, readOnly: true }
            {{- end }}
          command: [rdcds, s3]
          args: {{- concat $args ($s3.flags | default list) | toYaml | nindent 12 }}
          ports: [{ name: {{ $scheme }}, containerPort: 7100 }]
          startupProbe:
            httpGet: { scheme: {{ upper $scheme }}, port: {{ $scheme }}, path: /_rdcds/health }
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 30
          livenessProbe:
            httpGet: { scheme: {{ upper $scheme }}, port: {{ $scheme }}, path: /_rdcds/health }
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: { scheme: {{ upper $scheme }}, port: {{ $scheme }}, path: /_rdcds/ready }
            periodSeconds: 5
            timeoutSeconds: 5
          # Connections still arrive until every host has heard that this pod is going.
          lifecycle: { preStop: { exec: { command: [sleep, "5"] } } }
---
apiVersion: v1
kind: Service
metadata:
  name: {{ $name }}
  labels: {{- include "rdcds.labels" (list . $name) | nindent 4 }}
  {{- with $s3.service.annotations }}
  annotations: {{ toJson . }}
  {{- end }}
spec:
  type: {{ $s3.service.type }}
  selector: { app.kubernetes.io/name: {{ $name }} }
  ports: [{ name: {{ $scheme }}, port: {{ $s3.service.port }}, targetPort: {{ $scheme }} }]
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: {{ $name }}
  labels: {{- include "rdcds.labels" (list . $name) | nindent 4 }}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: { app.kubernetes.io/name: {{ $name }} }
{{- end }}
