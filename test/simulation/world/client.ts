import { BufferPool, type Cancel, deferred } from '@rdcds/platform';
import type { RouteName } from '@rdcds/protocol';
import type { Store } from '../../../packages/client/src/api/store.js';
import type { Level } from '../../../packages/client/src/connecting/levels.js';
import type {
  ExchangeListener,
  Transport,
} from '../../../packages/client/src/connecting/transport/transport.js';
import {
  type ClusterClient,
  createClusterClient,
} from '../../../packages/client/src/groups/cluster-client.js';
import { Router } from '../../../packages/client/src/groups/router.js';
import { storeOf } from '../../../packages/client/src/store/store.js';
import { retell } from '../../harness/lies.js';
import type { Cluster } from './cluster.js';
import { Process } from './process.js';
import { makeStrict } from './strict-pool.js';

const LIED_ABOUT = ['ping', 'stage', 'lookup', 'read', 'peek', 'list', 'parts', 'backlog', 'receipts'];

/** One process of the real SDK, with the simulated network for its transport. */
export class Client implements Transport {
  readonly process: Process;
  readonly store: Store;
  readonly session: ClusterClient;
  readonly name: string;
  /** The ids that its session has made up, in order. They tie traffic to calls. */
  readonly ids: string[] = [];
  private readonly death = deferred<undefined>();
  private hangUp: (node: number) => void = () => undefined;

  constructor(
    private readonly cluster: Cluster,
    private readonly address: number,
    verify: Level,
    process = new Process(cluster.world),
  ) {
    const { world, hosts } = cluster;
    this.name = `client ${world.newName()}`;
    this.process = process;
    const session = createClusterClient({
      ...world.scenario,
      verify,
      secret: 'simulated',
      urls: hosts.map(({ name }) => name),
      runtime: this.process,
      transport: this,
      pools: { plain: makeStrict(new BufferPool()), wire: makeStrict(new BufferPool()) },
    });
    const newId = session.ids.next.bind(session.ids);
    session.ids.next = () => this.ids[this.ids.push(newId()) - 1];
    session.coder.codec = (field) => cluster.codec(field);
    this.session = session;
    this.store = storeOf(new Router([{ clusterId: cluster.id, open: () => session }]));
  }

  crash(): void {
    this.process.isAlive = false;
    this.death.resolve(undefined);
  }

  /** Undefined if the client dies first. */
  unlessDead<T>(work: Promise<T>): Promise<T | undefined> {
    return Promise.race([work, this.death.promise]);
  }

  send(node: number, route: RouteName, parts: readonly Uint8Array[], listener: ExchangeListener): Cancel {
    const { world, network, observer, hosts } = this.cluster;
    const request = Buffer.concat(parts);
    world.absorb(request);
    const onReply = observer.requested(this, hosts[node], route, request);
    let isOpen = true;
    const end = (action: () => void): void =>
      this.process.step(() => {
        if (isOpen) action();
        isOpen = false;
      });
    const fail = (cause: string, unsent: boolean): void => {
      this.hangUp(node);
      listener.onError(cause, unsent);
    };
    const reset = (): void => end(() => fail('connection reset', false));
    const answer = (action: () => void): void => network.carry(node, this.address, () => end(action), reset);

    const respond = (status: number, body: Buffer): void => {
      world.absorb(body);
      if (status === 200) onReply?.(body);
      const { lie } = hosts[node];
      const told =
        lie && status === 200 && LIED_ABOUT.includes(route)
          ? retell(lie, { ...world.scenario, node }, route, request, body)
          : body;
      answer(() => {
        const copy = Buffer.from(told);
        if (status === 200) network.garble(copy);
        listener.onProgress();
        listener.onResponse(status, copy);
      });
    };
    const deliver = (): void => {
      const host = hosts[node];
      if (host.node && network.happens('repeated')) {
        network.later(() => host.accept(route, request, { respond: () => undefined, fail: () => undefined }));
      }
      host.accept(route, request, { respond, fail: (cause, unsent) => answer(() => fail(cause, unsent)) });
    };
    network.carry(this.address, node, deliver, reset);
    return () => {
      isOpen = false;
    };
  }

  onHangUp(listener: (node: number) => void): void {
    this.hangUp = listener;
  }

  reset(): void {}

  async close(): Promise<void> {}
}
