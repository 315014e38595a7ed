import type { FastifyInstance } from 'fastify';
import type { Authentication } from '../http/authentication.js';
import { checkMetrics } from '../service/access.js';
import type { StorageNode } from '../storage-node.js';
import type { Metrics } from './metrics.js';

export function addMonitoringRoutes(
  app: FastifyInstance,
  node: StorageNode,
  authentication: Authentication,
  { registry }: Metrics,
): void {
  app.get('/health', async () => ({ status: 'ok', node: node.node + 1 }));

  app.get('/ready', async (_, reply) => {
    const ailment = await node.fitness.ailment();
    if (ailment) void reply.code(503).header('rdcds-unfit', ailment);
    return { ready: !ailment };
  });

  app.get('/metrics', async (request, reply) => {
    checkMetrics(authentication.client(request.raw));
    const text = await registry.metrics();
    return reply.type(registry.contentType).send(text);
  });
}
