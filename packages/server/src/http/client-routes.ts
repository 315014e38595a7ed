// Takes clients' requests off the socket. A body is read only once its caller is known and there is room for
// it.
import type { IncomingMessage, ServerResponse } from 'node:http';
import { releaseChunk } from '@rdcds/platform';
import {
  byteLengthOf,
  FRAME_CONTENT_TYPE,
  FRAME_PREFIX_BYTES,
  MAX_CONTROL_BYTES,
  MIB,
  Refusal,
  ROUTE_NAMES,
  ROUTE_PREFIX,
  type RouteName,
} from '@rdcds/protocol';
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import { checkRoute } from '../service/access.js';
import type { StorageNode } from '../storage-node.js';
import type { Authentication } from './authentication.js';
import type { Claim, MemoryBudget } from './memory-budget.js';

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

const PROGRESS_SIGNAL_MS = 250;

function declaredLength(request: IncomingMessage, limitBytes: number): number {
  const length = Number(request.headers['content-length']);
  if (!Number.isSafeInteger(length)) throw new Refusal('MALFORMED', 'the request needs a Content-Length');
  if (length > limitBytes) {
    throw new Refusal('TOO_LARGE', `a request of ${length} bytes is past the limit of ${limitBytes}`);
  }
  return length;
}

/** Fills `target` with the body. If the claim is evicted, the rest of the body is thrown away. */
function readBody(
  request: IncomingMessage,
  response: ServerResponse,
  target: Buffer,
  claim: Claim,
): Promise<void> {
  return new Promise((resolve, reject) => {
    let filled = 0;
    let signalledMs = performance.now();
    const onData = (chunk: Buffer): void => {
      filled += chunk.copy(target, filled);
      releaseChunk(chunk);
      // Socket buffers hide an upload's progress from its sender, who would take a slow link for a dead node.
      if (filled < target.length && performance.now() - signalledMs > PROGRESS_SIGNAL_MS) {
        signalledMs = performance.now();
        response.writeProcessing();
      }
    };
    claim.beginTransfer(() => {
      request.off('data', onData).resume();
      reject(new Refusal('BUSY', 'overloaded, and this request came too slowly'));
    });
    request.on('data', onData).on('end', () => {
      claim.endTransfer();
      resolve();
    });
    request.on('error', () => reject(new Refusal('MALFORMED', 'the request was cut short')));
  });
}
