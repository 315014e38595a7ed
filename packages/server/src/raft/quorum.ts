// Counts who agrees, in an election and on a commit. Any two decisions must share a node that remembers both.
import { majority } from '@rdcds/protocol';
import { entryAt } from '../invariant.js';
import type { Position, RaftLog } from './log.js';
import type { MessageOf } from './messages.js';
import type { Outbox } from './outbox.js';

export interface Membership {
  /** Nodes are numbered from 0. */
  id: number;
  nodes: number;
  quorum: number;
  /**
   * The operator accepts the loss of whatever no disk holds any more. The agreement of all nodes then suffices,
   * however many are recovering, so the best log that is left becomes the cluster's.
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
  /**
   * The values sent while not recovering. A delayed message from before a disk loss must not back one from after it.
   */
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

/** Returns a function that gives the highest value which at least `count` of the values reach. */
function ranking(values: readonly number[]): (count: number) => number {
  const sorted = values.toSorted((a, b) => b - a);
  return (count) => entryAt(sorted, count - 1);
}

/** One request for votes or pre-votes, and the count of those granted. */
export class Ballot {
  private readonly number: number;
  private readonly votes: Tally;

  constructor(
    private readonly members: Membership,
    private readonly preVote: boolean,
    random: () => number,
  ) {
    // The lowest bit keeps a pre-vote from ever passing for a vote.
    this.number = Math.floor(random() * 2 ** 48) * 2 + Number(preVote);
    this.votes = new Tally(members);
    this.votes.raise(members.id, 1);
  }

  get won(): boolean {
    return this.votes.agreed() > 0;
  }

  requestVotes(last: Position, outbox: Outbox): void {
    for (let node = 0; node < this.members.nodes; node++) {
      if (node === this.members.id) continue;
      outbox.send(node, { type: 'campaign', preVote: this.preVote, ballot: this.number, last });
    }
  }

  count(vote: MessageOf<'vote'>): void {
    if (vote.ballot === this.number) this.votes.raise(vote.from, 1, vote.recovering);
  }
}

/** Whether a candidate whose log ends at `last` has every entry that this node must protect with its vote. */
export function isUpToDate(last: Position, log: RaftLog, { acceptLoss }: Membership): boolean {
  // A recovering node protects only the entries that it knows are committed. It cannot campaign, so if it insisted
  // on its longer log, no node might be electable. The intact voters in every quorum protect the other entries.
  const own = log.state.recovering && !acceptLoss ? log.at(log.commitIndex) : log.last;
  return last.term > own.term || (last.term === own.term && last.index >= own.index);
}
