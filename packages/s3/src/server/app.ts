// The gateway's HTTP server. Fastify keeps the sockets and the gateway's own routes. Every other request is S3's,
// and passes untouched, since no router's idea of a path or a content type fits a key or an object.
import type { IncomingMessage } from 'node:http';
import { NO_JSON_SCHEMAS } from '@rdcds/platform';
import Fastify, { type FastifyInstance, type FastifyReply, type FastifyRequest } from 'fastify';
import { bucketOfHost, RESERVED_NAME } from '../wire/request.js';
import { Exchange, type Site } from './exchange.js';

const OWN_PATH = new RegExp(`^/${RESERVED_NAME}/(health|ready|metrics)(\\?|$)`);
const MAX_CONNECTIONS = 10_000;
/** Room for a key and the source of a copy, both percent-encoded, beside metadata and tags. */
const MAX_HEADER_BYTES = 64 * 1024;

export interface Certificate {
  cert: Buffer;
  key: Buffer;
}

export function createApp(site: Site, certificate: Certificate | undefined): FastifyInstance {
  const { stallMs, domains } = site;
  const options = {
    headersTimeout: stallMs,
    connectionsCheckingInterval: stallMs / 4,
    maxHeaderSize: MAX_HEADER_BYTES,
  };
  // Under a bucket's own host name, every path is a key.
  const isOwn = ({ method, url = '', headers }: IncomingMessage): boolean =>
    (method === 'GET' || method === 'HEAD') &&
    OWN_PATH.test(url) &&
    bucketOfHost(headers.host, domains) === undefined;
  const app = Fastify({
    ...NO_JSON_SCHEMAS,
    ...(certificate
      ? { https: { ...options, ...certificate, handshakeTimeout: stallMs } }
      : { http: options }),
    connectionTimeout: stallMs,
    return503OnClosing: false,
    rewriteUrl: (message) => (isOwn(message) ? String(message.url) : '/'),
  }) as FastifyInstance;
  app.server.maxConnections = MAX_CONNECTIONS;
  // Left to itself, Node would ask for the body before the request is known to be allowed.
  app.server.on('checkContinue', (message, response) => app.server.emit('request', message, response));

  app.addHook('onRequest', (request, reply, next) => {
    if (request.url !== '/') return next();
    reply.hijack();
    void new Exchange(site, request.raw, reply.raw).run(request.originalUrl);
  });
  addMonitoringRoutes(app, site);
  return app;
}

function addMonitoringRoutes(app: FastifyInstance, { accounts, monitor }: Site): void {
  const isServing = async (): Promise<boolean> => {
    // One revoked config does not stop the others.
    for (const { store, verify } of accounts.all) {
      const status = await store.status().catch(() => undefined);
      // A group that is down takes only its own keys with it.
      const groups = status ? (status.groups ?? [status]) : [];
      if (groups.some(({ leader, maxVerify }) => leader !== null && (maxVerify ?? -1) >= verify)) return true;
    }
    return false;
  };
  // Probes need no keys, so those that overlap share one round of the nodes.
  let probe: Promise<boolean> | undefined;

  app.get(`/${RESERVED_NAME}/health`, async () => ({ status: 'ok' }));

  app.get(`/${RESERVED_NAME}/ready`, async (_: FastifyRequest, reply: FastifyReply) => {
    probe ??= isServing().finally(() => {
      probe = undefined;
    });
    const ready = await probe;
    return reply.code(ready ? 200 : 503).send({ ready });
  });

  app.get(`/${RESERVED_NAME}/metrics`, async (_: FastifyRequest, reply: FastifyReply) =>
    reply.type(monitor.registry.contentType).send(await monitor.registry.metrics()),
  );
}
