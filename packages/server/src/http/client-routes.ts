import type { ServerResponse } from 'node:http';
import {
  byteLengthOf,
  FRAME_CONTENT_TYPE,
  FRAME_PREFIX_BYTES,
  MAX_CONTROL_BYTES,
  MIB,
  ROUTE_NAMES,
  ROUTE_PREFIX,
  type RouteName,
} from '@rdcds/protocol';
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import { checkRoute } from '../service/access.js';
import type { StorageNode } from '../storage-node.js';
import type { Authentication } from './authentication.js';
import { declaredLength, readBody } from './body.js';
import type { MemoryBudget } from './memory-budget.js';

export function addClientRoutes(
  app: FastifyInstance,
  node: StorageNode,
  authentication: Authentication,
  budget: MemoryBudget,
): void {
  const controlLimit = FRAME_PREFIX_BYTES + MAX_CONTROL_BYTES;
  const stageLimit = controlLimit + MIB + node.layout.segmentBytes;

  async function serve(route: RouteName, request: FastifyRequest, reply: FastifyReply): Promise<void> {
    const grant = authentication.client(request.raw);
    checkRoute(grant, route);
    const length = declaredLength(request.raw, route === 'stage' ? stageLimit : controlLimit);
    const claim = budget.open();
    try {
      claim.reserve(length);
      const body = node.pool.take(length);
      await readBody(request.raw, reply.raw, body, claim);
      const parts = await node.service.serve(route, { grant, ...claim }, body);
      node.pool.give(body);
      reply.hijack();
      claim.beginTransfer(() => request.raw.socket.destroy());
      if (await send(reply.raw, parts)) for (const part of parts) node.pool.give(part);
    } finally {
      claim.release();
    }
  }

  for (const route of ROUTE_NAMES)
    app.post(ROUTE_PREFIX + route, (request, reply) => serve(route, request, reply));
}

/** Writes the parts without joining them. Resolves to whether the socket is done with their memory. */
function send(response: ServerResponse, parts: readonly Uint8Array[]): Promise<boolean> {
  const { socket } = response.req;
  if (response.destroyed || socket.destroyed) return Promise.resolve(false);
  return new Promise((resolve) => {
    const onHangUp = (): void => resolve(false);
    // A pipelined reply that is still waiting for its turn never hears that the connection closed.
    if (!response.socket) socket.setMaxListeners(0).once('close', onHangUp);
    response.once('close', () => {
      socket.off('close', onHangUp);
      resolve(response.writableFinished);
    });
    response.writeHead(200, [
      'content-type',
      FRAME_CONTENT_TYPE,
      'content-length',
      String(byteLengthOf(parts)),
    ]);
    response.cork();
    for (const part of parts.slice(0, -1)) response.write(part);
    response.end(parts.at(-1));
  });
}
