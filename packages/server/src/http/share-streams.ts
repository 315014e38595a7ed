// Serves share streams. The token is checked again for each request, so that revoking it also ends a stream's access.
import { type IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { type Deferred, deferred, MessageSocket, type Receiver } from '@rdcds/platform';
import {
  encodeRefusal,
  type Head,
  REFUSAL_STATUS,
  Refusal,
  SHARE_ROUTES,
  SHARE_STREAM_PATH,
  SHARE_STREAM_PROTOCOL,
} from '@rdcds/protocol';
import type { FastifyInstance } from 'fastify';
import type { Grant } from '../service/access.js';
import type { Authentication } from './authentication.js';
import { cutShort, REQUEST_LIMIT_MS, type Requests, STALL_LIMIT_MS, type Transport } from './requests.js';
import { switchProtocols } from './upgrades.js';

/** A client may send its next request before this side has seen the last reply's write finish, but not far ahead. */
const MAX_UNSENT_REPLIES = 2;

interface StreamOptions {
  requests: Requests;
  authentication: Authentication;
  /** The open streams, which `addShareStreams` keeps up to date. */
  sockets: Set<Socket>;
  /** Turns any failure into a refusal, and counts it in the metrics. */
  refusalFor(error: unknown): Refusal;
}

export function addShareStreams(app: FastifyInstance, options: StreamOptions): void {
  const { sockets } = options;
  app.addHook('preClose', async () => {
    for (const socket of sockets) socket.destroy();
  });
  app.server.on('upgrade', (request: IncomingMessage, socket: Socket, early: Buffer) => {
    if (request.url !== SHARE_STREAM_PATH) return;
    sockets.add(socket);
    socket.once('close', () => sockets.delete(socket));
    for (const event of ['error', 'end', 'timeout']) socket.on(event, () => socket.destroy());
    socket.setTimeout(STALL_LIMIT_MS);
    // Bytes sent before the upgrade, or an HTTP reply that is still being written, would mix with the stream's bytes.
    if (early.length > 0 || socket.writableLength > 0) return void socket.destroy();
    const response = new ServerResponse(request);
    response.shouldKeepAlive = false;
    response.once('finish', () => socket.destroySoon());
    try {
      response.assignSocket(socket);
    } catch {
      return void socket.destroy();
    }
    app.routing(request, response);
  });

  app.get(SHARE_STREAM_PATH, async ({ raw }, reply) => {
    const identify = options.authentication.identifier(raw);
    identify();
    if (!sockets.has(raw.socket) || raw.headers.upgrade !== SHARE_STREAM_PROTOCOL)
      throw new Refusal('MALFORMED', `this route takes only an upgrade to ${SHARE_STREAM_PROTOCOL}`);
    reply.hijack().raw.detachSocket(raw.socket);
    if (raw.socket.readableLength > 0) return void raw.socket.destroy();
    switchProtocols(raw.socket, SHARE_STREAM_PROTOCOL);
    new ShareStream(raw.socket, options, identify);
  });
}

class ShareStream implements Receiver, Transport {
  private readonly messages: MessageSocket;
  private arriving: { body: Buffer; done: Deferred<void>; onProgress(): void } | undefined;
  private startedMs = 0;
  /** True from the arrival of a request's head until its reply is handed to the socket. */
  private isServing = false;
  private unsentReplies = 0;

  constructor(
    private readonly socket: Socket,
    private readonly options: StreamOptions,
    private readonly identify: () => Grant,
  ) {
    this.messages = new MessageSocket(socket, this);
    socket.once('close', () => this.arriving?.done.reject(cutShort()));
  }

  onHead(head: Head): Buffer | undefined {
    if (this.isServing || this.unsentReplies > MAX_UNSENT_REPLIES) return void this.hangUp();
    this.isServing = true;
    this.startedMs = performance.now();
    this.serve(head).catch((error: unknown) => {
      const refusal = this.options.refusalFor(error);
      void this.reply(REFUSAL_STATUS[refusal.code], [Buffer.from(encodeRefusal(refusal))]);
    });
    return this.arriving?.body;
  }

  onProgress(): void {
    if (performance.now() - this.startedMs > REQUEST_LIMIT_MS) this.hangUp();
    else this.arriving?.onProgress();
  }

  onBody(): void {
    this.arriving?.done.resolve();
    this.arriving = undefined;
  }

  receive(body: Buffer, onProgress: () => void): ReturnType<Transport['receive']> {
    this.arriving = { body, done: deferred(), onProgress };
    const skipRest = (): void => {
      this.arriving = undefined;
      this.messages.skipBody();
    };
    return { done: this.arriving.done.promise, skipRest };
  }

  signalProgress(): void {
    this.messages.send('102', []);
  }

  send(buffers: readonly Uint8Array[]): Promise<boolean> {
    return this.reply(200, buffers);
  }

  hangUp(): void {
    this.socket.destroy();
  }

  private async serve({ label, bodyBytes }: Head): Promise<void> {
    const grant = this.identify();
    const route = SHARE_ROUTES.find((name) => name === label);
    if (!route) throw new Refusal('MALFORMED', 'a share stream has no such route');
    await this.options.requests.serve(route, grant, bodyBytes, this);
  }

  private async reply(status: number, buffers: readonly Uint8Array[]): Promise<boolean> {
    this.isServing = false;
    this.unsentReplies++;
    const isDone = await new Promise<boolean>((resolve) =>
      this.messages.send(String(status), buffers, resolve),
    );
    this.unsentReplies--;
    return isDone;
  }
}
