import type { RaftLog } from './log.js';
import type { MessageOf } from './messages.js';
import type { Outbox } from './outbox.js';
import type { Position } from './storage.js';
import { type Membership, Tally } from './tally.js';

/** One request for votes or pre-votes, and the count of those granted. */
export class Ballot {
  private readonly members: Membership;
  private readonly preVote: boolean;
  private readonly number: number;
  private readonly votes: Tally;

  constructor(members: Membership, preVote: boolean, random: () => number) {
    this.members = members;
    this.preVote = preVote;
    // The lowest bit keeps a pre-vote from ever passing for a vote.
    this.number = Math.floor(random() * 2 ** 48) * 2 + Number(preVote);
    this.votes = new Tally(members);
    this.votes.raise(members.id, 1);
  }

  get won(): boolean {
    return this.votes.agreed() > 0;
  }

  canvass(last: Position, outbox: Outbox): void {
    for (let node = 0; node < this.members.nodes; node++) {
      if (node === this.members.id) continue;
      outbox.send(node, { type: 'campaign', preVote: this.preVote, ballot: this.number, last });
    }
  }

  count(vote: MessageOf<'vote'>): void {
    if (vote.ballot === this.number) this.votes.raise(vote.from, 1, vote.recovering);
  }
}

/** Whether a log that ends at `last` has everything that this node must defend. */
export function isUpToDate(last: Position, log: RaftLog, { acceptLoss }: Membership): boolean {
  // A recovering node cannot campaign, so if it defended a longer log nobody might be electable.
  // The intact voters in every quorum defend the entries that it does not know to be committed.
  const own = log.state.recovering && !acceptLoss ? log.at(log.commitIndex) : log.last;
  return last.term > own.term || (last.term === own.term && last.index >= own.index);
}
