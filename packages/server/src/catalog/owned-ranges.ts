// The keys that this group owns, and its side of each move. A key has at most one owner at every moment: the source
// gives it up in one log entry, which reveals a token, and the target takes it over only when shown that token.

import {
  type GroupStep,
  type Holding,
  hashToken,
  holdingAt,
  holdingsOf,
  type Incoming,
  isBefore,
  isWithin,
  type KeyRange,
  MAX_RANGES,
  MOVE_EPOCHS,
  MOVE_WAS_STOPPED,
  type Outgoing,
  type Ownership,
  overlapOf,
  ownershipSchema,
  quote,
  type Rejection,
  SYSTEM_KEY,
} from '@rdcds/protocol';
import { invariant } from '../invariant.js';
import { plainForm } from '../storage/rows.js';
import type { CatalogTables } from './tables.js';

const OWNERSHIP_FORM = plainForm(ownershipSchema);

const MAX_INCOMING = 64;

type Step<Kind> = GroupStep & { kind: Kind };

/** What `OwnedRanges` needs from the rest of the catalog. */
export interface OwnedRangesContext {
  readonly version: number;
  readonly epoch: number;
  /** Makes every later version larger than this one. */
  advanceVersionPast(version: number): void;
}

/** The version to put in the step's receipt, or why the step was rejected. */
type StepResult = number | Rejection;

const MOVE_IS_OVER = conflict(MOVE_WAS_STOPPED);

export class OwnedRanges {
  /** Undefined in a cluster that is not part of a larger store, and so owns every key. Only `save` may change it. */
  table: Ownership | undefined;

  constructor(
    private readonly tables: CatalogTables,
    private readonly catalog: OwnedRangesContext,
    private readonly isEmpty: () => boolean,
  ) {
    this.table = tables.store.getVerified(tables.declare('ownership', OWNERSHIP_FORM), OWNERSHIP_FORM) as
      | Ownership
      | undefined;
  }

  /** Every group owns `SYSTEM_KEY`, since each has sealing keys of its own. */
  owns(key: string): boolean {
    const { table } = this;
    return !table || key === SYSTEM_KEY || holdingAt(table.ranges, key).owner === table.group;
  }

  /** The end of the owned range that holds `key`: null if it has no end, and undefined if `key` is not owned. */
  ownedUntil(key: string): string | null | undefined {
    if (!this.table) return null;
    const { owner, until } = holdingAt(this.table.ranges, key);
    return owner === this.table.group ? until : undefined;
  }

  /** Says which group owns a key that this one does not, as a clause for a message. */
  whereIs(key: string): string {
    const { ranges = [], members = [] } = this.table ?? {};
    const { owner } = holdingAt(ranges, key);
    return (
      `${quote(key)} belongs to group ${owner} (cluster ${members[owner - 1]}). That takes ` +
      'a config with that group in it, as `rdcds group add` issues'
    );
  }

  /** Rejects a client's change if another group owns the key, or if the key is fenced for a handover. */
  rejectionOf(key: string): Rejection | undefined {
    if (!this.owns(key)) return { code: 'MOVED', message: `Refused: ${this.whereIs(key)}.` };
    const isFenced =
      this.isLeaving(key) && (this.table?.outgoing?.fence?.lastEpoch ?? -1) >= this.catalog.epoch;
    return isFenced
      ? { code: 'FENCED', message: `${quote(key)} is being handed to another group.` }
      : undefined;
  }

  /** Rejects a change to a bucket's settings while some of its keys are fenced, since the mover then copies the settings. */
  rejectionOfRange(range: KeyRange): Rejection | undefined {
    const outgoing = this.table?.outgoing;
    const overlap = outgoing && overlapOf(outgoing, range);
    return overlap && this.rejectionOf(overlap.from);
  }

  /** Rejects a mover's copy unless that move is bringing the key to this group. */
  rejectionOfCopy(key: string, move: number): Rejection | undefined {
    const isExpected =
      key !== SYSTEM_KEY && this.table?.incoming.some((one) => one.move === move && isWithin(key, one));
    return isExpected ? undefined : MOVE_IS_OVER;
  }

  isLeaving(key: string): boolean {
    const outgoing = this.table?.outgoing;
    return outgoing !== undefined && key !== SYSTEM_KEY && isWithin(key, outgoing);
  }

