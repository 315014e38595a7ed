{{/* Refuses what the cluster's present state makes unsafe. `helm template` sees no cluster, and skips it. */}}
{{- define "rdcds.checkCluster" -}}
{{- $groups := include "rdcds.groups" . | fromJsonArray -}}
{{- /* A lookup in a real cluster returns fields even for an empty list, and `helm template` returns none. */ -}}
{{- with lookup "v1" "PersistentVolumeClaim" .Release.Namespace "" -}}
  {{- $stages := dict -}}
  {{- range .items -}}
    {{- $_ := set $stages .metadata.name (dig "annotations" "rdcds/stage" "in-use" .metadata) -}}
  {{- end -}}
  {{- range $groups -}}
    {{- include "rdcds.checkSecrets" (list $.Release.Namespace .) -}}
    {{- include "rdcds.checkVolumes" (list $.Release.Namespace . $stages) -}}
  {{- end -}}
  {{- include "rdcds.checkRemovals" $ -}}
  {{- if $.Values.keeper.enabled -}}
    {{- include "rdcds.checkKeeperSecret" $ -}}
  {{- end -}}
  {{- if $.Values.s3.enabled -}}
    {{- include "rdcds.checkGatewaySecrets" $ -}}
  {{- end -}}
{{- end -}}
{{- end -}}

{{/* A formatted node claims that it has lost nothing, so only a group that has never run is formatted. */}}
{{- define "rdcds.checkVolumes" -}}
{{- $namespace := index . 0 -}}{{- $group := index . 1 -}}{{- $stages := index . 2 -}}
{{- $exists := false -}}
{{- range $group.nodes -}}
  {{- $stage := get $stages .name -}}
  {{- $exists = or $exists $stage -}}
  {{- if and $group.formatting $stage (ne $stage "new") -}}
    {{- fail (printf "Group %s is not formatted again, as its claim %s has been in use. Take it out of format. A replacement volume stays blank, and the keeper or `rdcds repair` fills it." $group.number .name) -}}
  {{- end -}}
  {{- if and (not $group.formatting) (eq $stage "new") -}}
    {{- if not (lookup "batch/v1" "Job" $namespace .job | dig "status" "succeeded" 0) -}}
      {{- fail (printf "Group %s cannot start, as the Job %s has not succeeded. Wait for it. If it has failed, read its log, delete it, and repeat the command with --set 'format={%s}'." $group.number .job $group.number) -}}
    {{- end -}}
  {{- end -}}
{{- end -}}
{{- if not (or $exists $group.formatting) -}}
  {{- fail (printf "Group %s has no volumes yet. Make and format them with --set 'format={%s}', and then upgrade without that." $group.number $group.number) -}}
{{- end -}}
{{- end -}}

{{/* Each node's Secret holds that node's files and no others, from an `init` that fits the values. */}}
{{- define "rdcds.checkSecrets" -}}
{{- $namespace := index . 0 -}}{{- $group := index . 1 -}}
{{- $shape := include "rdcds.shapeFlags" $group.shape -}}
{{- $init := printf "`rdcds init DIR %s --hosts '%s-{n}-0.%s.%s.svc' --port 7100 --data-dir /data --no-format`" $shape $group.name $group.name $namespace -}}
{{- $cluster := "" -}}
{{- range $group.nodes -}}
  {{- $files := (lookup "v1" "Secret" $namespace .name).data | default dict -}}
  {{- if not (hasKey $files "node.json") -}}
    {{- fail (printf "The Secret %s is missing, or has no node.json. Make it from DIR/node-%s of %s." .name .number $init) -}}
  {{- end -}}
  {{- if or (hasKey $files "ca.key") (hasKey $files "client.json") -}}
    {{- fail (printf "The Secret %s has ca.key or client.json, which no node may see. Make it from DIR/node-%s alone." .name .number) -}}
  {{- end -}}
  {{- $config := get $files "node.json" | b64dec | trimPrefix "\ufeff" | fromJson -}}
  {{- /* What Helm cannot read, such as UTF-16, is left to the node. */ -}}
  {{- if and $config.shape $config.nodes -}}
    {{- if ne (toString $config.node) .number -}}
      {{- fail (printf "The Secret %s is for node %s, but has the config of node %v." .name .number $config.node) -}}
    {{- end -}}
    {{- $made := include "rdcds.shapeFlags" $config.shape -}}
    {{- if ne $made $shape -}}
      {{- fail (printf "Group %s has the shape %s in the values, but %s in the Secret %s. A group's shape cannot change." $group.number $shape $made .name) -}}
    {{- end -}}
    {{- $url := (index $config.nodes (sub .number 1 | int)).url -}}
    {{- $address := printf "^https://%s-0[.]%s([.]%s([.]svc([.].*)?)?)?:7100/?$" .name $group.name $namespace -}}
    {{- if not (and (regexMatch $address $url) (eq (dig "listen" "port" 0 $config | int) 7100) (eq (toString $config.dataDir) "/data")) -}}
      {{- fail (printf "The Secret %s is for a node at %s with its data in %v. Group %s needs the files of %s." .name $url $config.dataDir $group.number $init) -}}
    {{- end -}}
    {{- $cluster = $cluster | default $config.cluster -}}
    {{- if ne $cluster $config.cluster -}}
      {{- fail (printf "The Secret %s comes from another `rdcds init` than those before it in group %s." .name $group.number) -}}
    {{- end -}}
  {{- end -}}
{{- end -}}
{{- end -}}

{{- define "rdcds.shapeFlags" -}}
--nodes {{ .nodes }} --read-threshold {{ .readThreshold }} --storage-factor {{ .storageFactor }} --constrained {{ .constrained }}
{{- end -}}

{{/* A forgotten values file must not switch a group off. */}}
{{- define "rdcds.checkRemovals" -}}
{{- range (lookup "apps/v1" "StatefulSet" .Release.Namespace "").items -}}
  {{- $number := dig "labels" "rdcds/group" "" .metadata -}}
  {{- $ours := dig "labels" "app.kubernetes.io/instance" "" .metadata | eq $.Release.Name -}}
  {{- if and $ours $number .spec.replicas (not (hasKey $.Values.groups $number)) -}}
    {{- fail (printf "Group %s is running, but is not in groups. To remove it, first upgrade with groups.%s.stopped set to true." $number $number) -}}
  {{- end -}}
{{- end -}}
{{- end -}}

{{- define "rdcds.checkKeeperSecret" -}}
{{- $name := include "rdcds.keeperSecret" . -}}
{{- if not (lookup "v1" "Secret" .Release.Namespace $name | dig "data" "client.json" "") -}}
  {{- fail (printf "The keeper's Secret %s is missing, or has no client.json. Run `rdcds grant keeper --role admin --dir DIR`, and then `kubectl -n %s create secret generic %s --from-file client.json=DIR/clients/keeper.json`. To run no keeper here, set keeper.enabled to false." $name .Release.Namespace $name) -}}
{{- end -}}
{{- end -}}

{{/* The TLS Secret is not looked for, since an issuer may make it later. */}}
{{- define "rdcds.checkGatewaySecrets" -}}
{{- range prepend .Values.s3.alsoSecrets (include "rdcds.gatewaySecret" .) -}}
  {{- if not (lookup "v1" "Secret" $.Release.Namespace . | dig "data" "client.json" "") -}}
    {{- fail (printf "The gateway's Secret %s is missing, or has no client.json. Put a config from `rdcds grant` in it under that name." .) -}}
  {{- end -}}
{{- end -}}
{{- end -}}
