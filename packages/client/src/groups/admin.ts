// What an admin does to the groups of a store. Each call can be repeated, and goes on from wherever the last stopped.
import {
  boundarySchema,
  gapIn,
  isBefore,
  isUsersAddress,
  type KeyRange,
  MAX_GROUPS,
  type Outgoing,
  overlapOf,
  RANGED_SPACES,
  RdcdsError,
  SINCE_FORMAT,
} from '@rdcds/protocol';
import { invalidArgument } from '../api/arguments.js';
import { checkLevel } from '../connecting/levels.js';
import { withClaim } from '../upkeep/claim.js';
import { checkMovable } from './copier.js';
import { Group, type GroupEntry, ownedBy } from './group.js';
import { finishHandovers, freeLeftovers, Move, type MoveOptions, recordsIn } from './mover.js';
import { planBalance, planMove, type RangeMove } from './planning.js';
import { checkReach, groupNumbered } from './reports.js';
import { awaitRoom } from './room.js';
import type { Router } from './router.js';
import { copyTrail } from './trail.js';

export interface PlannedMove extends KeyRange {
  source: number;
  target: number;
  objects: number;
  bytes: number;
}

export interface MovesOptions extends MoveOptions {
  dryRun?: boolean | undefined;
  /** Called with the plan, before anything moves. */
  onPlan?: ((moves: PlannedMove[]) => void) | undefined;
  /** Called if a balance has to wait for another. */
  onWait?: (() => void) | undefined;
}

export interface MovesReport {
  moves: PlannedMove[];
  /** The longest that one move held back changes. */
  pausedMs: number;
  /** How many leftover copies, from earlier moves that were stopped, were freed. */
  freed: number;
}

export class GroupAdmin {
  constructor(private readonly router: Router) {}

  /** Resolves to the newcomer's number. It owns no key until some are moved to it. */
  async add(entry: GroupEntry): Promise<number> {
    const { router } = this;
    const known = router.groups.find(({ clusterId }) => clusterId === entry.clusterId);
    if (known === router.first && !(await known.readTable()))
      throw new RdcdsError(
        'INVALID_ARGUMENT',
        'That config is of the cluster in use. Name that of a new, empty one.',
      );
    const newcomer = known ?? new Group(entry, entry.clusterId);
    try {
      const groups = router.groups.filter((group) => group !== newcomer);
      await this.readAll(groups);
      await checkReach(router);
      const lists = router.groups.map(({ table }) => table?.members ?? [router.first.clusterId]);
      const longest = lists.reduce((most, list) => (list.length > most.length ? list : most), lists[0] ?? []);
      const clusters = longest.includes(entry.clusterId) ? longest : [...longest, entry.clusterId];
      const number = clusters.indexOf(entry.clusterId) + 1;
      if (number > MAX_GROUPS)
        throw new RdcdsError('CONFLICT', `A store has at most ${MAX_GROUPS} groups in its life.`);
      await this.checkJoinable(newcomer, clusters[0]);
      // The oldest group is asked first. If two admins add groups at once, it accepts only one, and the other stops there.
      for (const group of [...groups, newcomer])
        await group.require({
          kind: 'join',
          group: clusters.indexOf(group.clusterId) + 1,
          members: clusters,
        });
      return number;
    } finally {
      if (!known) await newcomer.close();
    }
  }

  /** The numbers of the config's groups, by their clusters' ids. A cluster that has joined no other is group 1. */
  async numbers(): Promise<Map<string, number>> {
    const { router } = this;
    await router.refreshTables();
    return new Map(router.groups.map((group) => [group.clusterId, router.numberOf(group) ?? 1]));
  }

  move(to: number, range: KeyRange, options: MovesOptions): Promise<MovesReport> {
    for (const [name, key] of Object.entries(range)) {
      const { error } = boundarySchema.safeParse(key ?? '');
      if (error) throw invalidArgument(error, name);
    }
    if (!isBefore(range.from, range.until))
      throw new RdcdsError('INVALID_ARGUMENT', 'The range is empty: its first key must come before its end.');
    const isRival = (other: Outgoing): boolean => overlapOf(other, range) !== undefined;
    const { router } = this;
    return this.carryOut(options, isRival, () => planMove(router.groups, groupNumbered(router, to), range));
  }

  /** A second balance waits for the first. Otherwise it would plan by loads that are about to change. */
  async balance(options: MovesOptions): Promise<MovesReport> {
    const { router } = this;
    const run = ({ signal }: { signal?: AbortSignal | undefined }): Promise<MovesReport> =>
      this.carryOut(
        { ...options, signal },
        () => true,
        async () => {
          await Promise.all(router.groups.map((group) => awaitRoom(group, signal)));
          return planBalance(router.groups);
        },
      );
    await this.readAll(router.groups);
    const { client } = router.groups.toSorted(
      (a, b) => (a.table?.group ?? 1) - (b.table?.group ?? 1),
    )[0] as Group;
    const takesTurns = !options.dryRun && client.catalog.hasFormat(SINCE_FORMAT.upkeep);
    return takesTurns ? withClaim(client, 'balance', options, run) : run(options);
  }

