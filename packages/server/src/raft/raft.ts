// Consensus on one log. A node's term never falls, it votes once in a term, and no committed entry is
// overwritten. Nothing that relies on the disk is sent before it is durable. `quorum.ts` says whose word
// counts once nodes have lost their state.
import { MAX_NODES } from '@rdcds/coding/shares';
import { majority } from '@rdcds/protocol';
import { Follower } from './follower.js';
import { Leader } from './leader.js';
import { type Position, RaftLog, type RaftStorage, type SyncPoint } from './log.js';
import type { Message, MessageOf } from './messages.js';
import { Outbox, type Ready } from './outbox.js';
import { Ballot, isUpToDate, type Membership } from './quorum.js';

export interface RaftOptions extends Membership {
  storage: RaftStorage;
  /** The index of the last entry in the state machine. */
  applied: number;
  /** A follower campaigns after between 1 and 1.5 times this much silence from its leader. */
  electionTicks: number;
  /** The longest between two heartbeats. They come twice as often while the log grows. */
  heartbeatTicks: number;
  /** Uniform in [0, 1), and different after every restart. */
  random: () => number;
}

function checkOptions({ id, nodes, quorum, electionTicks, heartbeatTicks }: RaftOptions): void {
  checkRange('nodes', nodes, 1, MAX_NODES);
  checkRange('id', id, 0, nodes - 1);
  checkRange('quorum', quorum, majority(nodes), nodes);
  checkRange('heartbeatTicks', heartbeatTicks, 1, Math.floor((electionTicks - 1) / 2));
}

function checkRange(name: string, value: number, min: number, max: number): void {
  if (Number.isInteger(value) && value >= min && value <= max) return;
  throw new RangeError(`${name} must be an integer from ${min} to ${max}, got ${value}`);
}

/**
 * One node of a Raft group, without I/O or clocks. Its driver feeds it ticks, messages and requests,
 * then takes what there is to do from `ready()`. This class holds the changes of term and role.
 */
export class Raft {
  private readonly options: RaftOptions;
  private readonly log: RaftLog;
  private readonly outbox: Outbox;
  /** Null while no leader is known. */
  private role: Leader | Follower | null = null;
  private preVotes: Ballot | null = null;
  /** Stays open during the next pre-vote, so that voters with slow disks can still decide it. */
  private votes: Ballot | null = null;
  private silentTicks = 0;
  private ticksToCampaign = 0;

  constructor(options: RaftOptions) {
    checkOptions(options);
    this.options = options;
    this.log = new RaftLog(options.storage, options.applied);
    this.outbox = new Outbox(options.id, this.log);
    if (options.nodes > 1) this.postponeCampaign();
  }

  get leader(): number | null {
    return this.role instanceof Leader ? this.options.id : (this.role?.leader ?? null);
  }

  get term(): number {
    return this.log.state.term;
  }

  get commitIndex(): number {
    return this.log.commitIndex;
  }

  get recovering(): boolean {
    return this.log.state.recovering;
  }

  /** How much of the log each node durably holds. Empty except on the leader. */
  matchIndexes(): readonly number[] {
    return this.role instanceof Leader ? this.role.matchIndexes : [];
  }

  /** The driver may save up this many ticks, if it hands over those that are due before any other input. */
  get spareTicks(): number {
    const { heartbeatTicks } = this.options;
    if (this.role instanceof Leader) return this.role.ticksToHeartbeat(heartbeatTicks);
    // Just past the next heartbeat: a process that was paused must not take the whole pause for silence.
    return this.role ? heartbeatTicks + 2 - this.silentTicks : 1;
  }

  tick(): void {
    if (this.role instanceof Leader) {
      this.role.tick(this.options.heartbeatTicks);
      // Its pre-vote tells the followers that can still hear it that the post is vacant.
      if (this.role.ticksWithoutQuorum >= this.options.electionTicks) this.startPreVote();
      return;
    }
    this.silentTicks++;
    // Time spent waiting for this node's own disk says nothing about the election in progress.
    if (this.log.stateIsDurable && --this.ticksToCampaign <= 0) this.startPreVote();
  }

  step(message: Message): void {
    const { id, nodes } = this.options;
    if (message.to !== id || message.from === id || message.from >= nodes) return;
    if (message.term > this.term) this.enterTerm(message.term, null);
    if (message.term === this.term) this.dispatch(message);
    else if (message.type === 'append' || message.type === 'campaign') {
      this.outbox.send(message.from, { type: 'outdated' });
    }
  }

  /** False if no leader is known. The command may still be lost, or appended twice. */
  propose(data: Uint8Array): boolean {
    if (this.role instanceof Leader) this.role.propose([data]);
    else this.role?.propose(data);
    return this.role !== null;
  }

  /** False if no leader is known. The request may be lost. No other read may ever have had `id`. */
  readIndex(id: number): boolean {
    if (this.role instanceof Leader) this.role.read(this.options.id, [id]);
    else this.role?.read(id);
    return this.role !== null;
  }

  /** A hint that `node` is gone. A wrong one is harmless: the others refuse the pre-vote. */
  peerDown(node: number): void {
    if (!(this.role instanceof Follower) || this.role.leader !== node) return;
    const { id, nodes } = this.options;
    this.role = null;
    // The leader's successors take turns, so that they do not split the vote.
    this.ticksToCampaign = Math.min(this.ticksToCampaign, (id - node + nodes) % nodes);
  }

