import { majority } from '@rdcds/protocol';
import { entryAt } from '../invariant.js';

export interface Membership {
  /** Nodes are numbered from 0. */
  id: number;
  nodes: number;
  quorum: number;
  /**
   * The operator accepts that what no disk holds any more is lost. The agreement of every node then
   * counts, however many are recovering, so the best log that is left becomes the cluster's.
   */
  acceptLoss?: boolean | undefined;
}

/**
 * The highest value that each node has vouched for (an index, a round, a tick, or 1 for a vote), and
 * the highest that a quorum has.
 *
 * A recovering node may contradict what it said before it lost its state. So a quorum must contain a
 * majority of intact nodes: then any two quorums share a node that was intact in both. It is not
 * enough for the intact nodes to meet every other quorum, because the nodes that two quorums share
 * can each be intact in one and recovering in the other.
 *
 * That weaker rule does apply when every node agrees, so that a cluster can outlive the loss of half
 * its disks. It fails only if a majority lose their state during one election.
 */
export class Tally {
  private readonly quorum: number;
  private readonly acceptLoss: boolean;
  private readonly all: number[];
  /** Kept apart, so that a late message from before a loss cannot vouch for one from after it. */
  private readonly intact: number[];

  constructor({ nodes, quorum, acceptLoss = false }: Membership) {
    this.acceptLoss = acceptLoss;
    this.quorum = quorum;
    this.all = new Array<number>(nodes).fill(0);
    this.intact = new Array<number>(nodes).fill(0);
  }

  get values(): readonly number[] {
    return this.all;
  }

  raise(node: number, value: number, recovering = false): void {
    this.all[node] = Math.max(entryAt(this.all, node), value);
    if (!recovering) this.intact[node] = Math.max(entryAt(this.intact, node), value);
  }

  lower(node: number, value: number): void {
    this.all[node] = Math.min(entryAt(this.all, node), value);
    this.intact[node] = Math.min(entryAt(this.intact, node), value);
  }

  agreed(): number {
    const nodes = this.all.length;
    const all = ranking(this.all);
    const intact = ranking(this.intact);
    return Math.max(
      Math.min(all(this.quorum), intact(majority(nodes))),
      this.acceptLoss ? all(nodes) : Math.min(all(nodes), intact(nodes - this.quorum + 1)),
    );
  }
}

/** Gives the highest value that `count` of the values reach. */
function ranking(values: readonly number[]): (count: number) => number {
  const sorted = values.toSorted((a, b) => b - a);
  return (count) => entryAt(sorted, count - 1);
}
