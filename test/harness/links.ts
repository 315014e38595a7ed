import { once } from 'node:events';
import { connect, createServer, type Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { Worker } from 'node:worker_threads';
import type { Store } from '@rdcds/client';
import { onTestFinished } from 'vitest';
import { readJson, type TestCluster } from './cluster.js';
import { reservePorts } from './ports.js';

export interface Traffic {
  direction: 'sent' | 'received';
  /** The same for all bytes that go one way on one connection. */
  stream: object;
  /**
   * The route that the connection is serving, such as `stage`. A `submit` that holds a change goes by `commit`,
   * since a client's timers send other ones, to renew an upload or forget an id, at any moment.
   */
  route: string;
  /** The first bytes of a request. */
  isStart: boolean;
  bytes: Buffer;
}

const PACE_MS = 20;
/** In HTTP, or on a share stream. */
const REQUEST_START = /^(?:(?:POST|GET) \/v1\/|(?=(?:stage|read|peek)\0{3}))(\w+)/;
/** The command's type, as a string in MessagePack. */
const CHANGE = Buffer.from('\xa6change', 'latin1');

/** A TCP proxy on loopback that counts bytes, and can be cut, slowed or made to hold them back. */
export class Link {
  sent = 0;
  received = 0;
  /** For each connection and direction. */
  bytesPerSecond = Number.POSITIVE_INFINITY;
  /** Sees bytes before they pass, and they wait for it. */
  tap: ((traffic: Traffic) => unknown) | undefined;
  private readonly sockets = new Set<Socket>();
  private readonly server = createServer({ noDelay: true }, (near) => this.accept(near));

  constructor(
    readonly port: number,
    private readonly targetPort: number,
  ) {}

  /** Opens it, with no fault. */
  async mend(): Promise<void> {
    this.tap = undefined;
    this.bytesPerSecond = Number.POSITIVE_INFINITY;
    if (!this.server.listening) await once(this.server.listen(this.port, '127.0.0.1'), 'listening');
  }

  /** Ends its connections and refuses new ones, as a dead process does. */
  cut(): void {
    if (this.server.listening) this.server.close();
    for (const socket of this.sockets) socket.destroy();
  }

  /** Takes connections and passes nothing on, as a frozen process does. */
  mute(): void {
    this.tap = forever;
  }

  private accept(near: Socket): void {
    const far = connect({ port: this.targetPort, host: '127.0.0.1', noDelay: true });
    const connection = { route: '' };
    for (const socket of [near, far]) {
      this.sockets.add(socket);
      socket.on('error', () => undefined).once('close', () => this.sockets.delete(socket));
    }
    void this.carry(near, far, 'sent', connection);
    void this.carry(far, near, 'received', connection);
  }

  private async carry(
    from: Socket,
    to: Socket,
    direction: Traffic['direction'],
    connection: { route: string },
  ) {
    try {
      for await (const bytes of from) {
        const route = REQUEST_START.exec(bytes.toString('latin1', 0, 32))?.[1];
        connection.route = route ?? connection.route;
        if (connection.route === 'submit' && bytes.includes(CHANGE)) connection.route = 'commit';
        const isStart = route !== undefined;
        await this.tap?.({ direction, stream: from, route: connection.route, isStart, bytes });
        const step = Math.min(bytes.length, (this.bytesPerSecond * PACE_MS) / 1000);
        for (let at = 0; at < bytes.length && !to.destroyed; at += step) {
          const part = bytes.subarray(at, at + step);
          this[direction] += part.length;
          await new Promise((written) => to.write(part, written));
          if (Number.isFinite(this.bytesPerSecond)) await sleep((1000 * part.length) / this.bytesPerSecond);
        }
      }
    } catch {
      // A reset ends the connection like any close.
    }
    to.destroy();
  }
}

/** For a tap: these bytes never arrive. */
export function forever(): Promise<never> {
  return new Promise(() => undefined);
}

/** An address at which connecting hangs, as with a host that is switched off: its backlog is full. */
export async function openDeadEnd(): Promise<string> {
  const listener = new Worker(
    `const server = require('node:net').createServer().listen({ host: '127.0.0.1', backlog: 1, port: 0 }, () => {
       require('node:worker_threads').parentPort.postMessage(server.address().port);
       Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);
     });`,
    { eval: true },
  );
  const [port] = await once(listener, 'message');
  const queued = [0, 1, 2].map(() => connect(port, '127.0.0.1').on('error', () => undefined));
  onTestFinished(async () => {
    for (const socket of queued) socket.destroy();
    await listener.terminate();
  });
  return `http://127.0.0.1:${port}`;
}

/** One link to each node, for clients only: the nodes still reach each other. */
export class Links {
  static async open(cluster: TestCluster): Promise<Links> {
    const links = new Links(cluster, await reservePorts());
    await links.mend();
    return links;
  }

  private readonly links: Link[];
  private readonly stores: Store[] = [];

  private constructor(
    private readonly cluster: TestCluster,
    private readonly ports: { base: number; release(): void },
  ) {
    this.links = cluster.nodes.map((node) => new Link(ports.base + node - 1, cluster.port(node)));
  }

  /** A client's config that leads through the links. */
  get config() {
    const nodes = this.links.map(({ port }) => ({ url: `http://127.0.0.1:${port}` }));
    return { ...readJson(this.cluster.clientConfig), nodes };
  }

  to(node: number): Link {
    return this.links[node - 1];
  }

  total(direction: Traffic['direction']): number {
    return this.links.reduce((sum, link) => sum + link[direction], 0);
  }

  async connect(fields: Record<string, unknown> = {}): Promise<Store> {
    const store = await this.cluster.connect({ ...this.config, ...fields });
    this.stores.push(store);
    return store;
  }

  tap(tap: (traffic: Traffic, node: number) => unknown): void {
    for (const node of this.cluster.nodes) this.to(node).tap = (traffic) => tap(traffic, node);
  }

  /** Leaves exactly these nodes cut off, and lets the clients find that out. */
  async cutOnly(...nodes: number[]): Promise<void> {
    await Promise.all(
      this.cluster.nodes.map((node) => (nodes.includes(node) ? this.to(node).cut() : this.to(node).mend())),
    );
    // A kept connection may fail the first call even to a node that is back.
    for (let round = 0; round < 2; round++) await Promise.all(this.stores.map((store) => store.status()));
  }

  mend(): Promise<void> {
    return this.cutOnly();
  }

  /** At once, and without telling the clients. */
  cutAll(): void {
    for (const link of this.links) link.cut();
  }

  async close(): Promise<void> {
    await Promise.all(this.stores.map((store) => store.close()));
    this.cutAll();
    this.ports.release();
  }
}
