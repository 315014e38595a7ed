{{- include "rdcds.checkCluster" . -}}