  /** The ranges whose records may be deleted: another group has taken them over, and they are not on their way back. */
  *freeable(): Generator<KeyRange> {
    const { table } = this;
    for (const holding of table ? holdingsOf(table) : []) {
      if (holding.owner === table?.group || holding.token) continue;
      let { from }: { from: string | null } = holding;
      for (const arriving of table?.incoming ?? []) {
        const overlap: KeyRange | undefined =
          from === null ? undefined : overlapOf({ ...holding, from }, arriving);
        if (from === null || !overlap) continue;
        if (from !== overlap.from) yield { from, until: overlap.from };
        from = overlap.until;
      }
      if (from !== null && isBefore(from, holding.until)) yield { from, until: holding.until };
    }
  }

  expire(epoch: number): void {
    if (this.table?.outgoing && this.table.outgoing.lastEpoch < epoch) this.setOutgoing(undefined);
  }

  applyStep(step: Exclude<GroupStep, { kind: 'free' | 'remember' }>): StepResult {
    if (step.kind === 'join') return this.join(step);
    const { table } = this;
    if (!table) return conflict('This cluster is no group of a larger store. Run `rdcds group add`.');
    switch (step.kind) {
      case 'offer':
        return this.offer(table, step);
      case 'keep':
      case 'fence':
      case 'handOver':
      case 'withdraw':
        return table.outgoing?.move === step.move
          ? this.updateOutgoing(table, table.outgoing, step)
          : MOVE_IS_OVER;
      case 'release':
        return this.save({
          ...table,
          ranges: table.ranges.map(({ token, ...rest }) =>
            token && token !== step.token ? { ...rest, token } : rest,
          ),
        });
      case 'receive':
        return this.receive(table, step);
      case 'takeOver':
        return this.takeOver(table, hashToken(step.token));
      default:
        return this.updateIncoming(table, step);
    }
  }

  private join({ group, members }: Step<'join'>): StepResult {
    const { table } = this;
    if (group > members.length || new Set(members).size < members.length)
      return conflict('The list of groups is not valid.');
    if (!table) {
      if (group > 1 && !this.isEmpty()) return conflict('Only an empty cluster can join a store.');
      return this.save({ group, members, ranges: [{ from: '', owner: 1, since: 0 }], incoming: [] });
    }
    if (group !== table.group || table.members.some((cluster, at) => cluster !== (members[at] ?? cluster)))
      return conflict(
        'This cluster knows other groups than the config does. Use the config that added them.',
      );
    return this.save({ ...table, members: members.length > table.members.length ? members : table.members });
  }

  private offer(table: Ownership, { id, from, until, target }: Step<'offer'>): StepResult {
    if (table.outgoing?.id === id) return table.outgoing.move;
    const end = this.ownedUntil(from);
    if (end === undefined || !isBefore(from, until) || (end !== null && isBefore(end, until)))
      return conflict(
        `Group ${table.group} does not own all of that range. Another mover may have been first.`,
      );
    if (target === table.group || target > table.members.length)
      return conflict(`There is no other group ${target}.`);
    if (outgrows(table, { from, until }, target, MAX_RANGES))
      return conflict(`A group keeps at most ${MAX_RANGES} ranges, so it can give up only whole ones now.`);
    const { version: move, epoch } = this.catalog;
    return this.setOutgoing({ id, move, from, until, target, lastEpoch: epoch + MOVE_EPOCHS, through: move });
  }

  private updateOutgoing(
    table: Ownership,
    outgoing: Outgoing,
    step: Step<'keep' | 'fence' | 'handOver' | 'withdraw'>,
  ): StepResult {
    const { version, epoch } = this.catalog;
    const { fence } = outgoing;
    if (step.kind === 'withdraw') return this.setOutgoing(undefined);
    if (step.kind === 'keep') {
      const through = Math.max(outgoing.through, Math.min(step.through, version));
      return this.setOutgoing({ ...outgoing, through, lastEpoch: epoch + MOVE_EPOCHS });
    }
    if (step.kind === 'fence') {
      if (fence?.hash === step.hash) return fence.version;
      return this.setOutgoing({
        ...outgoing,
        fence: { hash: step.hash, version, lastEpoch: epoch + step.epochs },
      });
    }
    // The version must match too: a delayed duplicate of a fence has the same hash, but changes may have come
    // before it.
    if (fence?.hash !== hashToken(step.token) || fence.version !== step.since || fence.lastEpoch < epoch)
      return { code: 'EXPIRED', message: 'The fence has expired.' };
    const { outgoing: _, ...rest } = table;
    const holding = { owner: outgoing.target, since: fence.version, token: step.token };
    return this.save({ ...rest, ranges: assign(table, outgoing, holding) });
  }

