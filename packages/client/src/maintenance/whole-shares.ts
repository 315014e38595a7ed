import { shareColumns } from '@rdcds/coding';
import { fieldOf, type StripeRange } from '@rdcds/protocol';
import { asFault } from '../cluster/faults.js';
import { Roster } from '../cluster/roster.js';
import type { Fetched, ShareSource } from '../reads/share-source.js';

export interface WholeShares {
  /** By node. Undefined where a node is out, or was found wrong. */
  shares: (Uint8Array | undefined)[];
  /** Whether those agree, with enough of them to spare for the source's level. */
  consistent: boolean;
  /** The node whose share disagreed with all the rest. It is now marked for repair. */
  wrong: number | undefined;
  release(): void;
}

/**
 * Fetches one segment's whole share from every node that can serve it, and checks them against each other.
 */
export async function fetchWholeShares(source: ShareSource, range: StripeRange): Promise<WholeShares> {
  const { cluster, coder } = source.parts;
  const fetched = await fetchAll(source, range);
  const shares = cluster.urls.map((_, node) => fetched.get(node)?.bytes);
  const check = coder.codec(fieldOf(source.record)).crossCheck(shares, range.stripes);
  const wrong = fetched.size > cluster.shape.readThreshold + source.verify ? check.wrong : undefined;
  if (wrong !== undefined) {
    shares[wrong] = undefined;
    await source.condemn(wrong);
  }
  const release = (): void => {
    for (const chunk of fetched.values()) chunk.release();
  };
  return { shares, consistent: check.consistent || wrong !== undefined, wrong, release };
}

async function fetchAll(source: ShareSource, range: StripeRange): Promise<Map<number, Fetched>> {
  const { cluster } = source.parts;
  const { shape } = cluster;
  const roster = new Roster(cluster, source.task, source.need, range.stripes, source.lacking);
  const fetched = new Map<number, Fetched>();
  while (fetched.size < shape.readThreshold + source.verify) {
    const dropouts = await roster.dropouts();
    const fetches = cluster.urls.map(async (_, node) => {
      if (dropouts.has(node) || fetched.has(node)) return;
      try {
        fetched.set(node, await source.fetch(node, range, [[0, shareColumns(shape, node)]]));
      } catch (error) {
        roster.exclude(node, asFault(error));
      }
    });
    await Promise.all(fetches);
  }
  return fetched;
}
