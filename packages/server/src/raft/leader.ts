import { invariant } from '../invariant.js';
import type { RaftLog } from './log.js';
import type { MessageOf } from './messages.js';
import type { Outbox } from './outbox.js';
import { Progress } from './progress.js';
import { type Membership, Tally } from './quorum.js';

/** Reads beyond this many are dropped, and their callers retry. */
const MAX_WAITING_READS = 65_536;

/** Read ids, by the node that asked. */
type Readers = Map<number, number[]>;

/** What a node does during one term as leader. */
export class Leader {
  private readonly id: number;
  private readonly progress = new Map<number, Progress>();
  private readonly matched: Tally;
  private readonly answeredRound: Tally;
  private readonly heardTick: Tally;
  private readonly openingIndex: number;
  private ticks = 0;
  private round = 0;
  private heartbeatDue = true;
  private lastHeartbeat = { tick: 0, commitIndex: 0 };
  private waiting: Readers = new Map();
  private waitingCount = 0;
  /** The reads that wait for a quorum to confirm this leader. Those that arrive meanwhile share the next round. */
  private confirming: { round: number; index: number; readers: Readers } | null = null;

  constructor(
    members: Membership,
    private readonly log: RaftLog,
    private readonly outbox: Outbox,
  ) {
    invariant(log.state.vote === members.id && log.stateIsDurable, 'a leader has durably voted for itself');
    this.id = members.id;
    this.matched = new Tally(members);
    this.answeredRound = new Tally(members);
    this.heardTick = new Tally(members);
    for (let node = 0; node < members.nodes; node++) {
      if (node !== members.id) this.progress.set(node, new Progress(node, log, outbox));
    }
    this.propose([new Uint8Array(0)]);
    this.openingIndex = log.last.index;
  }

  get matchIndexes(): readonly number[] {
    return [...this.matched.values];
  }

  get ticksWithoutQuorum(): number {
    return this.ticks - this.heardTick.agreed();
  }

  hasSentAllTo(node: number): boolean {
    return this.progress.get(node)?.hasBeenSentAll ?? false;
  }

  tick(heartbeatTicks: number): void {
    this.heardTick.raise(this.id, ++this.ticks);
    if (this.ticksToHeartbeat(heartbeatTicks) <= 0) this.heartbeatDue = true;
  }

  /** Heartbeats come twice as often while the log grows, since they also announce commits and reveal lost entries. */
  ticksToHeartbeat(heartbeatTicks: number): number {
    const isQuiet = this.lastHeartbeat.commitIndex === this.log.last.index;
    return this.lastHeartbeat.tick + Math.ceil(heartbeatTicks / (isQuiet ? 1 : 2)) - this.ticks;
  }

  propose(commands: readonly Uint8Array[], from: number = this.id): void {
    const { term } = this.log.state;
    const entries = commands.map((data) => ({ term, data }));
    this.log.append(this.log.last.index + 1, entries);
    this.progress.get(from)?.awaits(this.log.last.index);
  }

  read(from: number, ids: readonly number[]): void {
    if (this.waitingCount + ids.length > MAX_WAITING_READS) return;
    this.waitingCount += ids.length;
    const waiting = this.waiting.get(from) ?? [];
    for (const id of ids) waiting.push(id);
    this.waiting.set(from, waiting);
  }

  onAck(ack: MessageOf<'ack'>): void {
    if (ack.index > this.log.last.index) return;
    this.hear(ack);
    this.progress.get(ack.from)?.acknowledge(ack.index);
    this.match(ack.from, ack.index, ack.recovering);
  }

  onReject(rejection: MessageOf<'reject'>): void {
    this.hear(rejection);
    const follower = this.progress.get(rejection.from);
    if (!follower?.isCurrent(rejection)) return;
    const { index } = this.log.latestAgreement(rejection.hint);
    // The follower's log may have shrunk below what it once acknowledged.
    this.matched.lower(rejection.from, Math.min(index, rejection.hint.index));
    follower.rewind(index);
  }

  onPersisted(): void {
    this.match(this.id, this.log.durableIndex, false);
  }

  flush(): void {
    this.releaseReads();
    // Until its own entry commits, a leader does not know how far its predecessors committed.
    const index = this.log.commitIndex;
    if (this.waitingCount > 0 && !this.confirming && index >= this.openingIndex) {
      this.confirming = { round: this.round + 1, index, readers: this.waiting };
      this.waiting = new Map();
      this.waitingCount = 0;
      this.heartbeatDue = true;
    }
    if (this.heartbeatDue) {
      this.answeredRound.raise(this.id, ++this.round);
      this.lastHeartbeat = { tick: this.ticks, commitIndex: index };
    }
    for (const follower of this.progress.values()) follower.flush(this.round, this.heartbeatDue);
    this.heartbeatDue = false;
    // A cluster of one has nobody to wait for.
    if (this.progress.size === 0) this.releaseReads();
  }

  private hear({ from, round, recovering }: MessageOf<'ack' | 'reject'>): void {
    this.heardTick.raise(from, this.ticks, recovering);
    this.answeredRound.raise(from, round, recovering);
  }

  private match(node: number, index: number, recovering: boolean): void {
    this.matched.raise(node, index, recovering);
    if (index <= this.log.commitIndex) return;
    const agreed = this.matched.agreed();
    // Only an entry of this term commits by counting: one of an earlier term can be overwritten even if a quorum
    // has it.
    if (agreed >= this.openingIndex) this.log.commit(agreed);
  }

  private releaseReads(): void {
    if (!this.confirming || this.answeredRound.agreed() < this.confirming.round) return;
    const { index, readers } = this.confirming;
    this.confirming = null;
    for (const [node, ids] of readers) {
      if (node === this.id) this.outbox.releaseReads(ids, index);
      else this.outbox.send(node, { type: 'readable', ids, index });
    }
  }
}
