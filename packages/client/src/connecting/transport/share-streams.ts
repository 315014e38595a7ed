// A share stream is a connection that is upgraded from HTTP to bare messages, which move shares with fewer copies. These
// are the streams to one node. No request ever waits for one: while none is free it goes by HTTP, which also works
// through a proxy that cannot upgrade.
import type { Socket } from 'node:net';
import { type BufferPool, type Cancel, MessageSocket, type Receiver } from '@rdcds/platform';
import { type Head, type RouteName, SHARE_STREAM_PATH, SHARE_STREAM_PROTOCOL } from '@rdcds/protocol';
import type { Dispatcher } from 'undici';
import { diagnose, NOT_A_NODE } from './diagnosis.js';
import { type ExchangeListener, MAX_REPLY_BYTES } from './transport.js';

/** A client that makes no more requests than this would not gain from a stream. */
const REQUESTS_BEFORE_FIRST = 2;
const MAX_DIALLING = 4;
const DIAL_LIMIT_MS = 5000;
const RETRY_AFTER_MS = 60_000;
/** Well under the time after which a node closes an idle connection. */
const IDLE_LIMIT_MS = 8000;

export interface StreamOptions {
  dispatcher: Dispatcher;
  authorization: string;
  buffers: BufferPool;
  onHangUp(): void;
}

export class ShareStreams {
  private readonly all = new Set<ShareStream>();
  /** The stream that was used last is used next, so that spare ones stay idle and close. */
  private readonly idle: ShareStream[] = [];
  private missed = 0;
  private dialling = 0;
  private retryAtMs = 0;
  private isClosed = false;

  constructor(private readonly options: StreamOptions) {}

  /** Undefined if none is free. One is then opened for later requests. */
  take(): ShareStream | undefined {
    for (let stream = this.idle.pop(); stream; stream = this.idle.pop()) {
      if (stream.isFresh) return stream;
      stream.close();
    }
    const isDue = ++this.missed > REQUESTS_BEFORE_FIRST && performance.now() >= this.retryAtMs;
    if (isDue && this.dialling < MAX_DIALLING) void this.dial();
    return undefined;
  }

  close(): void {
    this.isClosed = true;
    for (const stream of this.all) stream.close();
  }

  private async dial(): Promise<void> {
    const { dispatcher, authorization, buffers, onHangUp } = this.options;
    this.dialling++;
    try {
      const signal = AbortSignal.timeout(DIAL_LIMIT_MS);
      const offer = {
        path: SHARE_STREAM_PATH,
        protocol: SHARE_STREAM_PROTOCOL,
        headers: { authorization },
        signal,
      };
      const socket = (await dispatcher.upgrade(offer)).socket as Socket;
      const stream: ShareStream = new ShareStream(socket, buffers, {
        onIdle: () => this.idle.push(stream),
        onClosed: (byNode) => {
          this.all.delete(stream);
          if (this.idle.includes(stream)) this.idle.splice(this.idle.indexOf(stream), 1);
          if (byNode) onHangUp();
        },
      });
      this.all.add(stream);
      this.idle.push(stream);
      if (this.isClosed) stream.close();
    } catch {
      // The requests that go by HTTP meanwhile say what is wrong, if anything is.
      this.retryAtMs = performance.now() + RETRY_AFTER_MS;
    } finally {
      this.dialling--;
    }
  }
}

class ShareStream implements Receiver {
  private readonly messages: MessageSocket;
  private listener: ExchangeListener | undefined;
  private status = 0;
  private idleSinceMs = performance.now();
  private isClosing = false;

  constructor(
    private readonly socket: Socket,
    private readonly buffers: BufferPool,
    private readonly events: { onIdle(): void; onClosed(byNode: boolean): void },
  ) {
    this.messages = new MessageSocket(socket, this);
    let failure: Error | undefined;
    socket.unref().setTimeout(IDLE_LIMIT_MS);
    socket.on('timeout', () => this.listener ?? this.close());
    socket.on('end', () => socket.destroy());
    socket.on('error', (error) => {
      failure = error;
    });
    socket.once('close', () => {
      events.onClosed(!this.isClosing);
      const { cause, remedy } = diagnose(failure);
      this.listener?.onError(cause, false, remedy);
    });
  }

  /** This goes by the clock, because a client that was suspended has not yet heard that the node has hung up. */
  get isFresh(): boolean {
    return !this.socket.destroyed && performance.now() - this.idleSinceMs < IDLE_LIMIT_MS;
  }

  send(route: RouteName, parts: readonly Uint8Array[], listener: ExchangeListener): Cancel {
    this.listener = listener;
    this.socket.ref();
    this.messages.send(route, parts);
    return () => {
      if (this.listener !== listener) return;
      this.listener = undefined;
      this.close();
    };
  }

  close(): void {
    this.isClosing = true;
    this.socket.destroy();
  }

  onHead({ label, bodyBytes }: Head): Buffer | undefined {
    this.status = Number(label);
    if (!this.listener || !(this.status > 0) || bodyBytes > MAX_REPLY_BYTES)
      return void this.socket.destroy(new Error(NOT_A_NODE));
    this.listener.onProgress();
    return this.status < 200 ? undefined : this.buffers.take(bodyBytes);
  }

  onProgress(): void {
    this.listener?.onProgress();
  }

  onBody(body: Buffer): void {
    const { listener } = this;
    this.listener = undefined;
    this.idleSinceMs = performance.now();
    this.socket.unref();
    // A node that answers early must not be sent the rest, whose memory may soon hold another node's share.
    if (this.socket.writableLength > 0) this.close();
    else this.events.onIdle();
    listener?.onResponse(this.status, body);
  }
}
