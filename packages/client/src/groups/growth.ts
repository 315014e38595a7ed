// What an admin does to the groups of a store. Each call can be repeated, and goes on from wherever the last stopped.
import {
  boundarySchema,
  describeIssue,
  gapIn,
  isBefore,
  type KeyRange,
  MAX_GROUPS,
  type Outgoing,
  overlapOf,
  RANGED_SPACES,
  RdcdsError,
  SINCE_FORMAT,
} from '@rdcds/protocol';
import { checkLevel } from '../reads/reads.js';
import { checkMovable } from './copier.js';
import { demand, finishHandovers, freeLeftovers, type MoveOptions, moveRange, recordsIn } from './mover.js';
import { type Leg, ownedBy, planBalance, planMove } from './planning.js';
import { checkReach, memberNumbered } from './reports.js';
import { about, type GroupEntry, inGroup, Member, type Router } from './router.js';

export interface PlannedMove extends KeyRange {
  source: number;
  target: number;
  objects: number;
  bytes: number;
}

export interface GrowthOptions extends MoveOptions {
  dryRun?: boolean | undefined;
  /** Told before anything moves. */
  onPlan?: ((moves: PlannedMove[]) => void) | undefined;
}

export interface GrowthReport {
  moves: PlannedMove[];
  /** The longest that one move held back changes. */
  pausedMs: number;
  /** How many hidden copies, which stopped moves had left, were freed at its end. */
  freed: number;
}

export class Growth {
  constructor(private readonly router: Router) {}

  /** Resolves to the newcomer's number. It owns no key until some are moved to it. */
  async add(entry: GroupEntry): Promise<number> {
    const { router } = this;
    const known = router.members.find(({ cluster }) => cluster === entry.cluster);
    if (known === router.first && !(await known.read()))
      throw new RdcdsError(
        'INVALID_ARGUMENT',
        'That config is of the cluster in use. Name that of a new, empty one.',
      );
    const newcomer = known ?? new Member(entry, entry.cluster);
    try {
      const members = router.members.filter((member) => member !== newcomer);
      for (const member of [...members, newcomer]) {
        const { catalog } = member.session;
        if (catalog.hasFormat(SINCE_FORMAT.groups)) continue;
        await catalog
          .checkUpgraded(() => undefined)
          .catch((error: unknown) => {
            throw about(member === newcomer ? 'The new cluster' : 'The store', error);
          });
      }
      await this.readAll(members);
      await checkReach(router);
      const lists = router.members.map(({ table }) => table?.members ?? [router.first.cluster]);
      const longest = lists.reduce((most, list) => (list.length > most.length ? list : most), lists[0] ?? []);
      const clusters = longest.includes(entry.cluster) ? longest : [...longest, entry.cluster];
      const group = clusters.indexOf(entry.cluster) + 1;
      if (group > MAX_GROUPS)
        throw new RdcdsError('CONFLICT', `A store has at most ${MAX_GROUPS} groups in its life.`);
      await this.checkJoinable(newcomer, clusters[0]);
      // The oldest settles a race between two admins, so it comes first.
      for (const member of [...members, newcomer])
        await demand(member, {
          kind: 'join',
          group: clusters.indexOf(member.cluster) + 1,
          members: clusters,
        });
      return group;
    } finally {
      if (!known) await newcomer.session.cluster.close();
    }
  }

  move(to: number, range: KeyRange, options: GrowthOptions): Promise<GrowthReport> {
    for (const [name, key] of Object.entries(range)) {
      const { error } = boundarySchema.safeParse(key ?? '');
      if (error) throw new RdcdsError('INVALID_ARGUMENT', `Invalid ${describeIssue(error, name)}.`);
    }
    if (!isBefore(range.from, range.until))
      throw new RdcdsError('INVALID_ARGUMENT', 'The range is empty: its first key must come before its end.');
    const isRival = (other: Outgoing): boolean => overlapOf(other, range) !== undefined;
    const { router } = this;
    return this.carryOut(options, isRival, () => planMove(router.members, memberNumbered(router, to), range));
  }

