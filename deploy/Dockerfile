# Build from the top of the repository: docker build -f deploy/Dockerfile -t rdcds .
FROM node:24-bookworm-slim AS manifests
WORKDIR /opt/rdcds
COPY package.json package-lock.json ./
COPY packages/cli/package.json packages/cli/
COPY packages/client/package.json packages/client/
COPY packages/coding/package.json packages/coding/
COPY packages/console/package.json packages/console/
COPY packages/platform/package.json packages/platform/
COPY packages/protocol/package.json packages/protocol/
COPY packages/s3/package.json packages/s3/
COPY packages/server/package.json packages/server/

# The native modules come prebuilt, so no install script has to run.
FROM manifests AS dependencies
RUN npm ci --omit=dev --ignore-scripts --no-audit --no-fund

FROM manifests AS build
RUN npm ci --ignore-scripts --no-audit --no-fund
COPY . .
RUN node scripts/build.js --no-types

FROM node:24-bookworm-slim
# A new volume takes its owner from the directory that it is mounted on.
RUN install -d -o node -g node -m 700 /node /data /cluster /keeper /s3 $(seq -f /nodes/%g 7) \
 && install -d -o node -g node -m 750 /client \
 && install -d -o node -g node /files \
 && ln -s /opt/rdcds/dist/cli.js /usr/local/bin/rdcds
COPY --from=dependencies /opt/rdcds /opt/rdcds
COPY LICENSE deploy/compose-admin.sh deploy/health-check.js /opt/rdcds/
COPY --from=build /opt/rdcds/dist /opt/rdcds/dist
# The user is given by number, as Kubernetes cannot tell from a name that it is not root.
USER 1000:1000
EXPOSE 7100
HEALTHCHECK --interval=5s --timeout=10s --start-period=60s \
  CMD ["node", "/opt/rdcds/health-check.js", "/node/node.json"]
ENTRYPOINT ["rdcds"]
CMD ["node", "--config", "/node/node.json"]
