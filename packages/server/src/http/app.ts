// A node's HTTP server, with the routes for probes and metrics. Nothing that a caller sends may hold a socket
// or memory without a limit.
import type { Socket } from 'node:net';
import { NO_JSON_SCHEMAS } from '@rdcds/platform';
import { encodeRefusal, REFUSAL_STATUS, Refusal } from '@rdcds/protocol';
import Fastify, { type FastifyError, type FastifyInstance, type FastifyReply } from 'fastify';
import type { Metrics } from '../monitoring/metrics.js';
import { checkMetrics } from '../service/access.js';
import type { TlsMaterial } from '../settings.js';
import type { StorageNode } from '../storage-node.js';
import type { Authentication } from './authentication.js';
import { addClientRoutes } from './client-routes.js';
import type { MemoryBudget } from './memory-budget.js';
import { REQUEST_LIMIT_MS, Requests, STALL_LIMIT_MS } from './requests.js';
import { addShareStreams } from './share-streams.js';
import { RequestOrStream } from './upgrades.js';

const MAX_CONNECTIONS = 10_000;
/** With Node's defaults, an unauthenticated caller that trickles headers could hold a socket for 90 seconds. */
const SERVER_OPTIONS = {
  headersTimeout: STALL_LIMIT_MS,
  connectionsCheckingInterval: 3000,
  IncomingMessage: RequestOrStream,
};

export interface AppOptions {
  node: StorageNode;
  authentication: Authentication;
  budget: MemoryBudget;
  shareStreams: Set<Socket>;
  metrics: Metrics;
  tls: TlsMaterial | undefined;
}

export function createApp(options: AppOptions): FastifyInstance {
  const { node, authentication, budget, shareStreams, metrics, tls } = options;
  const refusalFor = (error: unknown): Refusal => {
    const refusal = asRefusal(error, node);
    metrics.recordRefusal(refusal.code);
    return refusal;
  };
  const refuse = (reply: FastifyReply, error: unknown, status?: number): void => {
    const refusal = refusalFor(error);
    void reply
      .code(status ?? REFUSAL_STATUS[refusal.code])
      .type('application/json')
      .send(encodeRefusal(refusal));
  };
  const app = Fastify({
    ...NO_JSON_SCHEMAS,
    ...(tls
      ? { https: { ...SERVER_OPTIONS, handshakeTimeout: STALL_LIMIT_MS, cert: tls.cert, key: tls.key } }
      : { http: SERVER_OPTIONS }),
    connectionTimeout: STALL_LIMIT_MS,
    requestTimeout: REQUEST_LIMIT_MS,
    exposeHeadRoutes: false,
    forceCloseConnections: true,
    frameworkErrors: (error, _, reply) => refuse(reply, error),
  }) as FastifyInstance;
  app.server.maxConnections = MAX_CONNECTIONS;

  // Routes read the body themselves, once they know the caller and have room for it.
  app.removeAllContentTypeParsers();
  app.addContentTypeParser('*', (_request, _body, done) => done(null));

  app.setErrorHandler((error, _, reply) => refuse(reply, error));
  app.setNotFoundHandler(async (request, reply) => {
    authentication.client(request.raw);
    refuse(reply, new Refusal('MALFORMED', 'there is no such route'), 404);
  });

  addMonitoringRoutes(app, node, authentication, metrics);
  const requests = new Requests(node, budget);
  addClientRoutes(app, requests, authentication);
  addShareStreams(app, { requests, authentication, sockets: shareStreams, refusalFor });
  return app;
}

function asRefusal(error: unknown, { log }: StorageNode): Refusal {
  if (error instanceof Refusal) return error;
  const { statusCode = 500, code } = error as FastifyError;
  if (statusCode < 500) return new Refusal('MALFORMED', `the request is malformed (${code})`);
  log.error({ err: error }, 'a request failed');
  return new Refusal('FAILED', 'internal error');
}

function addMonitoringRoutes(
  app: FastifyInstance,
  node: StorageNode,
  authentication: Authentication,
  { registry }: Metrics,
): void {
  app.get('/health', async () => ({ status: 'ok', node: node.node + 1 }));

  app.get('/ready', async (_, reply) => {
    const problem = await node.readiness.problem();
    if (problem) void reply.code(503).header('rdcds-unfit', problem);
    return { ready: !problem };
  });

  app.get('/metrics', async (request, reply) => {
    checkMetrics(authentication.client(request.raw));
    const text = await registry.metrics();
    return reply.type(registry.contentType).send(text);
  });
}
