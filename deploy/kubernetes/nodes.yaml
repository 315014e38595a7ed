# Written by `npm run manifests` from deploy/chart.
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: rdcds-1
  labels:
    app.kubernetes.io/name: "rdcds"
    app.kubernetes.io/instance: "rdcds"
    app.kubernetes.io/part-of: rdcds
    rdcds/group: "1"
spec:
  replicas: 1
  serviceName: "rdcds"
  # Pods are replaced only by hand, since one change would otherwise restart all nodes at once.
  updateStrategy: { type: OnDelete }
  selector:
    matchLabels: { app.kubernetes.io/name: "rdcds", rdcds/node: "1" }
  template:
    metadata:
      labels:
        app.kubernetes.io/name: "rdcds"
        app.kubernetes.io/instance: "rdcds"
        app.kubernetes.io/part-of: rdcds
        rdcds/node: "1"
    spec:
      affinity:
        podAntiAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            - topologyKey: kubernetes.io/hostname
              labelSelector: { matchLabels: { app.kubernetes.io/name: "rdcds" } }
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
        - name: node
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
          command: [rdcds, node, --config, /node/node.json]
          ports: [{ name: https, containerPort: 7100 }]
          # /health needs no quorum, so a node is never restarted for the absence of others.
          startupProbe:
            httpGet: { scheme: HTTPS, port: https, path: /health }
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 150
          livenessProbe:
            httpGet: { scheme: HTTPS, port: https, path: /health }
            timeoutSeconds: 5
            failureThreshold: 6
          # Only the disruption budget acts on this: the Service lists nodes that are not ready too.
          readinessProbe:
            httpGet: { scheme: HTTPS, port: https, path: /ready }
            periodSeconds: 5
            timeoutSeconds: 5
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: rdcds-2
  labels:
    app.kubernetes.io/name: "rdcds"
    app.kubernetes.io/instance: "rdcds"
    app.kubernetes.io/part-of: rdcds
    rdcds/group: "1"
spec:
  replicas: 1
  serviceName: "rdcds"
  # Pods are replaced only by hand, since one change would otherwise restart all nodes at once.
  updateStrategy: { type: OnDelete }
  selector:
    matchLabels: { app.kubernetes.io/name: "rdcds", rdcds/node: "2" }
  template:
    metadata:
      labels:
        app.kubernetes.io/name: "rdcds"
        app.kubernetes.io/instance: "rdcds"
        app.kubernetes.io/part-of: rdcds
        rdcds/node: "2"
    spec:
      affinity:
        podAntiAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            - topologyKey: kubernetes.io/hostname
              labelSelector: { matchLabels: { app.kubernetes.io/name: "rdcds" } }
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
        - name: node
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
          command: [rdcds, node, --config, /node/node.json]
          ports: [{ name: https, containerPort: 7100 }]
          # /health needs no quorum, so a node is never restarted for the absence of others.
          startupProbe:
            httpGet: { scheme: HTTPS, port: https, path: /health }
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 150
          livenessProbe:
            httpGet: { scheme: HTTPS, port: https, path: /health }
            timeoutSeconds: 5
            failureThreshold: 6
          # Only the disruption budget acts on this: the Service lists nodes that are not ready too.
          readinessProbe:
            httpGet: { scheme: HTTPS, port: https, path: /ready }
            periodSeconds: 5
            timeoutSeconds: 5
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: rdcds-3
  labels:
    app.kubernetes.io/name: "rdcds"
    app.kubernetes.io/instance: "rdcds"
    app.kubernetes.io/part-of: rdcds
    rdcds/group: "1"
spec:
  replicas: 1
  serviceName: "rdcds"
  # Pods are replaced only by hand, since one change would otherwise restart all nodes at once.
  updateStrategy: { type: OnDelete }
  selector:
    matchLabels: { app.kubernetes.io/name: "rdcds", rdcds/node: "3" }
  template:
    metadata:
      labels:
        app.kubernetes.io/name: "rdcds"
        app.kubernetes.io/instance: "rdcds"
        app.kubernetes.io/part-of: rdcds
        rdcds/node: "3"
    spec:
      affinity:
        podAntiAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            - topologyKey: kubernetes.io/hostname
              labelSelector: { matchLabels: { app.kubernetes.io/name: "rdcds" } }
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
        - name: node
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
          command: [rdcds, node, --config, /node/node.json]
          ports: [{ name: https, containerPort: 7100 }]
          # /health needs no quorum, so a node is never restarted for the absence of others.
          startupProbe:
            httpGet: { scheme: HTTPS, port: https, path: /health }
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 150
          livenessProbe:
            httpGet: { scheme: HTTPS, port: https, path: /health }
            timeoutSeconds: 5
            failureThreshold: 6
          # Only the disruption budget acts on this: the Service lists nodes that are not ready too.
          readinessProbe:
            httpGet: { scheme: HTTPS, port: https, path: /ready }
            periodSeconds: 5
            timeoutSeconds: 5
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: rdcds-4
  labels:
    app.kubernetes.io/name: "rdcds"
    app.kubernetes.io/instance: "rdcds"
    app.kubernetes.io/part-of: rdcds
    rdcds/group: "1"
