// Clients' requests on share streams. The token is checked again for each, so that a stream does not outlive it.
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
import { type Carrier, cutShort, REQUEST_LIMIT_MS, type Requests, STALL_LIMIT_MS } from './requests.js';
import { switchProtocols } from './upgrades.js';

/** A client sends its next request once it has the last reply, which this side may not have heard yet. */
const MAX_UNSENT_REPLIES = 2;

interface StreamParts {
  requests: Requests;
  authentication: Authentication;
  /** It keeps the open ones here. */
  sockets: Set<Socket>;
  /** Makes a refusal of any failure, and counts it. */
  refusalFor(error: unknown): Refusal;
}

export function addShareStreams(app: FastifyInstance, parts: StreamParts): void {
  const { sockets } = parts;
  app.addHook('preClose', async () => {
    for (const socket of sockets) socket.destroy();
  });
  app.server.on('upgrade', (request: IncomingMessage, socket: Socket, early: Buffer) => {
    if (request.url !== SHARE_STREAM_PATH) return;
    sockets.add(socket);
    socket.once('close', () => sockets.delete(socket));
    for (const event of ['error', 'end', 'timeout']) socket.on(event, () => socket.destroy());
    socket.setTimeout(STALL_LIMIT_MS);
    // Bytes before the switch, or a reply that is still on its way, would mix with the stream's.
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
    const identify = parts.authentication.identifier(raw);
    identify();
    if (!sockets.has(raw.socket) || raw.headers.upgrade !== SHARE_STREAM_PROTOCOL)
      throw new Refusal('MALFORMED', `this route takes only an upgrade to ${SHARE_STREAM_PROTOCOL}`);
    reply.hijack().raw.detachSocket(raw.socket);
    if (raw.socket.readableLength > 0) return void raw.socket.destroy();
    switchProtocols(raw.socket, SHARE_STREAM_PROTOCOL);
    new ShareStream(raw.socket, parts, identify);
  });
}

class ShareStream implements Receiver, Carrier {
  private readonly messages: MessageSocket;
  private arriving: { body: Buffer; done: Deferred<void>; onProgress(): void } | undefined;
  private startedMs = 0;
  /** From a request's head until its reply is handed to the socket. */
  private isServing = false;
  private unsentReplies = 0;

  constructor(
    private readonly socket: Socket,
    private readonly parts: StreamParts,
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
      const refusal = this.parts.refusalFor(error);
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

  receive(body: Buffer, onProgress: () => void): ReturnType<Carrier['receive']> {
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

  send(parts: readonly Uint8Array[]): Promise<boolean> {
    return this.reply(200, parts);
  }

  hangUp(): void {
    this.socket.destroy();
  }

  private async serve({ label, bodyBytes }: Head): Promise<void> {
    const grant = this.identify();
    const route = SHARE_ROUTES.find((name) => name === label);
    if (!route) throw new Refusal('MALFORMED', 'a share stream has no such route');
    await this.parts.requests.serve(route, grant, bodyBytes, this);
  }

  private async reply(status: number, parts: readonly Uint8Array[]): Promise<boolean> {
    this.isServing = false;
    this.unsentReplies++;
    const isDone = await new Promise<boolean>((resolve) =>
      this.messages.send(String(status), parts, resolve),
    );
    this.unsentReplies--;
    return isDone;
  }
}