  balance(options: GrowthOptions): Promise<GrowthReport> {
    return this.carryOut(
      options,
      () => true,
      () => planBalance(this.router.members),
    );
  }

  drain(group: number, options: GrowthOptions): Promise<GrowthReport> {
    return this.carryOut(
      options,
      ({ target }) => target === group,
      () => {
        const drained = memberNumbered(this.router, group);
        if (this.router.members.length > 1) return planBalance(this.router.members, drained);
        throw new RdcdsError(
          'INVALID_ARGUMENT',
          'There is no other group to drain it into. Run `rdcds group add` first.',
        );
      },
    );
  }

  /** Resolves to its cluster's id if the other groups own every key. It need not be running. */
  async checkRemovable(group: number): Promise<string> {
    const { router } = this;
    await router.survey();
    const leaving = memberNumbered(router, group);
    const others = router.members.filter((member) => member !== leaving);
    await this.readAll(others);
    const isArriving = leaving.table?.incoming.some(({ move }) =>
      others.some(({ table }) => table?.outgoing?.move === move),
    );
    if (others.length > 0 && !isArriving && gapIn(others.flatMap(ownedBy)) === undefined)
      return leaving.cluster;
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

  /** It ends the moves of other movers that would undo its work. */
  private async carryOut(
    options: GrowthOptions,
    isRival: (other: Outgoing) => boolean,
    plan: () => Promise<Leg[]>,
  ): Promise<GrowthReport> {
    const { router } = this;
    await this.readAll(router.members);
    for (const member of options.dryRun ? [] : router.members) {
      const { outgoing } = member.table ?? {};
      if (!outgoing || !isRival(outgoing)) continue;
      await member.take({ kind: 'withdraw', move: outgoing.move });
      await this.readAll(router.members);
    }
    // A dry run finishes handovers too, as any client may.
    await finishHandovers(router);
    await checkReach(router);
    const legs = await plan();
    const moves: PlannedMove[] = [];
    for (const leg of legs) moves.push(await measure(leg, options));
    options.onPlan?.(moves);
    if (options.dryRun) return { moves, pausedMs: 0, freed: 0 };
    let pausedMs = 0;
    for (const { source, target, from, until } of legs)
      pausedMs = Math.max(
        pausedMs,
        (await moveRange(router, source, target, { from, until }, options)).pausedMs,
      );
    let freed = 0;
    for (const member of router.first.table ? router.members : [])
      freed += await freeLeftovers(router, member);
    return { moves, pausedMs, freed };
  }

  private async readAll(members: readonly Member[]): Promise<void> {
    const results = await Promise.allSettled(members.map((member) => member.read()));
    for (const [index, result] of results.entries()) {
      const member = members[index] as Member;
      if (result.status === 'rejected')
        throw inGroup(result.reason, this.router.numberOf(member), member.cluster);
    }
  }

  /** Asked first, so that a cluster that cannot join is not given a number. */
  private async checkJoinable(newcomer: Member, oldest: string | undefined): Promise<void> {
    const table = await newcomer.read();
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

/** It also refuses what cannot be moved, before anything has been. */
async function measure(leg: Leg, { secrecy, verify = 0, signal }: GrowthOptions): Promise<PlannedMove> {
  const { source, target, from, until } = leg;
  const planned = {
    source: source.table?.group ?? 1,
    target: target.table?.group ?? 1,
    from,
    until,
    objects: 0,
    bytes: 0,
  };
  checkLevel(source.session.cluster, verify);
  for (const space of RANGED_SPACES) {
    for await (const record of recordsIn(source, leg, space)) {
      signal?.throwIfAborted();
      checkMovable(record, target.session.cluster.shape.slack, secrecy);
      if (!space) planned.objects++;
      planned.bytes += record.size;
    }
  }
  return planned;
}
