import type { Socket } from 'node:net';
import { type BufferPool, type Cancel, dialOptionsFor } from '@rdcds/platform';
import {
  deriveToken,
  FRAME_CONTENT_TYPE,
  type GroupConfig,
  ROUTE_PREFIX,
  type RouteName,
  SHARE_ROUTES,
} from '@rdcds/protocol';
import { buildConnector, type Dispatcher, Pool } from 'undici';
import { diagnose, NOT_A_NODE } from './diagnosis.js';
import { ShareStreams } from './share-streams.js';
import { type ExchangeListener, MAX_REPLY_BYTES, type Transport } from './transport.js';

interface Connections {
  pool: Pool;
  dialing: Set<Socket>;
  streams: ShareStreams;
}

export class HttpTransport implements Transport {
  private readonly connections = new Map<number, Connections>();
  private readonly authorizations: string[];
  private hangUpListener: (node: number) => void = () => undefined;

  constructor(
    private readonly config: GroupConfig,
    private readonly buffers: BufferPool,
    /** The access key id of the credential that an admin's gateway acts for. */
    actsFor?: string,
  ) {
    this.authorizations = config.nodes.map(
      (_, node) =>
        `Bearer ${deriveToken(config.secret, config.cluster, node)}${actsFor ? `.${actsFor}` : ''}`,
    );
  }

  send(node: number, route: RouteName, parts: readonly Uint8Array[], listener: ExchangeListener): Cancel {
    const { pool, streams } = this.connectionsTo(node);
    const stream = SHARE_ROUTES.includes(route) ? streams.take() : undefined;
    if (stream) return stream.send(route, parts, listener);

    // undici may go on sending a body after the reply has come, and never says when it is done. So it gets a
    // copy, which nothing else will ever use.
    const body = Buffer.concat(parts);
    const exchange = new Exchange(listener, this.buffers);
    const headers = {
      authorization: this.authorizations[node],
      'content-type': FRAME_CONTENT_TYPE,
      'content-length': String(body.length),
    };
    pool.dispatch({ method: 'POST', path: ROUTE_PREFIX + route, headers, body }, exchange);
    return () => exchange.cancel();
  }

  onHangUp(listener: (node: number) => void): void {
    this.hangUpListener = listener;
  }

  reset(node: number): void {
    void this.hangUp(node);
  }

  async close(): Promise<void> {
    await Promise.all(Array.from(this.connections.keys(), (node) => this.hangUp(node)));
  }

  private async hangUp(node: number): Promise<void> {
    const known = this.connections.get(node);
    this.connections.delete(node);
    known?.streams.close();
    const destroyed = known?.pool.destroy();
    // undici leaves a socket that is still connecting, which would keep the process alive.
    for (const socket of known?.dialing ?? []) socket.destroy(new Error('cancelled'));
    await destroyed;
  }

  private connectionsTo(node: number): Connections {
    const known = this.connections.get(node);
    if (known) return known;
    const address = this.config.nodes[node];
    if (!address) throw new RangeError(`there is no node ${node + 1}`);
    const dial = buildConnector(dialOptionsFor(address, this.config.ca));
    const dialing = new Set<Socket>();
    // The failure detector is the only timeout.
    const pool = new Pool(address.url, {
      connect(target, callback) {
        // `dial` returns the socket, though its types do not say so. Cancelling by `AbortSignal` would leak sockets.
        const socket = dial(target, (...result) => {
          dialing.delete(socket);
          callback(...result);
        }) as unknown as Socket;
        dialing.add(socket);
      },
      headersTimeout: 0,
      bodyTimeout: 0,
    });
    const onHangUp = (): void => this.hangUpListener(node);
    // undici also reports a disconnect when a connection is upgraded to a share stream, which is no hang-up.
    pool.on('disconnect', (_origin, _targets, { message }) => message === 'upgrade' || onHangUp());
    const authorization = this.authorizations[node] as string;
    const streams = new ShareStreams({ dispatcher: pool, authorization, buffers: this.buffers, onHangUp });
    const connections = { pool, dialing, streams };
    this.connections.set(node, connections);
    return connections;
  }
}

/** Collects one reply into a buffer of the pool. */
class Exchange implements Dispatcher.DispatchHandler {
  private controller: Dispatcher.DispatchController | undefined;
  private cancelled = false;
  private status = 0;
  private body: Buffer = Buffer.alloc(0);
  private filled = 0;

  constructor(
    private readonly listener: ExchangeListener,
    private readonly buffers: BufferPool,
  ) {}

  cancel(): void {
    this.cancelled = true;
    this.controller?.abort(new Error('cancelled'));
  }

  onRequestStart(controller: Dispatcher.DispatchController): void {
    this.controller = controller;
    if (this.cancelled) this.cancel();
  }

  onResponseStart(
    controller: Dispatcher.DispatchController,
    status: number,
    headers: Record<string, unknown>,
  ): void {
    this.listener.onProgress();
    if (status < 200) return;
    const length = Number(headers['content-length']);
    this.status = status;
    if (length <= MAX_REPLY_BYTES) this.body = this.buffers.take(length);
    else controller.abort(new Error(NOT_A_NODE));
  }

  onResponseData(_: Dispatcher.DispatchController, chunk: Buffer): void {
    this.filled += chunk.copy(this.body, this.filled);
    this.listener.onProgress();
  }

  onResponseEnd(): void {
    if (!this.cancelled) this.listener.onResponse(this.status, this.body.subarray(0, this.filled));
  }

  onResponseError(_: Dispatcher.DispatchController, error: Error): void {
    const { cause, remedy } = diagnose(error);
    queueMicrotask(() => {
      if (!this.cancelled) this.listener.onError(cause, this.controller === undefined, remedy);
    });
  }
}