  /** Moves all of a group's keys to the group `to`, or else to the others by their room. */
  async drain(group: number, options: MovesOptions, to?: number): Promise<MovesReport> {
    const report = await this.carryOut(
      options,
      ({ target }) => target === group,
      () => {
        const drained = groupNumbered(this.router, group);
        if (to !== undefined)
          return planMove([drained], groupNumbered(this.router, to), { from: '', until: null });
        if (this.router.groups.length > 1) return planBalance(this.router.groups, drained);
        throw new RdcdsError(
          'INVALID_ARGUMENT',
          'There is no other group to drain it into. Run `rdcds group add` first.',
        );
      },
    );
    if (!options.dryRun) await this.keepTrail(group);
    return report;
  }

  /** Copies a group's trail to another, so that it outlives the group. */
  async keepTrail(group: number): Promise<void> {
    const { groups } = this.router;
    const source = groupNumbered(this.router, group);
    const target = groups.find((other) => other !== source && ownedBy(other).length > 0);
    await source.client.cluster.probeStale();
    if (source.failure) throw source.failure;
    if (target && source.client.catalog.hasFormat(SINCE_FORMAT.trail)) await copyTrail(source, target);
  }

  /** Resolves to the group's cluster id if the other groups own every key. The group itself need not be running. */
  async checkRemovable(group: number): Promise<string> {
    const { router } = this;
    await router.refreshTables();
    const leaving = groupNumbered(router, group);
    const others = router.groups.filter((group) => group !== leaving);
    await this.readAll(others);
    const isArriving = leaving.table?.incoming.some(({ move }) =>
      others.some(({ table }) => table?.outgoing?.move === move),
    );
    if (others.length > 0 && !isArriving && gapIn(others.flatMap(ownedBy)) === undefined)
      return leaving.clusterId;
    if (leaving.failure) {
      throw new RdcdsError(
        'CONFLICT',
        `Group ${group} does not answer, and some keys are in no other group of this config. Start it and drain it, ` +
          'or if it has been drained, use the config that `rdcds group add` issued in place of this one.',
      );
    }
    await checkReach(router);
    throw new RdcdsError(
      'CONFLICT',
      `Group ${group} still has keys. Run \`rdcds group drain ${group}\` first.`,
    );
  }

  /** Plans moves and makes them. First it stops any running move that `isRival`, since that would undo the work. */
  private async carryOut(
    options: MovesOptions,
    isRival: (other: Outgoing) => boolean,
    plan: () => Promise<RangeMove[]>,
  ): Promise<MovesReport> {
    const { router } = this;
    await this.readAll(router.groups);
    for (const group of options.dryRun ? [] : router.groups) {
      const { outgoing } = group.table ?? {};
      if (!outgoing || !isRival(outgoing)) continue;
      await group.submit({ kind: 'withdraw', move: outgoing.move });
      await this.readAll(router.groups);
    }
    // Even a dry run does this. It changes no owner, and any client that needs such a key does the same.
    await finishHandovers(router);
    await checkReach(router);
    const planned = await plan();
    const moves: PlannedMove[] = [];
    for (const move of planned) moves.push(await measure(move, options));
    options.onPlan?.(moves);
    if (options.dryRun) return { moves, pausedMs: 0, freed: 0 };
    let pausedMs = 0;
    for (const { source, target, from, until } of planned)
      pausedMs = Math.max(pausedMs, await new Move(router, source, target, { from, until }, options).run());
    let freed = 0;
    for (const group of router.first.table ? router.groups : []) freed += await freeLeftovers(router, group);
    return { moves, pausedMs, freed };
  }

  private async readAll(groups: readonly Group[]): Promise<void> {
    const results = await Promise.allSettled(groups.map((group) => group.readTable()));
    for (const [index, result] of results.entries()) {
      const group = groups[index] as Group;
      if (result.status === 'rejected') throw this.router.inGroup(result.reason, group);
    }
  }

  /** Asked first, so that a cluster that cannot join is not given a number. */
  private async checkJoinable(newcomer: Group, oldest: string | undefined): Promise<void> {
    const table = await newcomer.readTable().catch((error: unknown) => {
      throw error instanceof RdcdsError ? error.within('The new cluster') : error;
    });
    if (table && table.members[0] !== oldest)
      throw new RdcdsError('CONFLICT', 'That cluster is a group of another store.');
    for (const space of table ? [] : RANGED_SPACES) {
      for await (const _ of recordsIn(newcomer, { from: '', until: null }, space))
        throw new RdcdsError(
          'CONFLICT',
          'Only an empty cluster can join a store, and that one has objects or buckets.',
        );
    }
  }
}

/** Counts what a move would copy. It throws for an object that cannot be moved, before anything has been. */
async function measure(move: RangeMove, { secrecy, verify = 0, signal }: MovesOptions): Promise<PlannedMove> {
  const { source, target, from, until } = move;
  const planned = {
    source: source.table?.group ?? 1,
    target: target.table?.group ?? 1,
    from,
    until,
    objects: 0,
    bytes: 0,
  };
  checkLevel(source.client.cluster.shape, verify);
  for (const space of RANGED_SPACES) {
    for await (const record of recordsIn(source, move, space)) {
      signal?.throwIfAborted();
      checkMovable(record, target.client.cluster.shape.slack, secrecy);
      if (isUsersAddress(record)) planned.objects++;
      planned.bytes += record.size;
    }
  }
  return planned;
}
