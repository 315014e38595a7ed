// The keys that this group owns, and its side of each move. A key has at most one owner at every moment: the source
// gives it up in one entry, which reveals a token, and the target takes it only for that token.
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
import type { RowStore } from '../storage/row-store.js';
import { plainForm } from '../storage/rows.js';

export const TERRITORY_FORM = plainForm(ownershipSchema);

const MAX_INCOMING = 64;

type Step<Kind> = GroupStep & { kind: Kind };

/** What it needs of the rest of the catalog. */
export interface TerritoryContext {
  readonly version: number;
  readonly epoch: number;
  /** Makes every later version larger than this one. */
  pass(version: number): void;
}

/** A version for the sender, or why not. */
type Verdict = number | Rejection;

const OVER = conflict(MOVE_WAS_STOPPED);

export class Territory {
  /** Undefined in a cluster that has joined no other, and owns every key. Replace it, never change it. */
  private table: Ownership | undefined;

  constructor(
    private readonly store: RowStore,
    private readonly row: string,
    private readonly catalog: TerritoryContext,
    private readonly isEmpty: () => boolean,
  ) {
    this.table = store.getVerified(row, TERRITORY_FORM) as Ownership | undefined;
  }

  get ownership(): Ownership | undefined {
    return this.table;
  }

  /** Each group has sealing keys of its own. */
  owns(key: string): boolean {
    const { table } = this;
    return !table || key === SYSTEM_KEY || holdingAt(table.ranges, key).owner === table.group;
  }

  /** Where the run of owned keys that has this one ends. Undefined if it is not owned. */
  ownedUntil(key: string): string | null | undefined {
    if (!this.table) return null;
    const { owner, until } = holdingAt(this.table.ranges, key);
    return owner === this.table.group ? until : undefined;
  }

  /** For a key that is not owned. It reads on from "Refused: ". */
  whereIs(key: string): string {
    const { ranges = [], members = [] } = this.table ?? {};
    const { owner } = holdingAt(ranges, key);
    return (
      `${quote(key)} belongs to group ${owner} (cluster ${members[owner - 1]}). That takes release 0.2 or later, ` +
      'and a config with that group in it, as `rdcds group add` issues'
    );
  }

  /** Why a client's change to the key cannot be made here and now, if it cannot. */
  rejectionOf(key: string): Rejection | undefined {
    if (!this.owns(key)) return { code: 'MOVED', message: `Refused: ${this.whereIs(key)}.` };
    const isFenced =
      this.isLeaving(key) && (this.table?.outgoing?.fence?.lastEpoch ?? -1) >= this.catalog.epoch;
    return isFenced
      ? { code: 'FENCED', message: `${quote(key)} is being handed to another group.` }
      : undefined;
  }

  /** The same for a mover's copy. */
  rejectionOfCopy(key: string, move: number): Rejection | undefined {
    const isExpected =
      key !== SYSTEM_KEY && this.table?.incoming.some((one) => one.move === move && isWithin(key, one));
    return isExpected ? undefined : OVER;
  }

  isLeaving(key: string): boolean {
    const outgoing = this.table?.outgoing;
    return outgoing !== undefined && key !== SYSTEM_KEY && isWithin(key, outgoing);
  }

  /** The ranges whose records nobody can need any more. */
  *unneeded(): Generator<KeyRange> {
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

  take(step: Exclude<GroupStep, { kind: 'free' | 'remember' }>): Verdict {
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
        return table.outgoing?.move === step.move ? this.advance(table, table.outgoing, step) : OVER;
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
        return this.settle(table, step);
    }
  }

  private join({ group, members }: Step<'join'>): Verdict {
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

  private offer(table: Ownership, { id, from, until, target }: Step<'offer'>): Verdict {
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

  private advance(
    table: Ownership,
    outgoing: Outgoing,
    step: Step<'keep' | 'fence' | 'handOver' | 'withdraw'>,
  ): Verdict {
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
    // A late copy of a fence has the same hash, but changes may have come before it.
    if (fence?.hash !== hashToken(step.token) || fence.version !== step.since || fence.lastEpoch < epoch)
      return { code: 'EXPIRED', message: 'The fence has expired.' };
    const { outgoing: _, ...rest } = table;
    const holding = { owner: outgoing.target, since: fence.version, token: step.token };
    return this.save({ ...rest, ranges: assign(table, outgoing, holding) });
  }

  private receive(table: Ownership, { move, from, until, source }: Step<'receive'>): Verdict {
    const range = { from, until };
    const rivals = table.incoming.filter((one) => overlapOf(one, range));
    if (rivals.some((one) => one.move === move)) return move;
    const isLate =
      rivals.some((one) => one.move > move) ||
      holdingsOf(table).some(
        (one) => overlapOf(one, range) && (one.owner === table.group || one.since >= move),
      );
    if (isLate || !isBefore(from, until)) return OVER;
    const others = table.incoming.filter((one) => !rivals.includes(one));
    if (others.length >= MAX_INCOMING || outgrows(table, range, table.group, MAX_RANGES - 2 * MAX_INCOMING))
      return conflict(`Group ${table.group} has too many ranges, or too many on their way to it.`);
    const before = others.filter((one) => isBefore(one.from, from));
    const incoming = [...before, { move, from, until, source }, ...others.slice(before.length)];
    return this.save({ ...table, incoming });
  }

  private settle(table: Ownership, step: Step<'expect' | 'abandon'>): Verdict {
    const arriving = table.incoming.find(({ move, from }) => move === step.move && from === step.from);
    if (!arriving) return OVER;
    if (step.kind === 'abandon') return this.save({ ...table, incoming: without(table, arriving) });
    if (step.since < (arriving.expected?.since ?? 0)) return OVER;
    const expecting = { ...arriving, expected: { hash: step.hash, since: step.since } };
    return this.save({
      ...table,
      incoming: table.incoming.map((one) => (one === arriving ? expecting : one)),
    });
  }

  /** A token that is not expected has been used already, or is wrong. The sender sees which by the table. */
  private takeOver(table: Ownership, hash: string): Verdict {
    const arriving = table.incoming.find(({ expected }) => expected?.hash === hash);
    if (!arriving?.expected) return 0;
    const { since } = arriving.expected;
    this.catalog.pass(since);
    const ranges = assign(table, arriving, { owner: table.group, since });
    return this.save({ ...table, ranges, incoming: without(table, arriving) });
  }

  private setOutgoing(outgoing: Outgoing | undefined): number {
    const { outgoing: _, ...rest } = this.table as Ownership;
    return this.save(outgoing ? { ...rest, outgoing } : rest);
  }

  private save(table: Ownership): number {
    this.table = table;
    this.store.set(this.row, table, TERRITORY_FORM);
    return this.catalog.version;
  }
}

function conflict(message: string): Rejection {
  return { code: 'CONFLICT', message };
}

/** A move that adds no range is let through, or a group with a full table could never be drained. */
function outgrows(table: Ownership, range: KeyRange, owner: number, maxRanges: number): boolean {
  return assign(table, range, { owner, since: 0 }).length > Math.max(maxRanges, table.ranges.length);
}

function without({ incoming }: Ownership, arriving: Incoming): Incoming[] {
  return incoming.filter((one) => one !== arriving);
}

/** The group's own neighbours are joined. Others' are not, since each `since` turns away late commands. */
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
