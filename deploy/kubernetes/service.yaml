# Written by `npm run manifests` from deploy/chart.
---
# Gives each node a name, such as rdcds-1-0.rdcds. Clients talk to every node, so nothing is balanced.
apiVersion: v1
kind: Service
metadata:
  name: "rdcds"
  labels:
    app.kubernetes.io/name: "rdcds"
    app.kubernetes.io/instance: "rdcds"
    app.kubernetes.io/part-of: rdcds
spec:
  clusterIP: None
  # A node is ready only once it has found the others, so they need their names before that.
  publishNotReadyAddresses: true
  selector: { app.kubernetes.io/name: "rdcds" }
  ports: [{ name: https, port: 7100, targetPort: https }]
