// Whether objects fit into a group. It is an estimate from the listings and the nodes' free space, in bytes of objects.
import { planUpdate, type Shape } from '@rdcds/coding';
import {
  foldingHeadroom,
  holdingsOf,
  type KeyRange,
  type ObjectRecord,
  RdcdsError,
  SINCE_FORMAT,
} from '@rdcds/protocol';
import { askEveryNode } from '../upkeep/status.js';
import { awaitFreeing } from '../upkeep/superseded.js';
import type { Group } from './group.js';
import { recordsIn } from './mover.js';

/** Under a steady stream of deletes there is always more to free, so the wait must end by itself. */
const ROOM_WAIT_EPOCHS = 10;

export interface Weight {
  bytes: number;
  /** How many of `bytes` are in compact objects, which need less room. */
  compactBytes: number;
}

export class SpaceEstimator {
  /** A small object still takes a whole stripe. The largest of any group is used, so that it weighs the same everywhere. */
  private readonly leastBytes: number;

  constructor(groups: readonly Group[]) {
    this.leastBytes = Math.max(...groups.map(({ client }) => client.coder.layout.stripeBytes));
  }

  weightOf({ size }: ObjectRecord): number {
    return Math.max(size, this.leastBytes);
  }

  async weigh(
    group: Group,
    ranges: readonly KeyRange[],
    counts?: (record: ObjectRecord) => boolean,
  ): Promise<Weight> {
    const weight = { bytes: 0, compactBytes: 0 };
    for (const range of ranges) {
      for (const space of [undefined, 'version'] as const) {
        for await (const record of recordsIn(group, range, space)) {
          if (counts?.(record) === false) continue;
          weight.bytes += this.weightOf(record);
          if (record.masked) weight.compactBytes += record.size;
        }
      }
    }
    return weight;
  }

  /** How many more bytes of objects the group can take before a node is full, if as many of them are compact as in `sample`. */
  async roomOf(group: Group, sample: Weight): Promise<number> {
    const { cluster, coder } = group.client;
    const { shape } = cluster;
    const { answers } = await askEveryNode(cluster);
    const compactPart = sample.compactBytes / Math.max(1, sample.bytes);
    const [full, compact] = [costsOf(shape, shape.slack), costsOf(shape, 0)];
    const rooms = answers.flatMap((answer, node) => {
      const cost = (1 - compactPart) * (full[node] ?? 0) + compactPart * (compact[node] ?? 0);
      if (!answer || cost === 0) return [];
      const { quotaBytes, usedBytes, details } = answer;
      const keptBytes = usedBytes + foldingHeadroom(shape, coder.layout, node, quotaBytes);
      return Math.min((quotaBytes ?? Number.POSITIVE_INFINITY) - keptBytes, details.freeBytes ?? 0) / cost;
    });
    if (rooms.length === 0)
      throw new RdcdsError('UNAVAILABLE', `No node of group ${group.table?.group ?? 1} says how full it is.`);
    // What a group holds of other groups' keys is left from a move, and is used again or freed, unless a lock keeps it.
    const { table } = group;
    const foreign = table ? holdingsOf(table).filter(({ owner }) => owner !== table.group) : [];
    const leftovers = await this.weigh(group, foreign, ({ lock }) => lock?.retention?.mode !== 'compliance');
    return Math.max(0, Math.min(...rooms) + leftovers.bytes);
  }
}

/** Waits for the room of what has just been deleted or moved away, which the nodes give back a few epochs later. */
export async function awaitRoom(
  { client: { cluster, catalog } }: Group,
  signal: AbortSignal | undefined,
): Promise<void> {
  if (!catalog.hasFormat(SINCE_FORMAT.upkeep)) return;
  const { version: deletedBefore } = await catalog.ask('ranges', null);
  const nodes = cluster.nodesOutside(new Set(cluster.suspects.keys()));
  await awaitFreeing(
    cluster,
    nodes,
    { deletedBefore, changedThrough: 0 },
    { epochs: ROOM_WAIT_EPOCHS, signal },
  );
}

export function totalOf(weights: readonly Weight[]): Weight {
  return {
    bytes: sum(weights.map(({ bytes }) => bytes)),
    compactBytes: sum(weights.map(({ compactBytes }) => compactBytes)),
  };
}

export function sum(values: readonly number[]): number {
  return values.reduce((total, value) => total + value, 0);
}

/** The bytes that each node stores for one byte of an object. */
function costsOf(shape: Shape, secrecy: number): number[] {
  const { columns } = planUpdate(shape, new Set(), secrecy);
  return columns.map((runs) => sum(runs.map(([, count]) => count)) / shape.stripeSymbols);
}
