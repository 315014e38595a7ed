// Which ranges to move where, so that each group is about as full as the others, or one is empty. It walks the
// listings, and keeps nothing of them.
import { holdingsOf, isWithheld, type KeyRange, overlapOf, RdcdsError } from '@rdcds/protocol';
import { recordsIn } from './mover.js';
import { Scale, sum, totalOf, type Weight } from './room.js';
import type { Member } from './router.js';

/** A group that is off its share by less than this part of the whole is left alone. */
const TOLERANCE = 0.02;
/** Each vector that a balance leaves behind adds two ranges to both groups' tables. */
const MAX_DETOURS = 50;

export interface Leg extends KeyRange {
  source: Member;
  target: Member;
}

interface Load extends Weight {
  member: Member;
  /** What it could hold in all. */
  capacityBytes: number;
}

export function ownedBy({ table }: Member): KeyRange[] {
  const owned = table
    ? holdingsOf(table).filter(({ owner }) => owner === table.group)
    : [{ from: '', until: null }];
  return owned.map(({ from, until }) => ({ from, until }));
}

/** A target that ran full on the way would refuse changes to its own keys too. */
export async function planMove(members: readonly Member[], target: Member, range: KeyRange): Promise<Leg[]> {
  const legs = members
    .filter((source) => source !== target)
    .flatMap((source) =>
      ownedBy(source).flatMap((owned) => {
        const overlap = overlapOf(owned, range);
        return overlap ? { ...overlap, source, target } : [];
      }),
    );
  const scale = new Scale([target]);
  const weights: Weight[] = [];
  for (const leg of legs) weights.push(await scale.weigh(leg.source, [leg]));
  const load = totalOf(weights);
  const roomBytes = load.bytes > 0 ? await scale.roomOf(target, load) : 0;
  if (load.bytes <= roomBytes) return legs;
  throw tooLittleRoom(`Group ${target.table?.group} has`, roomBytes / load.bytes, 'Move fewer keys');
}

/** With `drained`, only that group gives up keys, and all of them. */
export async function planBalance(members: readonly Member[], drained?: Member): Promise<Leg[]> {
  const scale = new Scale(members);
  const loads: Load[] = [];
  for (const member of members)
    loads.push({ member, capacityBytes: 0, ...(await scale.weigh(member, ownedBy(member))) });
  const sample = loads.find(({ member }) => member === drained) ?? totalOf(loads);
  for (const load of loads)
    if (load.member !== drained) load.capacityBytes = load.bytes + (await scale.roomOf(load.member, sample));
  const total = totalOf(loads).bytes;
  const capacity = sum(loads.map(({ capacityBytes }) => capacityBytes));
  if (drained && total > capacity)
    throw tooLittleRoom('The other groups have', 1 - (total - capacity) / sample.bytes, 'Add a group');
  const lacks = loads.map(({ member, bytes, capacityBytes }) => ({
    member,
    bytes: (total * capacityBytes) / Math.max(1, capacity) - bytes,
  }));
  const takers = lacks
    .filter(({ member, bytes }) => member !== drained && (drained || bytes > 0))
    .sort((a, b) => b.bytes - a.bytes);
  const givers = lacks.filter(({ member, bytes }) =>
    drained ? member === drained : -bytes > TOLERANCE * total,
  );

  const legs: Leg[] = [];
  let detours = drained ? 0 : MAX_DETOURS;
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
        const [taker, weight, isBoundary] = [takers[0], scale.weightOf(record), !record.key.includes('\0')];
        // An open vector cannot be read, so it stays. Where it cannot, the move is refused in its name.
        if (isWithheld(record) && (from === undefined || (isBoundary && detours-- > 0))) {
          cutAt(record.key);
          [from, keptBytes] = [undefined, keptBytes - weight];
          continue;
        }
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

function tooLittleRoom(subject: string, part: number, advice: string): RdcdsError {
  return new RdcdsError(
    'QUOTA_EXCEEDED',
    `${subject} room for only about ${Math.floor(100 * part)}% of these objects, so nothing was moved. ${advice}, or free some space.`,
  );
}