  private receive(table: Ownership, { move, from, until, source }: Step<'receive'>): StepResult {
    const range = { from, until };
    const overlapping = table.incoming.filter((one) => overlapOf(one, range));
    if (overlapping.some((one) => one.move === move)) return move;
    const isLate =
      overlapping.some((one) => one.move > move) ||
      holdingsOf(table).some(
        (one) => overlapOf(one, range) && (one.owner === table.group || one.since >= move),
      );
    if (isLate || !isBefore(from, until)) return MOVE_IS_OVER;
    const others = table.incoming.filter((one) => !overlapping.includes(one));
    if (others.length >= MAX_INCOMING || outgrows(table, range, table.group, MAX_RANGES - 2 * MAX_INCOMING))
      return conflict(`Group ${table.group} has too many ranges, or too many on their way to it.`);
    const before = others.filter((one) => isBefore(one.from, from));
    const incoming = [...before, { move, from, until, source }, ...others.slice(before.length)];
    return this.save({ ...table, incoming });
  }

  private updateIncoming(table: Ownership, step: Step<'expect' | 'abandon'>): StepResult {
    const arriving = table.incoming.find(({ move, from }) => move === step.move && from === step.from);
    if (!arriving) return MOVE_IS_OVER;
    if (step.kind === 'abandon') return this.save({ ...table, incoming: without(table, arriving) });
    if (step.since < (arriving.expected?.since ?? 0)) return MOVE_IS_OVER;
    const expecting = { ...arriving, expected: { hash: step.hash, since: step.since } };
    return this.save({
      ...table,
      incoming: table.incoming.map((one) => (one === arriving ? expecting : one)),
    });
  }

  /**
   * Returns 0 for a token that is not expected. The sender can tell from the table if it was used already or is wrong.
   */
  private takeOver(table: Ownership, hash: string): StepResult {
    const arriving = table.incoming.find(({ expected }) => expected?.hash === hash);
    if (!arriving?.expected) return 0;
    const { since } = arriving.expected;
    this.catalog.advanceVersionPast(since);
    const ranges = assign(table, arriving, { owner: table.group, since });
    return this.save({ ...table, ranges, incoming: without(table, arriving) });
  }

  private setOutgoing(outgoing: Outgoing | undefined): number {
    const { outgoing: _, ...rest } = this.table as Ownership;
    return this.save(outgoing ? { ...rest, outgoing } : rest);
  }

  private save(table: Ownership): number {
    const { ranges, incoming } = table;
    invariant(
      ranges[0]?.from === '' && holdingsOf(table).every(({ from, until }) => isBefore(from, until)),
      'the ranges ascend and cover every key',
    );
    invariant(
      incoming.every(({ from }, at) => at === 0 || !isBefore(from, incoming[at - 1]?.until ?? null)),
      'incoming moves ascend and do not overlap',
    );
    this.table = table;
    this.tables.store.set(this.tables.prefixOf('ownership'), table, OWNERSHIP_FORM);
    return this.catalog.version;
  }
}

function conflict(message: string): Rejection {
  return { code: 'CONFLICT', message };
}

/**
 * Whether a move would grow the table past `maxRanges`. One that adds no range never does, so a full table can drain.
 */
function outgrows(table: Ownership, range: KeyRange, owner: number, maxRanges: number): boolean {
  return assign(table, range, { owner, since: 0 }).length > Math.max(maxRanges, table.ranges.length);
}

function without({ incoming }: Ownership, arriving: Incoming): Incoming[] {
  return incoming.filter((one) => one !== arriving);
}

/**
 * Returns the ranges with one range given to a new owner. Neighbouring ranges of this group are merged. Those of
 * other groups are not, because each one's `since` is needed to reject delayed commands.
 */
function assign(
  { group, ranges }: Ownership,
  { from, until }: KeyRange,
  holding: Omit<Holding, 'from'>,
): Holding[] {
  const all = [...ranges.filter((one) => isBefore(one.from, from)), { from, ...holding }];
  if (until !== null) {
    const { until: _, ...next } = holdingAt(ranges, until);
    all.push({ ...next, from: until }, ...ranges.filter((one) => isBefore(until, one.from)));
  }
  const joined: Holding[] = [];
  for (const one of all) {
    const last = joined.at(-1);
    if (last?.owner !== group || one.owner !== group) joined.push(one);
    else joined[joined.length - 1] = { ...last, since: Math.max(last.since, one.since) };
  }
  return joined;
}
