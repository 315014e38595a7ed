# Written by `npm run manifests` from deploy/chart.
---
# Run this only before the group's first start, and never on a replacement volume: a formatted node claims to have lost nothing.
apiVersion: batch/v1
kind: Job
metadata:
  name: rdcds-format-1
  labels:
    app.kubernetes.io/name: "rdcds-format"
    app.kubernetes.io/instance: "rdcds"
    app.kubernetes.io/part-of: rdcds
spec:
  backoffLimit: 0
  template:
    spec:
      restartPolicy: Never
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        fsGroup: 1000
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: { type: RuntimeDefault }
      nodeSelector:
        rdcds/node: "1"
      volumes:
        - { name: config, secret: { secretName: rdcds-1, defaultMode: 288 } } # 0440
        - { name: data, persistentVolumeClaim: { claimName: rdcds-1 } }
      containers:
        - name: format
          image: "registry.example.com/rdcds:0.3.0"
          imagePullPolicy: IfNotPresent
          resources:
            limits:
              memory: 1Gi
            requests:
              cpu: 500m
              memory: 512Mi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: config, mountPath: /node, readOnly: true }
            - { name: data, mountPath: /data }
          command: [rdcds, format, --config, /node/node.json]
---
# Run this only before the group's first start, and never on a replacement volume: a formatted node claims to have lost nothing.
apiVersion: batch/v1
kind: Job
metadata:
  name: rdcds-format-2
  labels:
    app.kubernetes.io/name: "rdcds-format"
    app.kubernetes.io/instance: "rdcds"
    app.kubernetes.io/part-of: rdcds
spec:
  backoffLimit: 0
  template:
    spec:
      restartPolicy: Never
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        fsGroup: 1000
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: { type: RuntimeDefault }
      nodeSelector:
        rdcds/node: "2"
      volumes:
        - { name: config, secret: { secretName: rdcds-2, defaultMode: 288 } } # 0440
        - { name: data, persistentVolumeClaim: { claimName: rdcds-2 } }
      containers:
        - name: format
          image: "registry.example.com/rdcds:0.3.0"
          imagePullPolicy: IfNotPresent
          resources:
            limits:
              memory: 1Gi
            requests:
              cpu: 500m
              memory: 512Mi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: config, mountPath: /node, readOnly: true }
            - { name: data, mountPath: /data }
          command: [rdcds, format, --config, /node/node.json]
---
# Run this only before the group's first start, and never on a replacement volume: a formatted node claims to have lost nothing.
apiVersion: batch/v1
kind: Job
metadata:
  name: rdcds-format-3
  labels:
    app.kubernetes.io/name: "rdcds-format"
    app.kubernetes.io/instance: "rdcds"
    app.kubernetes.io/part-of: rdcds
spec:
  backoffLimit: 0
  template:
    spec:
      restartPolicy: Never
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        fsGroup: 1000
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: { type: RuntimeDefault }
      nodeSelector:
        rdcds/node: "3"
      volumes:
        - { name: config, secret: { secretName: rdcds-3, defaultMode: 288 } } # 0440
        - { name: data, persistentVolumeClaim: { claimName: rdcds-3 } }
      containers:
        - name: format
          image: "registry.example.com/rdcds:0.3.0"
          imagePullPolicy: IfNotPresent
          resources:
            limits:
              memory: 1Gi
            requests:
              cpu: 500m
              memory: 512Mi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: config, mountPath: /node, readOnly: true }
            - { name: data, mountPath: /data }
          command: [rdcds, format, --config, /node/node.json]
---
# Run this only before the group's first start, and never on a replacement volume: a formatted node claims to have lost nothing.
apiVersion: batch/v1
kind: Job
metadata:
  name: rdcds-format-4
  labels:
    app.kubernetes.io/name: "rdcds-format"
    app.kubernetes.io/instance: "rdcds"
    app.kubernetes.io/part-of: rdcds
