# Seven nodes with TLS, a keeper, an S3 gateway and the console, on one machine. See docs/how-to/compose.md.
#
#   docker compose up -d --wait
#   docker compose run --rm rdcds status
#   docker compose exec s3 rdcds s3-key
#   docker compose logs console

x-container: &container
  image: ${RDCDS_IMAGE:-rdcds}
  # The image is built here. One of that name in a registry is not ours.
  pull_policy: never
  init: true
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-server: &server
  <<: *container
  restart: unless-stopped
  stop_grace_period: 30s
  depends_on:
    admin: { condition: service_completed_successfully }

services:
  # Runs before the nodes, and exits. The first time, it makes the secrets and formats the volumes. It also runs
  # `grant` and `revoke`, which call the nodes.
  admin:
    <<: *container
    build: { context: ., dockerfile: deploy/Dockerfile }
    entrypoint: [sh, /opt/rdcds/compose-admin.sh]
    healthcheck: { disable: true }
    environment:
      RDCDS_QUOTA: ${RDCDS_QUOTA:-1GiB}
      RDCDS_COMPACT: ${RDCDS_COMPACT:-false}
      RDCDS_PORT_PREFIX: ${RDCDS_PORT_PREFIX:-710}
    volumes:
      - admin:/cluster
      - client:/client
      - keeper:/keeper
      - s3:/s3
      - node-1:/nodes/1
      - node-2:/nodes/2
      - node-3:/nodes/3
      - node-4:/nodes/4
      - node-5:/nodes/5
      - node-6:/nodes/6
      - node-7:/nodes/7

  # Nodes 1 and 2 are the constrained ones, and have the quota.
  node-1:
    <<: *server
    volumes: ["node-1:/node"]
    ports: ["127.0.0.1:${RDCDS_PORT_PREFIX:-710}1:7100"]
  node-2:
    <<: *server
    volumes: ["node-2:/node"]
    ports: ["127.0.0.1:${RDCDS_PORT_PREFIX:-710}2:7100"]
  node-3:
    <<: *server
    volumes: ["node-3:/node"]
    ports: ["127.0.0.1:${RDCDS_PORT_PREFIX:-710}3:7100"]
  node-4:
    <<: *server
    volumes: ["node-4:/node"]
    ports: ["127.0.0.1:${RDCDS_PORT_PREFIX:-710}4:7100"]
  node-5:
    <<: *server
    volumes: ["node-5:/node"]
    ports: ["127.0.0.1:${RDCDS_PORT_PREFIX:-710}5:7100"]
  node-6:
    <<: *server
    volumes: ["node-6:/node"]
    ports: ["127.0.0.1:${RDCDS_PORT_PREFIX:-710}6:7100"]
  node-7:
    <<: *server
    volumes: ["node-7:/node"]
    ports: ["127.0.0.1:${RDCDS_PORT_PREFIX:-710}7:7100"]

  # It repairs, refreshes and scrubs as each falls due.
  keeper:
    <<: *server
    # This is one string so that a variable which is not set leaves no empty argument behind.
    command: >-
      keep
      ${RDCDS_KEEPER_BANDWIDTH:+--bandwidth "${RDCDS_KEEPER_BANDWIDTH:-}"}
      ${RDCDS_SCRUB_EVERY:+--scrub-every "${RDCDS_SCRUB_EVERY:-}"}
    deploy:
      replicas: ${RDCDS_KEEPER:-1}
    environment:
      RDCDS_CONFIG: /keeper/client.json
    # It has no port to ask, and `up --wait` fails if the image's check is disabled. `rdcds status` says if it is at work.
    healthcheck:
      test: [CMD, test, -r, /keeper/client.json]
    volumes: ["keeper:/keeper:ro"]

  # It sees plain data, and speaks plain HTTP, so its port is for this machine alone. It has keys of its own, and
  # an admin's config lets it serve every granted key too.
  s3:
    <<: *server
    command: [s3, --listen, 0.0.0.0, --trusted-network, --also, /s3/admin.json]
    environment:
      RDCDS_CONFIG: /s3/client.json
    healthcheck:
      test:
        [
          CMD,
          node,
          --eval,
          "fetch('http://127.0.0.1:7100/_rdcds/health').then(({ ok }) => process.exit(+!ok))",
        ]
    volumes: ["s3:/s3:ro"]
    ports: ["127.0.0.1:${RDCDS_PORT_PREFIX:-710}0:7100"]

  # It acts as the admin for whoever has the address in its log. Its port is the same inside and outside, so that
  # the address is right: 7099, unless there is a prefix.
  console:
    <<: *server
    command: [console, --port, "${RDCDS_PORT_PREFIX:-709}9", --listen, 0.0.0.0, --trusted-network]
    deploy:
      replicas: ${RDCDS_CONSOLE:-1}
    environment:
      RDCDS_CONFIG: /client/client.json
    healthcheck:
      test:
        [
          CMD,
          node,
          --eval,
          "fetch('http://127.0.0.1:${RDCDS_PORT_PREFIX:-709}9').then(({ status }) => process.exit(+(status !== 401)))",
        ]
    volumes: ["client:/client:ro"]
    ports: ["127.0.0.1:${RDCDS_PORT_PREFIX:-709}9:${RDCDS_PORT_PREFIX:-709}9"]

  # The command, for `docker compose run`. Its profile keeps it out of `up`.
  rdcds:
    <<: *container
    profiles: [command]
    command: [--help]
    healthcheck: { disable: true }
    # Docker would otherwise keep a copy of every object that is printed.
    logging: { driver: none }
    group_add: ["1000"]
    working_dir: /files
    environment:
      RDCDS_CONFIG: /client/client.json
    volumes: ["client:/client:ro", "${RDCDS_FILES:-.}:/files"]

volumes:
  admin:
  client:
  keeper:
  s3:
  node-1:
  node-2:
  node-3:
  node-4:
  node-5:
  node-6:
  node-7:
