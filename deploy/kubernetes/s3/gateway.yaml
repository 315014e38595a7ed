# Written by `npm run manifests` from deploy/chart.
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: rdcds-s3
  labels:
    app.kubernetes.io/name: "rdcds-s3"
    app.kubernetes.io/instance: "rdcds"
    app.kubernetes.io/part-of: rdcds
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: { app.kubernetes.io/name: rdcds-s3 }
---
apiVersion: v1
kind: Service
metadata:
  name: rdcds-s3
  labels:
    app.kubernetes.io/name: "rdcds-s3"
    app.kubernetes.io/instance: "rdcds"
    app.kubernetes.io/part-of: rdcds
spec:
  type: ClusterIP
  selector: { app.kubernetes.io/name: rdcds-s3 }
  ports: [{ name: https, port: 7100, targetPort: https }]
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: rdcds-s3
  labels:
    app.kubernetes.io/name: "rdcds-s3"
    app.kubernetes.io/instance: "rdcds"
    app.kubernetes.io/part-of: rdcds
spec:
  replicas: 2
  selector:
    matchLabels: { app.kubernetes.io/name: rdcds-s3 }
  template:
    metadata:
      labels:
        app.kubernetes.io/name: "rdcds-s3"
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
          labelSelector: { matchLabels: { app.kubernetes.io/name: rdcds-s3 } }
      volumes:
        - { name: config, secret: { secretName: "rdcds-s3", defaultMode: 288 } } # 0440
        - { name: tls, secret: { secretName: "rdcds-s3-tls", defaultMode: 288 } } # 0440
      containers:
        - name: gateway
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
            - { name: config, mountPath: /s3/config, readOnly: true }
            - { name: tls, mountPath: /s3/tls, readOnly: true }
          command: [rdcds, s3]
          args:
            - --config
            - /s3/config/client.json
            - --listen
            - 0.0.0.0
            - --tls-cert
            - /s3/tls/tls.crt
            - --tls-key
            - /s3/tls/tls.key
          ports: [{ name: https, containerPort: 7100 }]
          startupProbe:
            httpGet: { scheme: HTTPS, port: https, path: /_rdcds/health }
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 30
          livenessProbe:
            httpGet: { scheme: HTTPS, port: https, path: /_rdcds/health }
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: { scheme: HTTPS, port: https, path: /_rdcds/ready }
            periodSeconds: 5
            timeoutSeconds: 5
          # Connections still arrive until every host has heard that this pod is going.
          lifecycle: { preStop: { exec: { command: [sleep, "5"] } } }
