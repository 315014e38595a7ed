// Whether objects fit into a group. It is an estimate from the listings and the nodes' free space, in bytes of objects.
import { planUpdate, type Shape } from '@rdcds/coding';
import { foldingHeadroom, type KeyRange, type ObjectRecord, RdcdsError } from '@rdcds/protocol';
import { askEveryNode } from '../status.js';
import { recordsIn } from './mover.js';
import type { Member } from './router.js';

export interface Weight {
  bytes: number;
  /** Those of them that need less room, since they are stored without noise. */
  compactBytes: number;
}

export class Scale {
  /** One unit for all its groups, so that an object weighs the same wherever it is. */
  private readonly leastBytes: number;

  constructor(members: readonly Member[]) {
    this.leastBytes = Math.max(...members.map(({ session }) => session.coder.layout.stripeBytes));
  }

  weightOf({ size }: ObjectRecord): number {
    return Math.max(size, this.leastBytes);
  }

  async weigh(member: Member, ranges: readonly KeyRange[]): Promise<Weight> {
    const weight = { bytes: 0, compactBytes: 0 };
    for (const range of ranges) {
      for await (const record of recordsIn(member, range)) {
        weight.bytes += this.weightOf(record);
        if (record.masked) weight.compactBytes += record.size;
      }
    }
    return weight;
  }

  /** What it could take of objects mixed like `sample`, until the first of its nodes is full. */
  async roomOf(member: Member, sample: Weight): Promise<number> {
    const { cluster, coder } = member.session;
    const { shape } = cluster;
    const { answers } = await askEveryNode(cluster);
    const compactPart = sample.compactBytes / Math.max(1, sample.bytes);
    const [full, compact] = [costsOf(shape, shape.slack), costsOf(shape, 0)];
    const rooms = answers.flatMap((answer, node) => {
      const cost = (1 - compactPart) * (full[node] ?? 0) + compactPart * (compact[node] ?? 0);
      if (!answer || cost === 0) return [];
      const { quotaBytes, usedBytes, details } = answer;
      const keptBytes = usedBytes + foldingHeadroom(shape, coder.layout, node, quotaBytes);
      return Math.min((quotaBytes ?? Number.POSITIVE_INFINITY) - keptBytes, details?.freeBytes ?? 0) / cost;
    });
    if (rooms.length === 0)
      throw new RdcdsError(
        'UNAVAILABLE',
        `No node of group ${member.table?.group ?? 1} says how full it is.`,
      );
    // The copies that a stopped move left are used again, or freed.
    const copies = await this.weigh(member, member.table?.incoming ?? []);
    return Math.max(0, Math.min(...rooms) + copies.bytes);
  }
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
