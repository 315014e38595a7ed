# docs/how-to/kubernetes.md has the steps. No secret belongs here: the chart only names Secrets that you make.

image:
  # Required. Where you pushed the image of deploy/Dockerfile.
  repository: ""
  # By default the chart's appVersion. It may end in @sha256:DIGEST.
  tag: ""
  pullPolicy: IfNotPresent
  # Names of Secrets.
  pullSecrets: []

# Required. Each group by its number, with whatever differs from groupDefaults:
#
#   groups:
#     1: {}
#     2:
#       shape: { nodes: 5, readThreshold: 4, storageFactor: 2, constrained: 0 }
#
# The number is in the names of the group's objects, so it never changes. In a release named rdcds, node 3
# of group 1 is rdcds-3, and node 3 of group 2 is rdcds-g2-3. Each mounts the Secret of its own name.
groups: {}

# New groups whose volumes are to be formatted. Their nodes do not run while they are listed.
# Give it as --set 'format={1}', and keep it out of files.
format: []

groupDefaults:
  # As given to `rdcds init`. It is fixed for the group's life.
  shape: { nodes: 7, readThreshold: 5, storageFactor: 6, constrained: 2 }
  volumes:
    # In whole Mi, Gi or Ti.
    size: 100Gi
    # By default in the ratio of the shares, which is a quarter of `size` in the default shape.
    constrainedSize: ""
    # By default the cluster's default class.
    storageClassName: ""
  # A second volume for each node, to which `rdcds backup` writes. Without it a node refuses to make a backup.
  backups:
    # By default there is none. Each backup takes as much room as the node's data.
    size: ""
    constrainedSize: ""
    # By default that of `volumes`.
    storageClassName: ""
  # Node 3 runs only on hosts where this label is "3". By default it is rdcds/node for group 1, rdcds/g2-node
  # for group 2, and so on. Groups with the same label share their hosts.
  hostLabel: ""
  # More labels that a host must have.
  nodeSelector: {}
  tolerations: []
  priorityClassName: ""
  podAnnotations: {}
  resources:
    requests: { cpu: 500m, memory: 512Mi }
    limits: { memory: 1Gi }
  # The nodes that a drain must leave. By default the fewest that read, and update at the default minSecrecy.
  minAvailable: null
  # Flags for the next start of some nodes, by their numbers, such as { 3: [--restored] }.
  flags: {}
  # Stops the nodes, and keeps their volumes. Only a stopped group can be taken out of `groups`.
  stopped: false

# Runs `rdcds keep`, which repairs, refreshes and scrubs every group that its config names.
keeper:
  enabled: true
  # One works, and any others wait to take over.
  replicas: 1
  # The Secret whose client.json is an admin's config without a prefix. By default RELEASE-keeper.
  configSecret: ""
  # The most bytes of shares that it moves in a second, such as 20MB. By default there is no limit.
  bandwidth: ""
  # The time between rounds of scrub, such as 7d. By default 30d.
  scrubEvery: ""
  # By default it runs only on hosts that are no node's. A host that it shares with a node sees all plain data.
  shareHostsWithNodes: false
  nodeSelector: {}
  tolerations: []
  priorityClassName: ""
  podAnnotations: {}
  resources:
    requests: { cpu: 100m, memory: 256Mi }
    limits: { memory: 1Gi }

s3:
  enabled: false
  replicas: 2
  # The Secret whose client.json is the gateway's client config. By default RELEASE-s3. With an admin's
  # config, the gateway serves every granted key.
  configSecret: ""
  # More such Secrets, each of which yields another key pair.
  alsoSecrets: []
  # The gateway sees plain data, so one of these two is required: a Secret of type kubernetes.io/tls, or
  # your word that something else encrypts the link.
  tlsSecret: ""
  trustedNetwork: false
  # More flags of `rdcds s3`, such as [--compact, --domain=s3.example.com].
  flags: []
  service:
    type: ClusterIP
    port: 7100
    annotations: {}
  # By default a gateway runs only on hosts that are no node's. A host that it shares with a node sees all plain data.
  shareHostsWithNodes: false
  nodeSelector: {}
  tolerations: []
  priorityClassName: ""
  podAnnotations: {}
  resources:
    requests: { cpu: 500m, memory: 512Mi }
    limits: { memory: 1Gi }
