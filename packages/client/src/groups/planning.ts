// Which ranges to move where, so that each group is about as full as the others, or one is empty. It walks the
// listings, and keeps nothing of them.
import { isWithheld, type KeyRange, overlapOf, RdcdsError } from '@rdcds/protocol';
import { type Group, ownedBy } from './group.js';
import { recordsIn } from './mover.js';
import { SpaceEstimator, sum, totalOf, type Weight } from './room.js';

/** A group keeps its keys unless it holds more than its due by this fraction of the whole store. */
const TOLERANCE = 0.02;
/** A balance moves keys around at most this many open vectors, since each adds two ranges to both groups' tables. */
const MAX_DETOURS = 50;

export interface RangeMove extends KeyRange {
  source: Group;
  target: Group;
}

interface Load extends Weight {
  group: Group;
  /** What it could hold in all. */
  capacityBytes: number;
}

/** Throws unless the range fits, since a target that ran full on the way would refuse changes to its own keys too. */
export async function planMove(
  groups: readonly Group[],
  target: Group,
  range: KeyRange,
): Promise<RangeMove[]> {
  const moves = groups
    .filter((source) => source !== target)
    .flatMap((source) =>
      ownedBy(source).flatMap((owned) => {
        const overlap = overlapOf(owned, range);
        return overlap ? { ...overlap, source, target } : [];
      }),
    );
  const estimator = new SpaceEstimator([target]);
  const weights: Weight[] = [];
  for (const move of moves) weights.push(await estimator.weigh(move.source, [move]));
  const load = totalOf(weights);
  const roomBytes = load.bytes > 0 ? await estimator.roomOf(target, load) : 0;
  if (load.bytes <= roomBytes) return moves;
  throw tooLittleRoom(`Group ${target.table?.group} has`, roomBytes / load.bytes, 'Move fewer keys');
}

/** Plans moves after which all groups are about equally full. With `drained`, that group gives up all its keys instead. */
export async function planBalance(groups: readonly Group[], drained?: Group): Promise<RangeMove[]> {
  const estimator = new SpaceEstimator(groups);
  const loads: Load[] = [];
  for (const group of groups)
    loads.push({ group, capacityBytes: 0, ...(await estimator.weigh(group, ownedBy(group))) });
  const sample = loads.find(({ group }) => group === drained) ?? totalOf(loads);
  for (const load of loads)
    if (load.group !== drained)
      load.capacityBytes = load.bytes + (await estimator.roomOf(load.group, sample));
  const total = totalOf(loads).bytes;
  const capacity = sum(loads.map(({ capacityBytes }) => capacityBytes));
  if (drained && total > capacity)
    throw tooLittleRoom('The other groups have', 1 - (total - capacity) / sample.bytes, 'Add a group');
  const lacks = loads.map(({ group, bytes, capacityBytes }) => ({
    group,
    bytes: (total * capacityBytes) / Math.max(1, capacity) - bytes,
  }));
  const takers = lacks
    .filter(({ group, bytes }) => group !== drained && (drained || bytes > 0))
    .sort((a, b) => b.bytes - a.bytes);
  const givers = lacks.filter(({ group, bytes }) =>
    drained ? group === drained : -bytes > TOLERANCE * total,
  );

  const moves: RangeMove[] = [];
  let detours = drained ? 0 : MAX_DETOURS;
  for (const { group: source, bytes: lack } of givers) {
    let keptBytes = drained ? 0 : (loads.find(({ group }) => group === source)?.bytes ?? 0) + lack;
    for (const range of ownedBy(source)) {
      // The source keeps its first keys, up to its due. The rest is cut into one run of keys for each taker in turn.
      let from = keptBytes > 0 ? undefined : range.from;
      const cutAt = (until: string | null): void => {
        const target = takers[0]?.group;
        if (from !== undefined && from !== until && target) moves.push({ source, target, from, until });
      };
      for await (const record of recordsIn(source, range)) {
        const [taker, weight, isBoundary] = [
          takers[0],
          estimator.weightOf(record),
          !record.key.includes('\0'),
        ];
        // An open vector with a minimum cannot be read, so the run is cut around it. If that is not allowed, it stays in the
        // plan, and the move is then refused with an error that names it.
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
  return moves;
}

function tooLittleRoom(subject: string, part: number, advice: string): RdcdsError {
  return new RdcdsError(
    'QUOTA_EXCEEDED',
    `${subject} room for only about ${Math.floor(100 * part)}% of these objects, so nothing was moved. ${advice}, or free some space.`,
  );
}
