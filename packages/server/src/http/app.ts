import { encodeRefusal, MIB, REFUSAL_STATUS, Refusal } from '@rdcds/protocol';
import Fastify, { type FastifyError, type FastifyInstance, type FastifyReply } from 'fastify';
import type { TlsMaterial } from '../settings.js';
import type { StorageNode } from '../storage-node.js';
import type { Authentication } from './authentication.js';
import { addClientRoutes } from './client-routes.js';
import { MemoryBudget } from './memory-budget.js';

const MEMORY_BUDGET_BYTES = 64 * MIB;
/** A socket on which nothing moves for this long is closed. */
const STALL_LIMIT_MS = 15_000;
const REQUEST_LIMIT_MS = 120_000;

export function createApp(
  node: StorageNode,
  authentication: Authentication,
  tls: TlsMaterial | undefined,
): FastifyInstance {
  const app = Fastify({
    ...(tls && { https: { cert: tls.cert, key: tls.key } }),
    connectionTimeout: STALL_LIMIT_MS,
    requestTimeout: REQUEST_LIMIT_MS,
    exposeHeadRoutes: false,
    forceCloseConnections: true,
    frameworkErrors: (error, _, reply) => refuse(reply, asRefusal(error, node)),
  }) as FastifyInstance;

  // Routes read the body themselves, once they know the caller and have room for it.
  app.removeAllContentTypeParsers();
  app.addContentTypeParser('*', (_request, _body, done) => done(null));

  app.setErrorHandler((error: FastifyError, _, reply) => refuse(reply, asRefusal(error, node)));
  app.setNotFoundHandler(async (request, reply) => {
    authentication.client(request.raw);
    refuse(reply, new Refusal('MALFORMED', 'there is no such route'), 404);
  });

  app.get('/health', async () => ({ status: 'ok', node: node.node + 1 }));
  addClientRoutes(app, node, authentication, new MemoryBudget(MEMORY_BUDGET_BYTES));
  return app;
}

function refuse(reply: FastifyReply, refusal: Refusal, status: number = REFUSAL_STATUS[refusal.code]): void {
  void reply.code(status).type('application/json').send(encodeRefusal(refusal));
}

function asRefusal(error: FastifyError, { log }: StorageNode): Refusal {
  if (error instanceof Refusal) return error;
  if ((error.statusCode ?? 500) < 500)
    return new Refusal('MALFORMED', `the request is malformed (${error.code})`);
  log.error({ err: error }, 'a request failed');
  return new Refusal('FAILED', 'internal error');
}
