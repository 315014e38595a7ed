# A StatefulSet for each node, because the pods of one set would all mount the same Secret.
# Node 1 spells out what the others share.
apiVersion: v1
kind: List
items:
  - apiVersion: apps/v1
    kind: StatefulSet
    metadata: { name: rdcds-1 }
    spec:
      replicas: 1
      serviceName: rdcds
      # Otherwise one `kubectl apply` would restart all seven at once.
      updateStrategy: { type: OnDelete }
      selector:
        matchLabels: &node-1 { app.kubernetes.io/name: rdcds, rdcds/node: "1" }
      template:
        metadata: { labels: *node-1 }
        spec:
          nodeSelector: { rdcds/node: "1" }
          volumes:
            - { name: config, secret: { secretName: rdcds-1, defaultMode: 288 } } # 0440
            - { name: data, persistentVolumeClaim: { claimName: rdcds-1 } }
          automountServiceAccountToken: false
          securityContext: &user
            runAsNonRoot: true
            runAsUser: 1000
            runAsGroup: 1000
            fsGroup: 1000
            fsGroupChangePolicy: OnRootMismatch
            seccompProfile: { type: RuntimeDefault }
          affinity: &apart
            podAntiAffinity:
              requiredDuringSchedulingIgnoredDuringExecution:
                - topologyKey: kubernetes.io/hostname
                  labelSelector: { matchLabels: { app.kubernetes.io/name: rdcds } }
          containers: &containers
            - name: node
              image: registry.example.com/rdcds:0.2.0
              command: [rdcds, node, --config, /node/node.json]
              ports: [{ name: https, containerPort: 7100 }]
              resources:
                requests: { cpu: 500m, memory: 512Mi }
                limits: { memory: 1Gi }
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
              securityContext:
                allowPrivilegeEscalation: false
                readOnlyRootFilesystem: true
                capabilities: { drop: [ALL] }
              volumeMounts:
                - { name: config, mountPath: /node, readOnly: true }
                - { name: data, mountPath: /data }

  - apiVersion: apps/v1
    kind: StatefulSet
    metadata: { name: rdcds-2 }
    spec:
      replicas: 1
      serviceName: rdcds
      updateStrategy: { type: OnDelete }
      selector:
        matchLabels: &node-2 { app.kubernetes.io/name: rdcds, rdcds/node: "2" }
      template:
        metadata: { labels: *node-2 }
        spec:
          nodeSelector: { rdcds/node: "2" }
          volumes:
            - { name: config, secret: { secretName: rdcds-2, defaultMode: 288 } }
            - { name: data, persistentVolumeClaim: { claimName: rdcds-2 } }
          automountServiceAccountToken: false
          securityContext: *user
          affinity: *apart
          containers: *containers

  - apiVersion: apps/v1
    kind: StatefulSet
    metadata: { name: rdcds-3 }
    spec:
      replicas: 1
      serviceName: rdcds
      updateStrategy: { type: OnDelete }
      selector:
        matchLabels: &node-3 { app.kubernetes.io/name: rdcds, rdcds/node: "3" }
      template:
        metadata: { labels: *node-3 }
        spec:
          nodeSelector: { rdcds/node: "3" }
          volumes:
            - { name: config, secret: { secretName: rdcds-3, defaultMode: 288 } }
            - { name: data, persistentVolumeClaim: { claimName: rdcds-3 } }
          automountServiceAccountToken: false
          securityContext: *user
          affinity: *apart
          containers: *containers

  - apiVersion: apps/v1
    kind: StatefulSet
    metadata: { name: rdcds-4 }
    spec:
      replicas: 1
      serviceName: rdcds
      updateStrategy: { type: OnDelete }
      selector:
        matchLabels: &node-4 { app.kubernetes.io/name: rdcds, rdcds/node: "4" }
      template:
        metadata: { labels: *node-4 }
        spec:
          nodeSelector: { rdcds/node: "4" }
          volumes:
            - { name: config, secret: { secretName: rdcds-4, defaultMode: 288 } }
            - { name: data, persistentVolumeClaim: { claimName: rdcds-4 } }
          automountServiceAccountToken: false
          securityContext: *user
          affinity: *apart
          containers: *containers

  - apiVersion: apps/v1
    kind: StatefulSet
    metadata: { name: rdcds-5 }
    spec:
      replicas: 1
      serviceName: rdcds
      updateStrategy: { type: OnDelete }
      selector:
        matchLabels: &node-5 { app.kubernetes.io/name: rdcds, rdcds/node: "5" }
      template:
        metadata: { labels: *node-5 }
        spec:
          nodeSelector: { rdcds/node: "5" }
          volumes:
            - { name: config, secret: { secretName: rdcds-5, defaultMode: 288 } }
            - { name: data, persistentVolumeClaim: { claimName: rdcds-5 } }
          automountServiceAccountToken: false
          securityContext: *user
          affinity: *apart
          containers: *containers

  - apiVersion: apps/v1
    kind: StatefulSet
    metadata: { name: rdcds-6 }
    spec:
      replicas: 1
      serviceName: rdcds
      updateStrategy: { type: OnDelete }
      selector:
        matchLabels: &node-6 { app.kubernetes.io/name: rdcds, rdcds/node: "6" }
      template:
        metadata: { labels: *node-6 }
        spec:
          nodeSelector: { rdcds/node: "6" }
          volumes:
            - { name: config, secret: { secretName: rdcds-6, defaultMode: 288 } }
            - { name: data, persistentVolumeClaim: { claimName: rdcds-6 } }
          automountServiceAccountToken: false
          securityContext: *user
          affinity: *apart
          containers: *containers

  - apiVersion: apps/v1
    kind: StatefulSet
    metadata: { name: rdcds-7 }
    spec:
      replicas: 1
      serviceName: rdcds
      updateStrategy: { type: OnDelete }
      selector:
        matchLabels: &node-7 { app.kubernetes.io/name: rdcds, rdcds/node: "7" }
      template:
        metadata: { labels: *node-7 }
        spec:
          nodeSelector: { rdcds/node: "7" }
          volumes:
            - { name: config, secret: { secretName: rdcds-7, defaultMode: 288 } }
            - { name: data, persistentVolumeClaim: { claimName: rdcds-7 } }
          automountServiceAccountToken: false
          securityContext: *user
          affinity: *apart
          containers: *containers
