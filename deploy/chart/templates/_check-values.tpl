{{/* The rules that values.schema.json cannot state, or could only with an obscure message. */}}
{{- define "rdcds.checkValues" -}}
{{- if not (regexMatch "^[a-z][a-z0-9-]{0,39}$" .Release.Name) -}}
  {{- fail (printf "The release's name %q goes into host names, so it must start with a letter, and have no dot and at most 40 characters." .Release.Name) -}}
{{- end -}}
{{- if not .Values.image.repository -}}
  {{- fail "image.repository is required: build deploy/Dockerfile, push it, and say where." -}}
{{- end -}}
{{- if regexMatch "[:@][^/]*$" .Values.image.repository -}}
  {{- fail "image.repository ends in a tag or a digest. Put that in image.tag." -}}
{{- end -}}
{{- if not .Values.groups -}}
  {{- fail "groups is empty. For one group of the default shape, write groups: { 1: {} }" -}}
{{- end -}}
{{- range $number, $_ := .Values.groups -}}
  {{- if not (regexMatch "^[1-9][0-9]{0,3}$" $number) -}}
    {{- fail (printf "groups has the key %q, but a group's key is its number, from 1 to 9999." $number) -}}
  {{- end -}}
{{- end -}}
{{- range toStrings .Values.format -}}
  {{- if not (hasKey $.Values.groups .) -}}
    {{- fail (printf "format lists group %s, which is not in groups." .) -}}
  {{- end -}}
{{- end -}}
{{- if not .Values.keeper -}}
  {{- fail "keeper has no values, as happens when --reuse-values takes those of an older chart. Upgrade with your values file, or with --reset-then-reuse-values." -}}
{{- end -}}
{{- with .Values.s3 -}}
  {{- if and .enabled (eq (empty .tlsSecret) (empty .trustedNetwork)) -}}
    {{- fail "The gateway sees plain data. Set either s3.tlsSecret, or s3.trustedNetwork if something else encrypts the link, but not both." -}}
  {{- end -}}
  {{- range .flags -}}
    {{- if regexMatch "^--(config|also|listen|port|tls-cert|tls-key|trusted-network)(=|$)" . -}}
      {{- fail (printf "s3.flags has %q, which the chart sets from the other values of s3." .) -}}
    {{- end -}}
  {{- end -}}
{{- end -}}
{{- end -}}

{{/* Checks one group, with its defaults filled in. `rdcds init` checks whether its stripe is too long. */}}
{{- define "rdcds.checkGroup" -}}
{{- $nodes := int .shape.nodes -}}
{{- range $field := list "readThreshold" "constrained" -}}
  {{- if gt (get $.shape $field | int) $nodes -}}
    {{- fail (printf "Group %s: shape.%s is %v, but it has only %d nodes." $.number $field (get $.shape $field) $nodes) -}}
  {{- end -}}
{{- end -}}
{{- $readers := int .shape.readThreshold -}}
{{- if and (ge (int .shape.constrained) $readers) (gt (int .shape.storageFactor) $readers) -}}
  {{- fail (printf "Group %s: a read may reach only constrained nodes, and %d of them hold just %d/%v of an object. Try shapes with `rdcds plan`." .number $readers $readers .shape.storageFactor) -}}
{{- end -}}
{{- if gt (int .minAvailable) $nodes -}}
  {{- fail (printf "Group %s: minAvailable is %v, but it has only %d nodes." .number .minAvailable $nodes) -}}
{{- end -}}
{{- if and (dig "backups" "constrainedSize" "" .) (not .backups.size) -}}
  {{- fail (printf "Group %s: backups.constrainedSize is set, but without backups.size no node has a volume for backups." .number) -}}
{{- end -}}
{{- range $node, $_ := .flags -}}
  {{- if not (has $node (seq $nodes | splitList " ")) -}}
    {{- fail (printf "Group %s: flags has the key %q, but its nodes are 1 to %d." $.number $node $nodes) -}}
  {{- end -}}
{{- end -}}
{{- end -}}
