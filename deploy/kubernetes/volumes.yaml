# For 100 GiB of objects. A constrained node holds 1/6 of them and the others 2/3 each. The rest is
# room for the catalog and for work in flight.
apiVersion: v1
kind: List
items:
  - apiVersion: v1
    kind: PersistentVolumeClaim
    metadata: { name: rdcds-1 }
    spec: &constrained
      accessModes: [ReadWriteOnce]
      resources: { requests: { storage: 25Gi } }
  - apiVersion: v1
    kind: PersistentVolumeClaim
    metadata: { name: rdcds-2 }
    spec: *constrained
  - apiVersion: v1
    kind: PersistentVolumeClaim
    metadata: { name: rdcds-3 }
    spec: &unconstrained
      accessModes: [ReadWriteOnce]
      resources: { requests: { storage: 100Gi } }
  - apiVersion: v1
    kind: PersistentVolumeClaim
    metadata: { name: rdcds-4 }
    spec: *unconstrained
  - apiVersion: v1
    kind: PersistentVolumeClaim
    metadata: { name: rdcds-5 }
    spec: *unconstrained
  - apiVersion: v1
    kind: PersistentVolumeClaim
    metadata: { name: rdcds-6 }
    spec: *unconstrained
  - apiVersion: v1
    kind: PersistentVolumeClaim
    metadata: { name: rdcds-7 }
    spec: *unconstrained