spec:
  backoffLimit: 0
  template:
    spec:
      restartPolicy: Never
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        fsGroup: 1000
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: { type: RuntimeDefault }
      nodeSelector:
        rdcds/node: "4"
      volumes:
        - { name: config, secret: { secretName: rdcds-4, defaultMode: 288 } } # 0440
        - { name: data, persistentVolumeClaim: { claimName: rdcds-4 } }
      containers:
        - name: format
          image: "registry.example.com/rdcds:0.3.0"
          imagePullPolicy: IfNotPresent
          resources:
            limits:
              memory: 1Gi
            requests:
              cpu: 500m
              memory: 512Mi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: config, mountPath: /node, readOnly: true }
            - { name: data, mountPath: /data }
          command: [rdcds, format, --config, /node/node.json]
---
# Run this only before the group's first start, and never on a replacement volume: a formatted node claims to have lost nothing.
apiVersion: batch/v1
kind: Job
metadata:
  name: rdcds-format-5
  labels:
    app.kubernetes.io/name: "rdcds-format"
    app.kubernetes.io/instance: "rdcds"
    app.kubernetes.io/part-of: rdcds
spec:
  backoffLimit: 0
  template:
    spec:
      restartPolicy: Never
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        fsGroup: 1000
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: { type: RuntimeDefault }
      nodeSelector:
        rdcds/node: "5"
      volumes:
        - { name: config, secret: { secretName: rdcds-5, defaultMode: 288 } } # 0440
        - { name: data, persistentVolumeClaim: { claimName: rdcds-5 } }
      containers:
        - name: format
          image: "registry.example.com/rdcds:0.3.0"
          imagePullPolicy: IfNotPresent
          resources:
            limits:
              memory: 1Gi
            requests:
              cpu: 500m
              memory: 512Mi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: config, mountPath: /node, readOnly: true }
            - { name: data, mountPath: /data }
          command: [rdcds, format, --config, /node/node.json]
---
# Run this only before the group's first start, and never on a replacement volume: a formatted node claims to have lost nothing.
apiVersion: batch/v1
kind: Job
metadata:
  name: rdcds-format-6
  labels:
    app.kubernetes.io/name: "rdcds-format"
    app.kubernetes.io/instance: "rdcds"
    app.kubernetes.io/part-of: rdcds
spec:
  backoffLimit: 0
  template:
    spec:
      restartPolicy: Never
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        fsGroup: 1000
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: { type: RuntimeDefault }
      nodeSelector:
        rdcds/node: "6"
      volumes:
        - { name: config, secret: { secretName: rdcds-6, defaultMode: 288 } } # 0440
        - { name: data, persistentVolumeClaim: { claimName: rdcds-6 } }
      containers:
        - name: format
          image: "registry.example.com/rdcds:0.3.0"
          imagePullPolicy: IfNotPresent
          resources:
            limits:
              memory: 1Gi
            requests:
              cpu: 500m
              memory: 512Mi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: config, mountPath: /node, readOnly: true }
            - { name: data, mountPath: /data }
          command: [rdcds, format, --config, /node/node.json]
---
# Run this only before the group's first start, and never on a replacement volume: a formatted node claims to have lost nothing.
apiVersion: batch/v1
kind: Job
metadata:
  name: rdcds-format-7
  labels:
    app.kubernetes.io/name: "rdcds-format"
    app.kubernetes.io/instance: "rdcds"
    app.kubernetes.io/part-of: rdcds
spec:
  backoffLimit: 0
  template:
    spec:
      restartPolicy: Never
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        fsGroup: 1000
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: { type: RuntimeDefault }
      nodeSelector:
        rdcds/node: "7"
      volumes:
        - { name: config, secret: { secretName: rdcds-7, defaultMode: 288 } } # 0440
        - { name: data, persistentVolumeClaim: { claimName: rdcds-7 } }
      containers:
        - name: format
          image: "registry.example.com/rdcds:0.3.0"
          imagePullPolicy: IfNotPresent
          resources:
            limits:
              memory: 1Gi
            requests:
              cpu: 500m
              memory: 512Mi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: config, mountPath: /node, readOnly: true }
            - { name: data, mountPath: /data }
          command: [rdcds, format, --config, /node/node.json]
