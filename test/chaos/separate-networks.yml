# Laid over docker-compose.yml. Nodes reach each other on `default`, and each publishes its port through
# a network of its own, so that a test can cut a node from its peers and leave its clients connected.
x-node: &node # A node that crashes by itself stays down, which fails the test.
  restart: "no"
  # Starting a process for each check would take a third of a small machine.
  healthcheck: { disable: true }

services:
  node-1: { <<: *node, networks: [default, edge-1] }
  node-2: { <<: *node, networks: [default, edge-2] }
  node-3: { <<: *node, networks: [default, edge-3] }
  node-4: { <<: *node, networks: [default, edge-4] }
  node-5: { <<: *node, networks: [default, edge-5] }
  node-6: { <<: *node, networks: [default, edge-6] }
  node-7: { <<: *node, networks: [default, edge-7] }
  # The gateway is a client.
  s3: { <<: *node, networks: [edge-1, edge-2, edge-3, edge-4, edge-5, edge-6, edge-7] }

networks:
  default: { internal: true }
  edge-1:
  edge-2:
  edge-3:
  edge-4:
  edge-5:
  edge-6:
  edge-7:
