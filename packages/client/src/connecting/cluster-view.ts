// Every reply tells the cluster's epoch, format and leader as that node sees them. A client acts on these, so it must not
// take them from one node: a false epoch would make every change expire, and a false leader would draw all commits to
// the liar.
import { FIRST_FORMAT, type NodeView } from '@rdcds/protocol';

export interface ClusterView {
  epoch: number;
  format: number;
  leader: number | null;
  /** The cluster is one group of a larger store. */
  isGroup: boolean;
}

export const NOTHING_HEARD: ClusterView = { epoch: 0, format: FIRST_FORMAT, leader: null, isGroup: false };

/** Takes each value only if more than `liars` nodes support it, or all nodes if so few have answered. */
export function agreedView(views: readonly NodeView[], liars: number): ClusterView {
  const needed = Math.min(liars + 1, views.length);
  const reachedByEnough = (field: (view: NodeView) => number): number =>
    views.map(field).sort((a, b) => b - a)[needed - 1] as number;
  const hasAgreedLeader = ({ leader }: NodeView): boolean =>
    leader !== null && views.filter((other) => other.leader === leader).length >= needed;
  const newestFirst = views.toSorted((a, b) => b.applied - a.applied);
  return {
    epoch: reachedByEnough(({ epoch }) => epoch),
    format: reachedByEnough(({ format }) => format ?? FIRST_FORMAT),
    leader: newestFirst.find(hasAgreedLeader)?.leader ?? null,
    // One node's word is enough here. If it is false, the client only makes a look-up that it could have spared.
    isGroup: views.some(({ group }) => group !== undefined),
  };
}

/** Whether a node's new view could change the agreed one. Most replies only repeat the last. */
export function hasChanged(last: NodeView | undefined, { epoch, format, leader, group }: NodeView): boolean {
  return last?.epoch !== epoch || last.format !== format || last.leader !== leader || last.group !== group;
}
