import { holdingsOf, LATEST_FORMAT, overlapOf } from '@rdcds/protocol';
import { GroupAdmin } from '../../../packages/client/src/groups/admin.js';
import { Router } from '../../../packages/client/src/groups/router.js';
import { storeOf } from '../../../packages/client/src/store/store.js';
import { createScenario } from '../scenario.js';
import { LABEL } from '../uploads.js';
import { Client } from '../world/client.js';
import { Cluster, type Observer } from '../world/cluster.js';
import { Process } from '../world/process.js';
import type { World } from '../world/world.js';

export const NO_LIARS = { start: () => false, stop: () => undefined };
export const NO_REFEREE = { meter: () => ({ lowestSecrecy: Infinity }) };

/** Two or three clusters of different shapes, on one clock. */
export class GroupedStore {
  readonly clusters: Cluster[];
  /** How many of them the config file lists. */
  listed = 1;
  /** The latest table that any node of each has applied. */
  private readonly tables = new Map<number, { version: number; table }>();

  constructor(readonly world: World) {
    const count = world.random.pick([2, 2, 3]);
    this.clusters = Array.from(
      { length: count },
      (_, index) => new Cluster(viewOf(world, index), this.observerOf(index), `c${index}`),
    );
  }

  /** What every group allows. */
  get leastShape() {
    const shapes = this.clusters.map(({ world }) => world.scenario.shape);
    const spare = Math.min(...shapes.map(({ nodes, readThreshold }) => nodes - readThreshold));
    return { slack: Math.min(...shapes.map(({ slack }) => slack)), nodes: spare, readThreshold: 0 };
  }

  get hosts() {
    return this.clusters.flatMap((cluster) => cluster.hosts);
  }

  async start(): Promise<void> {
    await Promise.all(this.hosts.map((host) => host.format()));
    for (const host of this.hosts) host.start();
    await this.untilCalm({ running: 0 });
  }

  /** Adds the other clusters to the first. */
  async addGroups(): Promise<void> {
    while (this.listed < this.clusters.length) {
      const { growth, entries } = this.newClient(0);
      await growth.add(entries[this.listed]);
      this.listed++;
    }
  }

  /** Waits until every call has ended, and every node is a full member. */
  async untilCalm(load: { running: number }): Promise<void> {
    const { world, hosts } = this;
    await world.until('progress', () => load.running > 0 && 'a call never ended', 60_000);
    const isFit = ({ node }) =>
      node &&
      node.catalog.format === LATEST_FORMAT &&
      node.replica.raft.leader !== null &&
      !node.readiness.isRecovering;
    await world.until('progress', () => !hosts.every(isFit) && 'a node never caught up');
    await world.scheduler.sleep(1000);
  }

  /** One process, which knows the groups that the config lists now, and can read it again. */
  newClient(slot: number) {
    const process = new Process(this.world);
    const [first, ...others] = this.clusters.map(
      (cluster) => new Client(cluster, cluster.hosts.length + slot, 0, process),
    );
    const entries = [first, ...others].map(({ session }, index) => ({
      clusterId: this.clusters[index].id,
      open: () => session,
    }));
    const router = new Router(entries.slice(0, this.listed), async () => entries.slice(0, this.listed));
    return Object.assign(first, { store: storeOf(router), growth: new GroupAdmin(router), entries });
  }

  private observerOf(index: number): Observer {
    const { world } = this;
    const outcomes = new Map<number, string>();
    const ignore = () => undefined;
    return {
      ...{ diskGrew: ignore, coded: ignore, sentToPeer: ignore, passedBetweenNodes: ignore },
      requested(_client, host, _route, request) {
        if (request.includes(LABEL)) world.fail('secret', `${host.name} was sent an attribute in the clear`);
        return undefined;
      },
      nodeStarted: (host, node) => {
        const follow = node.shares.follow.bind(node.shares);
        node.shares.follow = (effects) => {
          const { state, version, ownedRanges } = node.catalog;
          if (!effects.commit || effects.outcome.receipt) {
            const summary = JSON.stringify([version, effects.outcome, effects.retired, ownedRanges.table]);
            if ((outcomes.get(state.applied.index) ?? summary) !== summary)
              world.fail(
                'linearizable',
                `the log of group ${index + 1} forked at entry ${state.applied.index}`,
              );
            outcomes.set(state.applied.index, summary);
          }
          this.noteTable(index, version, ownedRanges.table);
          follow(effects);
          if (!host.isHarmed && node.shares.index.damagedCount > 0)
            world.fail('durable', `${host.name} of group ${index + 1} lacks a committed share`);
        };
      },
    };
  }

  private noteTable(index: number, version: number, table): void {
    const known = this.tables.get(index);
    if (!table || version <= (known?.version ?? 0)) return;
    this.tables.set(index, { version, table });
    if (table.ranges === known?.table.ranges) return;
    const ownedIn = (one) => holdingsOf(one).filter(({ owner }) => owner === one.group);
    for (const [other, { table: theirs }] of this.tables) {
      const shared =
        other !== index && ownedIn(table).find((mine) => ownedIn(theirs).some((one) => overlapOf(one, mine)));
      if (shared)
        this.world.fail(
          'linearizable',
          `keys from "${shared.from}" have two owners, ${index + 1} and ${other + 1}`,
        );
    }
  }
}

/** The same world, with a shape and settings of its own. */
function viewOf(world: World, index: number): World {
  const drawn = createScenario(world.random);
  const quotas = drawn.quotas.map(() => null);
  const own = {
    scenario: {
      ...drawn,
      quotas,
      firstFormat: LATEST_FORMAT,
      verify: 0,
      minSecrecy: 0,
      compact: world.scenario.compact,
    },
    trace: world.trace && ((line: string) => world.trace?.(`group ${index + 1}: ${line}`)),
  };
  for (const name of ['count', 'fail', 'until', 'absorb', 'newName']) own[name] = world[name].bind(world);
  return Object.assign(Object.create(world), own);
}
