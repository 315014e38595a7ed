# Apply once, before the nodes first start, and then delete. Never apply it to a replacement volume:
# a formatted node claims to have lost nothing. It is in a folder of its own so that
# `kubectl apply -f deploy/kubernetes` leaves it out.
apiVersion: v1
kind: List
items:
  - apiVersion: batch/v1
    kind: Job
    metadata: { name: rdcds-format-1, labels: { app.kubernetes.io/name: rdcds-format } }
    spec:
      backoffLimit: 0
      template:
        spec:
          restartPolicy: Never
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
          containers: &containers
            - name: format
              image: registry.example.com/rdcds:0.2.0
              command: [rdcds, format, --config, /node/node.json]
              securityContext:
                allowPrivilegeEscalation: false
                readOnlyRootFilesystem: true
                capabilities: { drop: [ALL] }
              volumeMounts:
                - { name: config, mountPath: /node, readOnly: true }
                - { name: data, mountPath: /data }

  - apiVersion: batch/v1
    kind: Job
    metadata: { name: rdcds-format-2, labels: { app.kubernetes.io/name: rdcds-format } }
    spec:
      backoffLimit: 0
      template:
        spec:
          restartPolicy: Never
          nodeSelector: { rdcds/node: "2" }
          volumes:
            - { name: config, secret: { secretName: rdcds-2, defaultMode: 288 } }
            - { name: data, persistentVolumeClaim: { claimName: rdcds-2 } }
          automountServiceAccountToken: false
          securityContext: *user
          containers: *containers

  - apiVersion: batch/v1
    kind: Job
    metadata: { name: rdcds-format-3, labels: { app.kubernetes.io/name: rdcds-format } }
    spec:
      backoffLimit: 0
      template:
        spec:
          restartPolicy: Never
          nodeSelector: { rdcds/node: "3" }
          volumes:
            - { name: config, secret: { secretName: rdcds-3, defaultMode: 288 } }
            - { name: data, persistentVolumeClaim: { claimName: rdcds-3 } }
          automountServiceAccountToken: false
          securityContext: *user
          containers: *containers

  - apiVersion: batch/v1
    kind: Job
    metadata: { name: rdcds-format-4, labels: { app.kubernetes.io/name: rdcds-format } }
    spec:
      backoffLimit: 0
      template:
        spec:
          restartPolicy: Never
          nodeSelector: { rdcds/node: "4" }
          volumes:
            - { name: config, secret: { secretName: rdcds-4, defaultMode: 288 } }
            - { name: data, persistentVolumeClaim: { claimName: rdcds-4 } }
          automountServiceAccountToken: false
          securityContext: *user
          containers: *containers

  - apiVersion: batch/v1
    kind: Job
    metadata: { name: rdcds-format-5, labels: { app.kubernetes.io/name: rdcds-format } }
    spec:
      backoffLimit: 0
      template:
        spec:
          restartPolicy: Never
          nodeSelector: { rdcds/node: "5" }
          volumes:
            - { name: config, secret: { secretName: rdcds-5, defaultMode: 288 } }
            - { name: data, persistentVolumeClaim: { claimName: rdcds-5 } }
          automountServiceAccountToken: false
          securityContext: *user
          containers: *containers

  - apiVersion: batch/v1
    kind: Job
    metadata: { name: rdcds-format-6, labels: { app.kubernetes.io/name: rdcds-format } }
    spec:
      backoffLimit: 0
      template:
        spec:
          restartPolicy: Never
          nodeSelector: { rdcds/node: "6" }
          volumes:
            - { name: config, secret: { secretName: rdcds-6, defaultMode: 288 } }
            - { name: data, persistentVolumeClaim: { claimName: rdcds-6 } }
          automountServiceAccountToken: false
          securityContext: *user
          containers: *containers

  - apiVersion: batch/v1
    kind: Job
    metadata: { name: rdcds-format-7, labels: { app.kubernetes.io/name: rdcds-format } }
    spec:
      backoffLimit: 0
      template:
        spec:
          restartPolicy: Never
          nodeSelector: { rdcds/node: "7" }
          volumes:
            - { name: config, secret: { secretName: rdcds-7, defaultMode: 288 } }
            - { name: data, persistentVolumeClaim: { claimName: rdcds-7 } }
          automountServiceAccountToken: false
          securityContext: *user
          containers: *containers
