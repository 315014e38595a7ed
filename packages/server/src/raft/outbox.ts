import type { Body, Message } from './messages.js';
import type { Receipt, Store } from './store.js';

export interface Ready {
  /** May go at once: a leader's appends travel while its own disk syncs. */
  send: Message[];
  /** To be sent once every write so far is durable. */
  sendWhenDurable: Message[];
  /** To be passed to `persisted` at that moment. */
  receipt: Receipt;
  /** When false, `persisted` may be skipped. */
  needsSync: boolean;
  /** Each read is linearizable once the entry at its index is applied. */
  reads: { id: number; index: number }[];
  /** The node to fetch a snapshot from. Repeats with its heartbeats while one is needed. */
  snapshotFrom: number | null;
}

/** Collects a node's output, sorted by what has to be durable first. */
export class Outbox {
  readonly #id: number;
  readonly #store: Store;
  #send: Message[] = [];
  #sendWhenDurable: Message[] = [];
  #reads: Ready['reads'] = [];
  #snapshotFrom: number | null = null;

  constructor(id: number, store: Store) {
    this.#id = id;
    this.#store = store;
  }

  /** For a message that promises nothing about this node's disk. */
  send(to: number, body: Body): void {
    this.#send.push(this.#address(to, body));
  }

  /** For a message that relies on the term and the vote, but not on recent entries. */
  answer(to: number, body: Body): void {
    if (this.#store.stateIsDurable) this.send(to, body);
    else this.sendWhenDurable(to, body);
  }

  sendWhenDurable(to: number, body: Body): void {
    this.#sendWhenDurable.push(this.#address(to, body));
  }

  releaseReads(ids: readonly number[], index: number): void {
    for (const id of ids) this.#reads.push({ id, index });
  }

  requestSnapshot(from: number): void {
    this.#snapshotFrom = from;
  }

  cancelSnapshot(): void {
    this.#snapshotFrom = null;
  }

  drain(): Ready {
    const needsSync = this.#store.written || this.#sendWhenDurable.length > 0;
    const ready = {
      send: this.#send,
      sendWhenDurable: this.#sendWhenDurable,
      receipt: this.#store.issueReceipt(),
      needsSync,
      reads: this.#reads,
      snapshotFrom: this.#snapshotFrom,
    };
    this.#send = [];
    this.#sendWhenDurable = [];
    this.#reads = [];
    this.#snapshotFrom = null;
    return ready;
  }

  #address(to: number, body: Body): Message {
    return { from: this.#id, to, term: this.#store.state.term, ...body };
  }
}
