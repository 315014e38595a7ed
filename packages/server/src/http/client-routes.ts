// Clients' requests over HTTP.
import type { IncomingMessage } from 'node:http';
import { releaseChunk } from '@rdcds/platform';
import { byteLengthOf, FRAME_CONTENT_TYPE, Refusal, ROUTE_NAMES, ROUTE_PREFIX } from '@rdcds/protocol';
import type { FastifyInstance, FastifyReply } from 'fastify';
import type { Authentication } from './authentication.js';
import { cutShort, type Requests, type Transport } from './requests.js';

export function addClientRoutes(
  app: FastifyInstance,
  requests: Requests,
  authentication: Authentication,
): void {
  for (const route of ROUTE_NAMES) {
    app.post(ROUTE_PREFIX + route, async ({ raw }, reply) => {
      await requests.serve(
        route,
        authentication.client(raw),
        declaredLength(raw),
        new HttpTransport(raw, reply),
      );
    });
  }
}

function declaredLength(request: IncomingMessage): number {
  const length = Number(request.headers['content-length']);
  if (!Number.isSafeInteger(length)) throw new Refusal('MALFORMED', 'the request needs a Content-Length');
  return length;
}

class HttpTransport implements Transport {
  constructor(
    private readonly request: IncomingMessage,
    private readonly reply: FastifyReply,
  ) {}

  receive(body: Buffer, onProgress: () => void): ReturnType<Transport['receive']> {
    const { request } = this;
    let filled = 0;
    const onData = (chunk: Buffer): void => {
      filled += chunk.copy(body, filled);
      releaseChunk(chunk);
      if (filled < body.length) onProgress();
    };
    const done = new Promise<void>((resolve, reject) => {
      request
        .on('data', onData)
        .on('end', resolve)
        .on('error', () => reject(cutShort()));
    });
    return { done, skipRest: () => request.off('data', onData).resume() };
  }

  signalProgress(): void {
    this.reply.raw.writeProcessing();
  }

  /** Sends the buffers one after another, which saves copying them into one. */
  send(buffers: readonly Uint8Array[]): Promise<boolean> {
    const response = this.reply.hijack().raw;
    const { socket } = this.request;
    if (response.destroyed || socket.destroyed) return Promise.resolve(false);
    return new Promise((resolve) => {
      const onHangUp = (): void => resolve(false);
      // A pipelined reply that is waiting for its turn gets no `close` event of its own, so it watches the socket.
      if (!response.socket) socket.setMaxListeners(0).once('close', onHangUp);
      response.once('close', () => {
        socket.off('close', onHangUp);
        resolve(response.writableFinished);
      });
      response.writeHead(200, [
        'content-type',
        FRAME_CONTENT_TYPE,
        'content-length',
        String(byteLengthOf(buffers)),
      ]);
      response.cork();
      for (const buffer of buffers.slice(0, -1)) response.write(buffer);
      response.end(buffers.at(-1));
    });
  }

  hangUp(): void {
    this.request.socket.destroy();
  }
}