spec:
  replicas: 1
  serviceName: "rdcds"
  # Pods are replaced only by hand, since one change would otherwise restart all nodes at once.
  updateStrategy: { type: OnDelete }
  selector:
    matchLabels: { app.kubernetes.io/name: "rdcds", rdcds/node: "4" }
  template:
    metadata:
      labels:
        app.kubernetes.io/name: "rdcds"
        app.kubernetes.io/instance: "rdcds"
        app.kubernetes.io/part-of: rdcds
        rdcds/node: "4"
    spec:
      affinity:
        podAntiAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            - topologyKey: kubernetes.io/hostname
              labelSelector: { matchLabels: { app.kubernetes.io/name: "rdcds" } }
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
        - name: node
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
          command: [rdcds, node, --config, /node/node.json]
          ports: [{ name: https, containerPort: 7100 }]
          # /health needs no quorum, so a node is never restarted for the absence of others.
          startupProbe:
            httpGet: { scheme: HTTPS, port: https, path: /health }
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 150
          livenessProbe:
            httpGet: { scheme: HTTPS, port: https, path: /health }
            timeoutSeconds: 5
            failureThreshold: 6
          # Only the disruption budget acts on this: the Service lists nodes that are not ready too.
          readinessProbe:
            httpGet: { scheme: HTTPS, port: https, path: /ready }
            periodSeconds: 5
            timeoutSeconds: 5
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: rdcds-5
  labels:
    app.kubernetes.io/name: "rdcds"
    app.kubernetes.io/instance: "rdcds"
    app.kubernetes.io/part-of: rdcds
    rdcds/group: "1"
spec:
  replicas: 1
  serviceName: "rdcds"
  # Pods are replaced only by hand, since one change would otherwise restart all nodes at once.
  updateStrategy: { type: OnDelete }
  selector:
    matchLabels: { app.kubernetes.io/name: "rdcds", rdcds/node: "5" }
  template:
    metadata:
      labels:
        app.kubernetes.io/name: "rdcds"
        app.kubernetes.io/instance: "rdcds"
        app.kubernetes.io/part-of: rdcds
        rdcds/node: "5"
    spec:
      affinity:
        podAntiAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            - topologyKey: kubernetes.io/hostname
              labelSelector: { matchLabels: { app.kubernetes.io/name: "rdcds" } }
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
        - name: node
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
          command: [rdcds, node, --config, /node/node.json]
          ports: [{ name: https, containerPort: 7100 }]
          # /health needs no quorum, so a node is never restarted for the absence of others.
          startupProbe:
            httpGet: { scheme: HTTPS, port: https, path: /health }
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 150
          livenessProbe:
            httpGet: { scheme: HTTPS, port: https, path: /health }
            timeoutSeconds: 5
            failureThreshold: 6
          # Only the disruption budget acts on this: the Service lists nodes that are not ready too.
          readinessProbe:
            httpGet: { scheme: HTTPS, port: https, path: /ready }
            periodSeconds: 5
            timeoutSeconds: 5
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: rdcds-6
  labels:
    app.kubernetes.io/name: "rdcds"
    app.kubernetes.io/instance: "rdcds"
    app.kubernetes.io/part-of: rdcds
    rdcds/group: "1"
spec:
  replicas: 1
  serviceName: "rdcds"
  # Pods are replaced only by hand, since one change would otherwise restart all nodes at once.
  updateStrategy: { type: OnDelete }
  selector:
    matchLabels: { app.kubernetes.io/name: "rdcds", rdcds/node: "6" }
  template:
    metadata:
      labels:
        app.kubernetes.io/name: "rdcds"
        app.kubernetes.io/instance: "rdcds"
        app.kubernetes.io/part-of: rdcds
        rdcds/node: "6"
    spec:
      affinity:
        podAntiAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            - topologyKey: kubernetes.io/hostname
              labelSelector: { matchLabels: { app.kubernetes.io/name: "rdcds" } }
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
        - name: node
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
          command: [rdcds, node, --config, /node/node.json]
          ports: [{ name: https, containerPort: 7100 }]
          # /health needs no quorum, so a node is never restarted for the absence of others.
          startupProbe:
            httpGet: { scheme: HTTPS, port: https, path: /health }
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 150
          livenessProbe:
            httpGet: { scheme: HTTPS, port: https, path: /health }
            timeoutSeconds: 5
            failureThreshold: 6
          # Only the disruption budget acts on this: the Service lists nodes that are not ready too.
          readinessProbe:
            httpGet: { scheme: HTTPS, port: https, path: /ready }
            periodSeconds: 5
            timeoutSeconds: 5
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: rdcds-7
  labels:
    app.kubernetes.io/name: "rdcds"
    app.kubernetes.io/instance: "rdcds"
    app.kubernetes.io/part-of: rdcds
    rdcds/group: "1"
spec:
  replicas: 1
  serviceName: "rdcds"
  # Pods are replaced only by hand, since one change would otherwise restart all nodes at once.
  updateStrategy: { type: OnDelete }
  selector:
    matchLabels: { app.kubernetes.io/name: "rdcds", rdcds/node: "7" }
  template:
    metadata:
      labels:
        app.kubernetes.io/name: "rdcds"
        app.kubernetes.io/instance: "rdcds"
        app.kubernetes.io/part-of: rdcds
        rdcds/node: "7"
    spec:
      affinity:
        podAntiAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            - topologyKey: kubernetes.io/hostname
              labelSelector: { matchLabels: { app.kubernetes.io/name: "rdcds" } }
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
        - name: node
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
          command: [rdcds, node, --config, /node/node.json]
          ports: [{ name: https, containerPort: 7100 }]
          # /health needs no quorum, so a node is never restarted for the absence of others.
          startupProbe:
            httpGet: { scheme: HTTPS, port: https, path: /health }
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 150
          livenessProbe:
            httpGet: { scheme: HTTPS, port: https, path: /health }
            timeoutSeconds: 5
            failureThreshold: 6
          # Only the disruption budget acts on this: the Service lists nodes that are not ready too.
          readinessProbe:
            httpGet: { scheme: HTTPS, port: https, path: /ready }
            periodSeconds: 5
            timeoutSeconds: 5
