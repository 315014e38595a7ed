import { type Columns, shareColumns } from '@rdcds/coding';
import { fieldOf, type StripeRange } from '@rdcds/protocol';
import type { ObjectShares } from './object-shares.js';
import { SegmentFetch } from './segment-fetch.js';

export interface WholeShares {
  /** By node. Undefined where a node is out, or was found wrong. */
  byNode: (Uint8Array | undefined)[];
  /** Whether the shares in `byNode` agree. */
  isConsistent: boolean;
  /** The node whose share disagreed with all the rest. It is now marked for repair. */
  wrong: number | undefined;
  release(): void;
}

/** For repair and scrub: fetches one segment's whole share from every node that can serve it, and compares them. */
export async function fetchWholeShares(shares: ObjectShares, range: StripeRange): Promise<WholeShares> {
  const { cluster, coder } = shares.context;
  const { shape } = cluster;
  const fetch = new SegmentFetch(shares, range, () => shares.requirement);
  const wholeSharesOf = (isWanted: (node: number) => boolean): Columns[] =>
    cluster.urls.map((_, node) => (isWanted(node) ? [[0, shareColumns(shape, node)]] : []));
  const countFetched = (): number => fetch.received.filter((chunks) => chunks.length > 0).length;
  for (;;) {
    const dropouts = await fetch.dropouts.choose();
    await fetch.fetchMissing(
      wholeSharesOf((node) => !dropouts.has(node)),
      false,
    );
    if (countFetched() >= shape.readThreshold + shares.levelWithout(dropouts)) break;
  }
  const byNode = fetch.received.map(([chunk]) => chunk?.bytes);
  const check = coder.codec(fieldOf(shares.record)).crossCheck(byNode, range.stripes);
  // A share is blamed only if the rest are enough to pass a check without it.
  const wrong = countFetched() > shape.readThreshold + shares.maxLiars ? check.wrong : undefined;
  if (wrong !== undefined) {
    byNode[wrong] = undefined;
    await shares.condemn(wrong);
  }
  return {
    byNode,
    isConsistent: check.consistent || wrong !== undefined,
    wrong,
    release: () => fetch.release(),
  };
}