  /** Gives up the lead, and puts off the next campaign. It still follows and votes. */
  standAside(): void {
    if (this.options.nodes === 1) return;
    if (this.role instanceof Leader) this.role = null;
    this.preVotes = this.votes = null;
    this.postponeCampaign();
  }

  ready(): Ready {
    this.role?.flush();
    return this.outbox.drain();
  }

  /** Every write made before the `ready()` that gave `syncPoint` is durable. Call in order. */
  persisted(syncPoint: SyncPoint): void {
    this.log.persisted(syncPoint);
    if (this.role instanceof Leader) this.role.onPersisted();
    else this.settleBallots();
  }

  /** Drops the entries up to `index`, which must be applied. */
  compact(index: number): void {
    this.log.compact(index);
  }

  /** The state machine was replaced by one at this committed position. */
  restore(snapshot: Position): void {
    if (snapshot.term > this.term) this.enterTerm(snapshot.term, null);
    this.log.restore(snapshot);
    this.outbox.cancelSnapshot();
  }

  /**
   * Call once this node has applied a command that it first proposed after it lost its state. That
   * commit is later than every promise that it forgot, so its log and its term now cover them.
   */
  markRecovered(): void {
    if (this.recovering) this.log.save({ recovering: false });
  }

  private dispatch(message: Message): void {
    const leader = this.role instanceof Leader ? this.role : null;
    switch (message.type) {
      case 'campaign':
        if (message.preVote) this.onPreVoteRequest(message);
        else this.onVoteRequest(message);
        break;
      case 'vote':
        this.preVotes?.count(message);
        this.votes?.count(message);
        this.settleBallots();
        break;
      case 'append':
        if (!leader) this.follow(message.from).onAppend(message);
        break;
      case 'ack':
        leader?.onAck(message);
        break;
      case 'reject':
        leader?.onReject(message);
        break;
      case 'propose':
        leader?.propose(message.commands, message.from);
        break;
      case 'read':
        leader?.read(message.from, message.ids);
        break;
      case 'readable':
        this.outbox.releaseReads(message.ids, message.index);
        break;
    }
  }

  private onPreVoteRequest({ from, ballot, last }: MessageOf<'campaign'>): void {
    // A leader campaigns only after it has stepped down.
    this.peerDown(from);
    const { electionTicks, heartbeatTicks } = this.options;
    // The margin allows for the candidate's ticks being out of phase with this node's.
    const led =
      this.role instanceof Leader ||
      (this.role && this.silentTicks < electionTicks - Math.ceil(heartbeatTicks / 2));
    // A vote that is still on its way to the disk may yet elect someone.
    if (led || !this.log.stateIsDurable || !isUpToDate(last, this.log, this.options)) return;
    this.outbox.send(from, { type: 'vote', ballot, recovering: this.recovering });
  }

  private onVoteRequest({ from, ballot, last }: MessageOf<'campaign'>): void {
    const { vote } = this.log.state;
    if (this.role || (vote ?? from) !== from || !isUpToDate(last, this.log, this.options)) return;
    if (vote === null) this.log.save({ vote: from });
    this.preVotes = null;
    this.postponeCampaign();
    this.outbox.answer(from, { type: 'vote', ballot, recovering: this.recovering });
  }

  private startPreVote(): void {
    this.role = null;
    if (this.recovering && !this.options.acceptLoss) return;
    this.retrySoon();
    // A retry keeps its ballot, or answers slower than the retries would never count.
    this.preVotes ??= this.ballot(true);
    this.preVotes.canvass(this.log.last, this.outbox);
    this.settleBallots();
  }

  private startVote(): void {
    this.enterTerm(this.term + 1, this.options.id);
    this.retrySoon();
    this.votes = this.ballot(false);
    this.votes.canvass(this.log.last, this.outbox);
  }

  private ballot(preVote: boolean): Ballot {
    const { nodes, quorum, random } = this.options;
    // A candidate that may have forgotten its past can be trusted only if nobody knows better.
    return new Ballot({ ...this.options, quorum: this.recovering ? nodes : quorum }, preVote, random);
  }

  private settleBallots(): void {
    // The requests left before this node's own vote was durable, so the victory has to wait for it.
    if (this.votes?.won && this.log.stateIsDurable) {
      this.preVotes = this.votes = null;
      this.role = new Leader(this.options, this.log, this.outbox);
    } else if (this.preVotes?.won) this.startVote();
  }

  private follow(leader: number): Follower {
    this.preVotes = this.votes = null;
    this.silentTicks = 0;
    this.postponeCampaign();
    if (!(this.role instanceof Follower)) this.role = new Follower(leader, this.log, this.outbox);
    return this.role;
  }

  private enterTerm(term: number, vote: number | null): void {
    this.log.save({ term, vote });
    if (this.role instanceof Leader) this.postponeCampaign();
    this.role = this.preVotes = this.votes = null;
  }

  private postponeCampaign(): void {
    const { electionTicks, random } = this.options;
    this.ticksToCampaign = electionTicks + Math.floor((random() * electionTicks) / 2);
  }

  /** A pre-vote disturbs nobody, so a split or lost vote need not wait out a whole timeout. */
  private retrySoon(): void {
    const { electionTicks, heartbeatTicks, random } = this.options;
    this.ticksToCampaign = Math.ceil(heartbeatTicks / 2) + Math.floor((random() * electionTicks) / 4);
  }
}
