# Written by `npm run manifests` from deploy/chart.
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: rdcds-1
  labels:
    app.kubernetes.io/name: "rdcds"
    app.kubernetes.io/instance: "rdcds"
    app.kubernetes.io/part-of: rdcds
  annotations:
    helm.sh/resource-policy: keep
    rdcds/stage: in-use
spec:
  accessModes: [ReadWriteOnce]
  resources: { requests: { storage: 25Gi } }
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: rdcds-2
  labels:
    app.kubernetes.io/name: "rdcds"
    app.kubernetes.io/instance: "rdcds"
    app.kubernetes.io/part-of: rdcds
  annotations:
    helm.sh/resource-policy: keep
    rdcds/stage: in-use
spec:
  accessModes: [ReadWriteOnce]
  resources: { requests: { storage: 25Gi } }
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: rdcds-3
  labels:
    app.kubernetes.io/name: "rdcds"
    app.kubernetes.io/instance: "rdcds"
    app.kubernetes.io/part-of: rdcds
  annotations:
    helm.sh/resource-policy: keep
    rdcds/stage: in-use
spec:
  accessModes: [ReadWriteOnce]
  resources: { requests: { storage: 100Gi } }
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: rdcds-4
  labels:
    app.kubernetes.io/name: "rdcds"
    app.kubernetes.io/instance: "rdcds"
    app.kubernetes.io/part-of: rdcds
  annotations:
    helm.sh/resource-policy: keep
    rdcds/stage: in-use
spec:
  accessModes: [ReadWriteOnce]
  resources: { requests: { storage: 100Gi } }
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: rdcds-5
  labels:
    app.kubernetes.io/name: "rdcds"
    app.kubernetes.io/instance: "rdcds"
    app.kubernetes.io/part-of: rdcds
  annotations:
    helm.sh/resource-policy: keep
    rdcds/stage: in-use
spec:
  accessModes: [ReadWriteOnce]
  resources: { requests: { storage: 100Gi } }
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: rdcds-6
  labels:
    app.kubernetes.io/name: "rdcds"
    app.kubernetes.io/instance: "rdcds"
    app.kubernetes.io/part-of: rdcds
  annotations:
    helm.sh/resource-policy: keep
    rdcds/stage: in-use
spec:
  accessModes: [ReadWriteOnce]
  resources: { requests: { storage: 100Gi } }
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: rdcds-7
  labels:
    app.kubernetes.io/name: "rdcds"
    app.kubernetes.io/instance: "rdcds"
    app.kubernetes.io/part-of: rdcds
  annotations:
    helm.sh/resource-policy: keep
    rdcds/stage: in-use
spec:
  accessModes: [ReadWriteOnce]
  resources: { requests: { storage: 100Gi } }
