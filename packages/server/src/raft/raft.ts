// Consensus on one log. A node's term never falls, it votes once in a term, and no committed entry is overwritten.
// Nothing that relies on the disk is sent before it is durable. `quorum.ts` says which nodes' votes and
// acknowledgements suffice once some have lost their state.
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
  /** The longest time between two heartbeats. They come twice as often while the log grows. */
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
 * One node of a Raft cluster, without I/O or clocks. Its driver feeds it ticks, messages and requests, and then
 * takes the resulting work from `ready()`. This class handles the changes of term and role.
 */
export class Raft {
  private readonly log: RaftLog;
  private readonly outbox: Outbox;
  /** Null while no leader is known. */
  private role: Leader | Follower | null = null;
  private preVotes: Ballot | null = null;
  /** The election stays open during the next pre-vote, so that late votes from slow disks can still win it. */
  private votes: Ballot | null = null;
  private silentTicks = 0;
  private ticksToCampaign = 0;

  constructor(private readonly options: RaftOptions) {
    checkOptions(options);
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

  /** How many ticks the driver may sleep through. It must deliver the ticks that are due before any other input. */
  get spareTicks(): number {
    const { heartbeatTicks } = this.options;
    if (this.role instanceof Leader) return this.role.ticksToHeartbeat(heartbeatTicks);
    // A follower sleeps only until just after the next heartbeat is due, so a pause of its own is not taken for
    // silence.
    return this.role ? heartbeatTicks + 2 - this.silentTicks : 1;
  }

  tick(): void {
    if (this.role instanceof Leader) {
      this.role.tick(this.options.heartbeatTicks);
      // The leader steps down. Its pre-vote tells the followers that can still hear it that there is no leader.
      if (this.role.ticksWithoutQuorum >= this.options.electionTicks) this.startPreVote();
      return;
    }
    this.silentTicks++;
    // The election timer stands still while this node waits for its own disk.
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

  /** Returns false if no leader is known. Even after true, the command may be lost or appended twice. */
  propose(data: Uint8Array): boolean {
    if (this.role instanceof Leader) this.role.propose([data]);
    else this.role?.propose(data);
    return this.role !== null;
  }

  /** Asks for a read's index. Returns false if no leader is known. The request may be lost, and `id` must be unique. */
  readIndex(id: number): boolean {
    if (this.role instanceof Leader) this.role.read(this.options.id, [id]);
    else this.role?.read(id);
    return this.role !== null;
  }

  /** Takes a hint that `node` is down, and campaigns early if it led. A wrong hint is harmless: the pre-vote fails. */
  peerDown(node: number): void {
    if (!(this.role instanceof Follower) || this.role.leader !== node) return;
    const { id, nodes } = this.options;
    this.role = null;
    // The nodes after the leader wait one tick more each, so that they do not split the vote.
    this.ticksToCampaign = Math.min(this.ticksToCampaign, (id - node + nodes) % nodes);
  }

  /** Steps down as leader, and postpones the next campaign. The node still follows and votes. */
  standAside(): void {
    if (this.options.nodes === 1) return;
    if (this.role instanceof Leader) this.role = null;
    this.preVotes = this.votes = null;
    this.postponeCampaign();
  }

  /** Steps down in favour of `node`, unless that lags. If the message is lost, an ordinary election follows. */
  handOver(node: number): boolean {
    if (!(this.role instanceof Leader) || !this.role.hasSentAllTo(node)) return false;
    this.standAside();
    this.outbox.send(node, { type: 'succeed' });
    return true;
  }

  ready(): Ready {
    this.role?.flush();
    return this.outbox.drain();
  }

  /** Reports that all writes before the `ready()` that gave `syncPoint` are durable. Calls must come in order. */
  persisted(syncPoint: SyncPoint): void {
    this.log.persisted(syncPoint);
    if (this.role instanceof Leader) this.role.onPersisted();
    else this.settleBallots();
  }

  /** Drops the entries up to `index`, which must be applied. */
  compact(index: number): void {
    this.log.compact(index);
  }

  /** Reports that the state machine was replaced by a snapshot at this committed position. */
  restore(snapshot: Position): void {
    if (snapshot.term > this.term) this.enterTerm(snapshot.term, null);
    this.log.restore(snapshot);
    this.outbox.cancelSnapshot();
  }

  /** Begins recovery, since this node has turned out to lack entries that it once had. It may have forgotten votes too. */
  markRecovering(): void {
    this.standAside();
    this.log.save({ recovering: true });
  }

  /**
   * Ends recovery. Call it once this node has applied a command that it first proposed after it lost its state.
   * That commit is later than every promise that the node forgot, so its log and its term now cover them.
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
      case 'succeed':
        // The others would refuse a pre-vote, since they have just heard from a leader.
        if (this.leader === message.from && !this.recovering) this.startVote();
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
    // If the candidate is this node's leader, it must have stepped down.
    this.peerDown(from);
    const { electionTicks, heartbeatTicks } = this.options;
    // The margin allows for the candidate's ticks being out of phase with this node's.
    const led =
      this.role instanceof Leader ||
      (this.role && this.silentTicks < electionTicks - Math.ceil(heartbeatTicks / 2));
    // This node's last vote may not be durable yet, and may still elect a leader, so no pre-vote is granted
    // meanwhile.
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
    // A retry reuses its ballot, or answers that take longer than the retry interval would never count.
    this.preVotes ??= this.ballot(true);
    this.preVotes.requestVotes(this.log.last, this.outbox);
    this.settleBallots();
  }

  private startVote(): void {
    this.enterTerm(this.term + 1, this.options.id);
    this.retrySoon();
    this.votes = this.ballot(false);
    this.votes.requestVotes(this.log.last, this.outbox);
  }

  private ballot(preVote: boolean): Ballot {
    const { nodes, quorum, random } = this.options;
    // A recovering candidate may have forgotten entries, so it needs every node's vote.
    return new Ballot({ ...this.options, quorum: this.recovering ? nodes : quorum }, preVote, random);
  }

  private settleBallots(): void {
    // The vote requests were sent before this node's own vote was durable, so it may not lead until that vote is.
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

  /** A pre-vote disturbs no other node, so after a split or lost vote the retry need not wait a whole timeout. */
  private retrySoon(): void {
    const { electionTicks, heartbeatTicks, random } = this.options;
    this.ticksToCampaign = Math.ceil(heartbeatTicks / 2) + Math.floor((random() * electionTicks) / 4);
  }
}
