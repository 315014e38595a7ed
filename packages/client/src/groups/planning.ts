// Which ranges to move where, so that each group is about as full as the others, or one is empty. It walks the
// listings, and keeps nothing of them.
import { planUpdate } from '@rdcds/coding';
import { holdingsOf, type KeyRange, type ObjectRecord, RdcdsError } from '@rdcds/protocol';
import { askEveryNode } from '../status.js';
import { recordsIn } from './mover.js';
import type { Member } from './router.js';

/** A group that is off its share by less than this part of the whole is left alone. */
const TOLERANCE = 0.02;

export interface Leg extends KeyRange {
  source: Member;
  target: Member;
}

interface Load {
  member: Member;
  bytes: number;
  /** What it could hold in all. */
  capacityBytes: number;
}

export function ownedBy({ table }: Member): KeyRange[] {
  const owned = table
    ? holdingsOf(table).filter(({ owner }) => owner === table.group)
    : [{ from: '', until: null }];
  return owned.map(({ from, until }) => ({ from, until }));
}

/** With `drained`, only that group gives up keys, and all of them. */
export async function planBalance(members: readonly Member[], drained?: Member): Promise<Leg[]> {
  // One unit for all groups, so that an object weighs the same wherever it is.
  const leastBytes = Math.max(...members.map(({ session }) => session.coder.layout.stripeBytes));
  const weightOf = ({ size }: ObjectRecord): number => Math.max(size, leastBytes);
  const loads: Load[] = [];
  for (const member of members) {
    let bytes = 0;
    for await (const record of ownedRecords(member)) bytes += weightOf(record);
    loads.push({ member, bytes, capacityBytes: member === drained ? 0 : bytes + (await roomOf(member)) });
  }
  const total = sum(loads.map(({ bytes }) => bytes));
  const capacity = sum(loads.map(({ capacityBytes }) => capacityBytes));
  if (capacity === 0 || (drained && total > capacity))
    throw new RdcdsError(
      'QUOTA_EXCEEDED',
      'The other groups have too little room. Add a group, or free some space.',
    );
  const lacks = loads.map(({ member, bytes, capacityBytes }) => ({
    member,
    bytes: (total * capacityBytes) / capacity - bytes,
  }));
  const takers = lacks
    .filter(({ member, bytes }) => member !== drained && (drained || bytes > 0))
    .sort((a, b) => b.bytes - a.bytes);
  const givers = lacks.filter(({ member, bytes }) =>
    drained ? member === drained : -bytes > TOLERANCE * total,
  );

  const legs: Leg[] = [];
  for (const { member: source, bytes: lack } of givers) {
    let keptBytes = drained ? 0 : (loads.find(({ member }) => member === source)?.bytes ?? 0) + lack;
    for (const range of ownedBy(source)) {
      // It keeps its first keys. From where that ends, each taker gets a run in turn.
      let from = keptBytes > 0 ? undefined : range.from;
      const cutAt = (until: string | null): void => {
        const target = takers[0]?.member;
        if (from !== undefined && from !== until && target) legs.push({ source, target, from, until });
      };
      for await (const record of recordsIn(source, range)) {
        const [taker, weight, isBoundary] = [takers[0], weightOf(record), !record.key.includes('\0')];
        if (from === undefined && keptBytes < weight / 2 && isBoundary) [from, keptBytes] = [record.key, 0];
        else if (from !== undefined && taker && taker.bytes < weight / 2 && takers.length > 1 && isBoundary) {
          cutAt(record.key);
          takers.shift();
          from = record.key;
        }
        if (from === undefined) keptBytes -= weight;
        else if (takers[0]) takers[0].bytes -= weight;
      }
      cutAt(range.until);
    }
  }
  return legs;
}

async function* ownedRecords(member: Member): AsyncGenerator<ObjectRecord> {
  for (const range of ownedBy(member)) yield* recordsIn(member, range);
}

/** In bytes of objects at full secrecy, until the first of its nodes is full. */
async function roomOf({ session: { cluster } }: Member): Promise<number> {
  const { shape } = cluster;
  const { columns } = planUpdate(shape, new Set(), shape.slack);
  const rooms = (await askEveryNode(cluster)).answers.flatMap((answer, node) => {
    const symbols = sum((columns[node] ?? []).map(([, count]) => count));
    if (!answer || symbols === 0) return [];
    const underQuota =
      answer.quotaBytes === null ? Number.POSITIVE_INFINITY : answer.quotaBytes - answer.usedBytes;
    return (
      (Math.max(0, Math.min(underQuota, answer.details?.freeBytes ?? 0)) * shape.stripeSymbols) / symbols
    );
  });
  return rooms.length > 0 ? Math.min(...rooms) : 0;
}

function sum(values: readonly number[]): number {
  return values.reduce((total, value) => total + value, 0);
}
