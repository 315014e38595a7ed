import type { RaftLog, SyncPoint } from './log.js';
import type { Body, Message } from './messages.js';

export interface Ready {
  /** May go at once: a leader's appends travel while its own disk syncs. */
  send: Message[];
  /** To be sent once every write so far is durable. */
  sendWhenDurable: Message[];
  /** To be passed to `persisted` at that moment. */
  syncPoint: SyncPoint;
  /** When false, `persisted` may be skipped. */
  needsSync: boolean;
  /** Each read is linearizable once the entry at its index is applied. */
  reads: { id: number; index: number }[];
  /** The node to fetch a snapshot from. Repeats with its heartbeats while one is needed. */
  snapshotFrom: number | null;
}

/** Collects a node's output, sorted by what has to be durable first. */
export class Outbox {
  private readonly id: number;
  private readonly log: RaftLog;
  private immediate: Message[] = [];
  private heldBack: Message[] = [];
  private reads: Ready['reads'] = [];
  private snapshotFrom: number | null = null;

  constructor(id: number, log: RaftLog) {
    this.id = id;
    this.log = log;
  }

  /** For a message that promises nothing about this node's disk. */
  send(to: number, body: Body): void {
    this.immediate.push(this.address(to, body));
  }

  /** For a message that relies on the term and the vote, but not on recent entries. */
  answer(to: number, body: Body): void {
    if (this.log.stateIsDurable) this.send(to, body);
    else this.sendWhenDurable(to, body);
  }

  sendWhenDurable(to: number, body: Body): void {
    this.heldBack.push(this.address(to, body));
  }

  releaseReads(ids: readonly number[], index: number): void {
    for (const id of ids) this.reads.push({ id, index });
  }

  requestSnapshot(from: number): void {
    this.snapshotFrom = from;
  }

  cancelSnapshot(): void {
    this.snapshotFrom = null;
  }

  drain(): Ready {
    const needsSync = this.log.written || this.heldBack.length > 0;
    const ready = {
      send: this.immediate,
      sendWhenDurable: this.heldBack,
      syncPoint: this.log.issueSyncPoint(),
      needsSync,
      reads: this.reads,
      snapshotFrom: this.snapshotFrom,
    };
    this.immediate = [];
    this.heldBack = [];
    this.reads = [];
    this.snapshotFrom = null;
    return ready;
  }

  private address(to: number, body: Body): Message {
    return { from: this.id, to, term: this.log.state.term, ...body };
  }
}
