import type { RaftLog, SyncPoint } from './log.js';
import type { Body, Message } from './messages.js';

export interface Ready {
  /** These may be sent at once, so a leader's appends travel while its own disk syncs. */
  send: Message[];
  /** These may be sent only once every write so far is durable. */
  sendWhenDurable: Message[];
  /** The driver passes this to `persisted` once every write so far is durable. */
  syncPoint: SyncPoint;
  /** When false, `persisted` may be skipped. */
  needsSync: boolean;
  /** Each read is linearizable once the entry at its index is applied. */
  reads: { id: number; index: number }[];
  /** The node to fetch a snapshot from. It is set again with each of that node's heartbeats while one is needed. */
  snapshotFrom: number | null;
}

/** Collects a node's outgoing messages, and holds back those that must wait for the disk. */
export class Outbox {
  private immediate: Message[] = [];
  private heldBack: Message[] = [];
  private reads: Ready['reads'] = [];
  private snapshotFrom: number | null = null;

  constructor(
    private readonly id: number,
    private readonly log: RaftLog,
  ) {}

  /** Sends a message that promises nothing about this node's disk. */
  send(to: number, body: Body): void {
    this.immediate.push(this.address(to, body));
  }

  /** Sends a message once the term and the vote are durable. It does not wait for recent entries. */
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
