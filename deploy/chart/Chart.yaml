apiVersion: v2
name: rdcds
description: Coded distributed storage, as groups of nodes of any shape, with an S3 gateway
type: application
version: 0.3.0
appVersion: 0.3.0
# This is the first version that honours a disruption budget's unhealthyPodEvictionPolicy.
kubeVersion: ">=1.27.0-0"
