// The gateway's HTTP server. Fastify manages the sockets and serves the monitoring routes. S3 requests bypass its
// router and body parsers, which would normalise keys and interpret objects.
import type { IncomingMessage } from 'node:http';
import { NO_JSON_SCHEMAS } from '@rdcds/platform';
import { STATUS_CHECKS } from '@rdcds/protocol';
import Fastify, { type FastifyInstance, type FastifyReply, type FastifyRequest } from 'fastify';
import { bucketOfHost, RESERVED_NAME } from '../wire/request.js';
import type { Certificate } from './certificate.js';
import { Exchange, type GatewayContext } from './exchange.js';
import { Readiness } from './readiness.js';

const OWN_PATH = new RegExp(`^/${RESERVED_NAME}/(health|ready|metrics)(\\?|$)`);
const MAX_CONNECTIONS = 10_000;
/** This is room for a key and the source of a copy, both percent-encoded, beside metadata and tags. */
const MAX_HEADER_BYTES = 64 * 1024;

export function createApp(context: GatewayContext, certificate: Certificate | undefined): FastifyInstance {
  const { stallMs, domains } = context;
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
  // Node would silently drop all headers past the 2,000th, a condition too. Their size limits them enough.
  app.server.maxHeadersCount = 0;
  // By default Node would send "100 Continue" before the request is known to be allowed.
  app.server.on('checkContinue', (message, response) => app.server.emit('request', message, response));

  app.addHook('onRequest', (request, reply, next) => {
    if (request.url !== '/') return next();
    reply.hijack();
    void new Exchange(context, request.raw, reply.raw).run(request.originalUrl);
  });
  addMonitoringRoutes(app, context);
  return app;
}

function addMonitoringRoutes(app: FastifyInstance, { accounts, monitor }: GatewayContext): void {
  const readiness = new Readiness(accounts.own);

  app.get(`/${RESERVED_NAME}/health`, async () => ({ status: 'ok' }));

  app.get(`/${RESERVED_NAME}/ready`, async (request: FastifyRequest, reply: FastifyReply) => {
    const { check: asked } = request.query as { check?: unknown };
    const check = STATUS_CHECKS.find((name) => name === asked);
    if (asked !== undefined && !check)
      return reply.code(400).send({ error: `Give check once, as ${STATUS_CHECKS.join(' or ')}.` });
    const ready = await (check ? readiness.passes(check) : readiness.isServing());
    return reply.code(ready ? 200 : 503).send({ ready });
  });

  app.get(`/${RESERVED_NAME}/metrics`, async (_: FastifyRequest, reply: FastifyReply) =>
    reply.type(monitor.registry.contentType).send(await monitor.registry.metrics()),
  );
}
