import { LATEST_FORMAT, RdcdsError } from '@rdcds/protocol';
import type { Change, Cost } from '../../packages/client/src/api/results.js';
import type { Store } from '../../packages/client/src/api/store.js';
import type { Level } from '../../packages/client/src/connecting/levels.js';
import {
  type Answer,
  type Call,
  describe,
  History,
  NotLinearizable,
  type Result,
} from '../linearizability/index.js';
import type { Metered, Referee, Traffic } from './checks/referee.js';
import { Client } from './world/client.js';
import type { Cluster } from './world/cluster.js';
import type { World } from './world/world.js';

const EXPECTED_CODES = [
  'NOT_FOUND',
  'CONFLICT',
  'UNAVAILABLE',
  'OUTCOME_UNKNOWN',
  'INVALID_ARGUMENT',
  'QUOTA_EXCEEDED',
];

export type Outcome = Result<Answer & { cost?: Cost; verified?: boolean }> & { traffic: Traffic };

/** The clients of one run. Every call goes through here, into the history and past the referee. */
export class Callers {
  readonly clients: Client[];
  private readonly history = new History();
  private readonly world: World;
  /** In the config of each new client. */
  verify: Level;

  constructor(
    private readonly cluster: Cluster,
    private readonly referee: Referee,
    private readonly makeClient?: (slot: number) => Client,
  ) {
    this.world = cluster.world;
    this.verify = this.world.scenario.verify;
    this.clients = Array.from({ length: this.world.scenario.clients }, (_, slot) => this.newClient(slot));
  }

  /** Crashes a client, and starts another in its place. */
  replace(slot: number): Client {
    this.world.trace?.(`${this.clients[slot].name} ends`);
    this.clients[slot].crash();
    this.clients[slot] = this.newClient(slot);
    return this.clients[slot];
  }

  /** Replaces every client by one with this level in its config. */
  startOver(verify: Level = this.verify): void {
    this.verify = verify;
    for (const slot of this.clients.keys()) this.replace(slot);
  }

  /** Undefined if the client dies first. */
  async call(client: Client, call: Call, store: Store = client.store): Promise<Outcome | undefined> {
    const { world } = this;
    world.trace?.(`${client.name} calls ${describe({ call })}`);
    const idsBefore = client.ids.length;
    const running = this.history.run(store, call);
    const traffic = this.referee.meter(client, idsBefore, call);
    const result = await client.unlessDead(running);
    world.trace?.(`${client.name} ${result ? 'ends' : 'died in'} ${describe({ call, result })}`);
    this.note(call.kind, result);
    const { secrecy = -1 } = (result?.answer ?? {}) as Partial<Change>;
    if (secrecy > traffic.lowestSecrecy) {
      world.fail('secret', `${describe({ call, result })} sent shares at secrecy ${traffic.lowestSecrecy}`);
    }
    if (result?.answer?.cost?.slow.length) world.count('events', 'coded around a slow node');
    if (result?.answer?.cost?.wrong.length) world.count('events', 'read around a liar');
    for (const node of result?.answer?.cost?.wrong ?? []) {
      if (!this.cluster.hosts[node - 1].hasLied)
        world.fail('never wrong', `${describe({ call })} names node ${node}, which is honest`);
    }
    return result && { ...result, traffic };
  }

  maintain<K extends 'repair' | 'scrub' | 'upgrade'>(
    client: Client,
    kind: K,
  ): Promise<Awaited<ReturnType<Store[K]>> | undefined> {
    return this.aside(client, { kind }, (store) => store[kind]());
  }

  /** Runs a keeper or a refresh of everything, and stops it at any moment. Neither may change what users see. */
  async lookAfter(client: Client, kind: 'keep' | 'refreshAll'): Promise<void> {
    const { world } = this;
    const stopping = new AbortController();
    const { signal } = stopping;
    world.scheduler.after(world.random.spread(50, 8000), () =>
      stopping.abort(new RdcdsError('UNAVAILABLE', 'Stopped.')),
    );
    const onEvent = ({ type, chore }) => type === 'done' && world.count('events', `keeper's ${chore}`);
    await this.aside(client, { kind }, (store) =>
      kind === 'keep'
        ? store.keep({ signal, scrubEveryMs: 2000, onEvent })
        : store.refresh({ all: true, signal }),
    );
  }

  /** For a call that the history has no model of. Undefined if it fails, or the client dies first. */
  async aside<T>(client: Client, call: Metered, work: (store: Store) => Promise<T>): Promise<T | undefined> {
    const { kind } = call;
    this.world.trace?.(`${client.name} calls ${kind} ${call.id ?? ''}`);
    const idsBefore = client.ids.length;
    const running = work(client.store).then(
      (report) => ({ answer: {}, report }),
      (error) => ({ error, report: undefined }),
    );
    // These make up no id at once, so the next one would be another call's.
    if (!/^(list|keep|refreshAll)/.test(kind)) this.referee.meter(client, idsBefore, call);
    const result = await client.unlessDead(running);
    this.world.trace?.(`${client.name} ends ${kind}: ${JSON.stringify(result)}`);
    this.note(kind, result);
    return result?.report;
  }

  checkHistory(): void {
    try {
      this.history.check();
    } catch (error) {
      if (!(error instanceof NotLinearizable)) throw error;
      this.world.fail('linearizable', error.message);
    }
  }

  private note(kind: string, result: Result | undefined): void {
    const error = result?.error;
    this.world.count('operations', result?.answer ? kind : `ended in ${error?.code ?? 'a crash'}`);
    const isTooEarly =
      this.world.scenario.firstFormat < LATEST_FORMAT && /rdcds upgrade/.test(error?.message ?? '');
    const isForLies = error?.code === 'CORRUPT' && this.cluster.hosts.some(({ hasLied }) => hasLied);
    if (
      !error ||
      isTooEarly ||
      isForLies ||
      (error instanceof RdcdsError && EXPECTED_CODES.includes(error.code))
    )
      return;
    this.world.fail(
      error.code === 'CORRUPT' ? 'durable' : 'no internal error',
      `${kind} failed: ${(error as Error).stack}`,
    );
  }

  private newClient(slot: number): Client {
    return this.makeClient?.(slot) ?? new Client(this.cluster, this.cluster.hosts.length + slot, this.verify);
  }
}
