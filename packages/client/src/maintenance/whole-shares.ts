import { shareColumns } from '@rdcds/coding';
import { fieldOf, Refusal, type StripeRange } from '@rdcds/protocol';
import type { Cluster } from '../cluster/cluster.js';
import { asFault } from '../cluster/faults.js';
import { Roster } from '../cluster/roster.js';
import type { Fetched, ObjectReader, ReaderParts } from '../reads/object-reader.js';
import type { Task } from '../task.js';

export interface WholeShares {
  /** By node. Undefined where a node is out, or was found wrong. */
  shares: (Uint8Array | undefined)[];
  /** Whether those agree, as far as their redundancy can tell. */
  consistent: boolean;
  /** The node whose share disagreed with all the rest. It is now marked for repair. */
  wrong: number | undefined;
  release(): void;
}

/**
 * Fetches one segment's whole share from every node that can serve it, and checks them against each other.
 */
export async function fetchWholeShares(
  { cluster, coder }: Pick<ReaderParts, 'cluster' | 'coder'>,
  task: Task,
  reader: ObjectReader,
  range: StripeRange,
): Promise<WholeShares> {
  const fetched = await fetchAll(cluster, task, reader, range);
  const shares = cluster.urls.map((_, node) => fetched.get(node)?.bytes);
  const { consistent, wrong } = coder.codec(fieldOf(reader.record)).crossCheck(shares, range.stripes);
  if (wrong !== undefined) {
    shares[wrong] = undefined;
    reader.lacking.set(wrong, new Refusal('DAMAGED', 'its share disagrees with the others'));
    const { key, created } = reader.record;
    await cluster.call(wrong, 'condemn', { key, created, discard: false }).catch(asFault);
  }
  const release = (): void => {
    for (const chunk of fetched.values()) chunk.release();
  };
  return { shares, consistent: consistent || wrong !== undefined, wrong, release };
}

async function fetchAll(
  cluster: Cluster,
  task: Task,
  reader: ObjectReader,
  range: StripeRange,
): Promise<Map<number, Fetched>> {
  const { shape } = cluster;
  const roster = new Roster(cluster, task, reader.need, range.stripes, reader.lacking);
  const fetched = new Map<number, Fetched>();
  while (fetched.size < shape.readThreshold) {
    const dropouts = await roster.dropouts();
    const fetches = cluster.urls.map(async (_, node) => {
      if (dropouts.has(node) || fetched.has(node)) return;
      try {
        fetched.set(node, await reader.fetch(node, range, [[0, shareColumns(shape, node)]]));
      } catch (error) {
        roster.exclude(node, asFault(error));
      }
    });
    await Promise.all(fetches);
  }
  return fetched;
}
