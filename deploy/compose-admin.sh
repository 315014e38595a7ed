#!/bin/sh
# The `admin` service of docker-compose.yml. It makes the cluster in /cluster on the first run, runs the
# rdcds command in its arguments if there is one, and gives each volume its own files and no others.
set -eu
umask 077
NODES='1 2 3 4 5 6 7'

# Switches atomically, since a running node reloads its files.
deliver() {
  if cmp -s "$1" "$2"; then return; fi
  install -m "${3:-600}" "$1" "$2.new"
  sync "$2.new"
  mv "$2.new" "$2"
}

# The formatted directory is moved, not copied: a volume that is emptied later stays blank, which
# its node takes for lost data. No node starts before this script has succeeded.
hand_over_data() {
  if [ ! -d "/cluster/node-$1/data" ]; then return; fi
  if [ ! -e "/nodes/$1/data" ]; then
    cp -RT "/cluster/node-$1/data" "/nodes/$1/data.new"
    sync -f "/nodes/$1"
    mv "/nodes/$1/data.new" "/nodes/$1/data"
    sync "/nodes/$1"
  fi
  rm -r "/cluster/node-$1/data"
  sync "/cluster/node-$1"
}

if [ ! -e /cluster/client.json ]; then
  if [ -n "$(find /nodes /client -mindepth 1 -name '*.json' -print -quit)" ]; then
    echo 'The admin volume is empty, but the cluster exists and is left as it is. Restore that volume' \
      'to manage credentials, or delete everything with: docker compose down --volumes' >&2
    if [ ! -e /keeper/client.json ]; then
      echo 'The keeper has no credential, and cannot get one without that volume. Set RDCDS_KEEPER=0 meanwhile.' >&2
    fi
    exit $(($# > 0))
  fi
  case "${RDCDS_COMPACT:-false}" in
  true) class=--compact ;;
  false) class= ;;
  *) echo 'RDCDS_COMPACT must be true or false.' >&2 && exit 2 ;;
  esac
  # Any files here are left from a first run that was interrupted.
  find /cluster -mindepth 1 -delete
  # The advice that `init` prints on success is for separate machines, and does not apply to containers.
  rdcds init /cluster --hosts 'node-{n}' --port 7100 --tls --quota "$RDCDS_QUOTA" $class 2>/cluster/init.log ||
    { cat /cluster/init.log >&2 && exit 1; }
  echo 'Made a cluster of 7 nodes with TLS. Try: docker compose run --rm rdcds status' >&2
fi

if [ $# -gt 0 ]; then rdcds "$@" --dir /cluster; fi

# Makes a credential unless it exists, so one that is revoked gets a successor. The nodes may not be running yet,
# so they get it with their files.
keep_granted() {
  if [ -e "/cluster/clients/$1.json" ]; then return; fi
  rdcds grant "$1" --role "$2" --dir /cluster --offline >/dev/null 2>/cluster/grant.log ||
    { cat /cluster/grant.log >&2 && exit 1; }
}

# The keys that `s3-key` prints may only read and write. With the second credential the gateway serves all granted keys.
keep_granted s3-gateway write
keep_granted s3-gateway-admin admin
keep_granted keeper admin

for node in $NODES; do
  hand_over_data "$node"
  for file in ca.crt node.pem node.json; do deliver "/cluster/node-$node/$file" "/nodes/$node/$file"; done
done
# The config is readable by its file's group, so that `docker compose run --user` works.
deliver /cluster/client.json /client/client.json 640
deliver /cluster/clients/keeper.json /keeper/client.json
deliver /cluster/clients/s3-gateway.json /s3/client.json
deliver /cluster/clients/s3-gateway-admin.json /s3/admin.json
sed "s|//node-\(.\):7100|//127.0.0.1:$RDCDS_PORT_PREFIX\1|" /cluster/client.json >/cluster/host.json
if [ $# -eq 0 ]; then
  echo "S3 is at http://127.0.0.1:${RDCDS_PORT_PREFIX}0. For its keys: docker compose exec s3 rdcds s3-key" >&2
  echo "For the console's address: docker compose logs console" >&2
fi
