{{- /*
A rollback renders nothing, so it passes no check. One to this revision would stop a group's nodes and
format whichever volumes are blank. This hook fails, and so ends it before anything has changed.
*/ -}}
{{- if .Values.format }}
apiVersion: batch/v1
kind: Job
metadata:
  name: {{ .Release.Name }}-no-rollback-to-format
  annotations:
    helm.sh/hook: pre-rollback
    helm.sh/hook-delete-policy: before-hook-creation,hook-failed
spec:
  # This Job starts no pod and runs out of time, which makes the rollback fail.
  parallelism: 0
  activeDeadlineSeconds: 1
  template:
    spec:
      restartPolicy: Never
      {{- include "rdcds.pod" (list . .Values.groupDefaults) | nindent 6 }}
      containers:
        - name: refuse
          {{- include "rdcds.container" (list . .Values.groupDefaults) | nindent 10 }}
          command: ["false"]
{{- end }}
