apiVersion: v2
name: rdcds
description: Coded distributed storage, as groups of nodes of any shape, with an S3 gateway
type: application
version: 0.2.0
appVersion: 0.2.0
# The first that heeds a budget's unhealthyPodEvictionPolicy.
kubeVersion: ">=1.27.0-0"
