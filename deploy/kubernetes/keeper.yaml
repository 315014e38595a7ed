# Written by `npm run manifests` from deploy/chart.
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: rdcds-keeper
  labels:
    app.kubernetes.io/name: "rdcds-keeper"
    app.kubernetes.io/instance: "rdcds"
    app.kubernetes.io/part-of: rdcds
spec:
  replicas: 1
  # The old pod goes first. If it is on a host of a group that is being added, it must leave even with nowhere else to run.
  strategy: { type: Recreate }
  selector:
    matchLabels: { app.kubernetes.io/name: rdcds-keeper }
  template:
    metadata:
      labels:
        app.kubernetes.io/name: "rdcds-keeper"
        app.kubernetes.io/instance: "rdcds"
        app.kubernetes.io/part-of: rdcds
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        fsGroup: 1000
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: { type: RuntimeDefault }
      # This pod sees plain data, which no node's host may see.
      affinity:
        # Host labels identify a node's hosts even while its pod is not running.
        nodeAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            nodeSelectorTerms:
              - matchExpressions:
                  - { key: "rdcds/node", operator: DoesNotExist }
        # This rule works both ways, so no node joins this pod on a host that is labelled later.
        podAntiAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            - topologyKey: kubernetes.io/hostname
              labelSelector: { matchExpressions: [{ key: rdcds/node, operator: Exists }] }
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector: { matchLabels: { app.kubernetes.io/name: rdcds-keeper } }
      volumes:
        - { name: config, secret: { secretName: "rdcds-keeper", defaultMode: 288 } } # 0440
      containers:
        # It has no probes, as it listens on no port. The nodes' metrics say whether it is at work.
        - name: keeper
          image: "registry.example.com/rdcds:0.3.0"
          imagePullPolicy: IfNotPresent
          resources:
            limits:
              memory: 1Gi
            requests:
              cpu: 100m
              memory: 256Mi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: config, mountPath: /keeper, readOnly: true }
          command: [rdcds, keep]
          args:
            - --config=/keeper/client.json
