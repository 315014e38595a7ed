{{/* The groups as a JSON list, each with its defaults filled in and all that follows from them. */}}
{{- define "rdcds.groups" -}}
{{- include "rdcds.checkValues" . -}}
{{- $groups := list -}}
{{- range $number, $own := .Values.groups -}}
  {{- $group := mergeOverwrite (deepCopy $.Values.groupDefaults) (deepCopy $own) -}}
  {{- $_ := set $group "number" $number -}}
  {{- include "rdcds.checkGroup" $group -}}

  {{- /* Group 1 has the names that the manifests had before there were groups. */ -}}
  {{- $infix := eq $number "1" | ternary "" (printf "g%s-" $number) -}}
  {{- $name := printf "%s-%s" $.Release.Name $infix | trimSuffix "-" -}}
  {{- $_ = set $group "name" $name -}}
  {{- $_ = set $group "hostLabel" ($group.hostLabel | default (printf "rdcds/%snode" $infix)) -}}
  {{- $_ = set $group "formatting" (has $number (toStrings $.Values.format)) -}}

  {{- /* These numbers are derived as `createShape` derives them. */ -}}
  {{- $shape := $group.shape -}}
  {{- $slack := sub $shape.readThreshold (min (add1 $shape.constrained) $shape.storageFactor) -}}
  {{- $pieces := max 0 (sub $shape.storageFactor (add1 $shape.constrained)) -}}
  {{- if kindIs "invalid" $group.minAvailable -}}
    {{- $majority := div $shape.nodes 2 | add1 -}}
    {{- $updaters := add (sub $shape.nodes $slack) (min 1 $slack) -}}
    {{- $_ = set $group "minAvailable" (max $majority $shape.readThreshold $updaters) -}}
  {{- end -}}

  {{- $nodes := list -}}
  {{- range $node := untilStep 1 (add1 $shape.nodes | int) 1 -}}
    {{- $isConstrained := le $node (int $shape.constrained) -}}
    {{- $nodes = append $nodes (dict
      "number" (toString $node)
      "name" (printf "%s-%d" $name $node)
      "job" (printf "%s-format-%d" $name $node)
      "size" (include "rdcds.volumeSize" (list $group.volumes $isConstrained $pieces))
      "backupSize" (include "rdcds.volumeSize" (list ($group.backups | default dict) $isConstrained $pieces))
    ) -}}
  {{- end -}}
  {{- $groups = append $groups (set $group "nodes" $nodes) -}}
{{- end -}}
{{- toJson $groups -}}
{{- end -}}

{{/* The size of one node's volume, or nothing if the settings ask for none. */}}
{{- define "rdcds.volumeSize" -}}
{{- $volumes := index . 0 -}}{{- $isConstrained := index . 1 -}}{{- $pieces := index . 2 -}}
{{- if $volumes.size -}}
  {{- $unit := get (dict "Mi" 1 "Gi" 1024 "Ti" 1048576) (trunc -2 $volumes.size) -}}
  {{- $mebibytes := div (add (mul (regexFind "[0-9]+" $volumes.size) $unit) $pieces) (add1 $pieces) -}}
  {{- $part := mod $mebibytes 1024 | eq 0 | ternary (printf "%dGi" (div $mebibytes 1024)) (printf "%dMi" $mebibytes) -}}
  {{- $isConstrained | ternary ($volumes.constrainedSize | default $part) $volumes.size -}}
{{- end -}}
{{- end -}}
