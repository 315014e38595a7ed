import { MAX_BATCH_BYTES, wireBytes } from './messages.js';
import type { Entry, HardState, Position, RaftStorage } from './storage.js';

/** Stands for every write made before one `ready()`. */
export type Receipt = number;

/** A node's log and hard state, and how much of them is committed and how much durable. */
export class Store {
  readonly #storage: RaftStorage;
  #state: HardState;
  #base: Position;
  #last: Position;
  #commitIndex: number;
  #durableIndex: number;
  #written = false;
  #nextReceipt: Receipt = 1;
  #durableReceipt: Receipt = 0;
  #stateReceipt: Receipt = 0;
  #syncing: { receipt: Receipt; lastIndex: number }[] = [];

  constructor(storage: RaftStorage, applied: number) {
    const lastIndex = storage.lastIndex();
    if (applied > lastIndex) {
      throw new RangeError(`entry ${applied} is applied, but the log ends at ${lastIndex}`);
    }
    this.#storage = storage;
    this.#state = storage.hardState();
    this.#base = storage.base();
    this.#last =
      lastIndex === this.#base.index ? this.#base : { index: lastIndex, term: storage.entry(lastIndex).term };
    this.#commitIndex = Math.max(applied, this.#base.index);
    this.#durableIndex = lastIndex;
  }

  get state(): Readonly<HardState> {
    return this.#state;
  }

  get stateIsDurable(): boolean {
    return this.#stateReceipt <= this.#durableReceipt;
  }

  get base(): Position {
    return this.#base;
  }

  get last(): Position {
    return this.#last;
  }

  get commitIndex(): number {
    return this.#commitIndex;
  }

  get durableIndex(): number {
    return this.#durableIndex;
  }

  /** Whether anything was written since the last receipt. */
  get written(): boolean {
    return this.#written;
  }

  save(change: Partial<HardState>): void {
    this.#state = { ...this.#state, ...change };
    this.#storage.saveHardState(this.#state);
    this.#stateReceipt = this.#nextReceipt;
    this.#written = true;
  }

  /** Defined from the base to the last entry. */
  at(index: number): Position {
    if (index === this.#last.index) return this.#last;
    if (index === this.#base.index) return this.#base;
    return { index, term: this.#storage.entry(index).term };
  }

  /** What was compacted is committed, so it counts as held. */
  holds({ index, term }: Position): boolean {
    return index < this.#base.index || (index <= this.#last.index && this.at(index).term === term);
  }

  /** The latest position, down to the base, where this log may agree with one that holds `other`. */
  latestAgreement(other: Position): Position {
    let index = Math.max(this.#base.index, Math.min(other.index, this.#last.index));
    while (index > this.#base.index && this.at(index).term > other.term) index--;
    return this.at(index);
  }

  /** As many entries as fit one message. */
  batch(firstIndex: number): { entries: Entry[]; bytes: number } {
    const entries: Entry[] = [];
    let bytes = 0;
    for (let index = firstIndex; index <= this.#last.index; index++) {
      const entry = this.#storage.entry(index);
      if (bytes > 0 && bytes + wireBytes(entry.data) > MAX_BATCH_BYTES) break;
      entries.push(entry);
      bytes += wireBytes(entry.data);
    }
    return { entries, bytes };
  }

  append(firstIndex: number, entries: readonly Entry[]): void {
    const final = entries.at(-1);
    if (!final) return;
    if (firstIndex <= this.#last.index) this.#overwriteAfter(firstIndex - 1);
    this.#storage.append(firstIndex, entries);
    this.#last = { index: firstIndex + entries.length - 1, term: final.term };
    this.#written = true;
  }

  commit(index: number): void {
    this.#commitIndex = Math.max(this.#commitIndex, index);
  }

  compact(index: number): void {
    if (index > this.#commitIndex) {
      throw new RangeError(`cannot compact up to ${index}: only ${this.#commitIndex} is committed`);
    }
    if (index <= this.#base.index) return;
    this.#base = this.at(index);
    this.#storage.compact(this.#base);
    this.#written = true;
  }

  restore({ index, term }: Position): void {
    if (this.holds({ index, term })) {
      // What follows may have been acknowledged, so it stays.
      this.commit(index);
      this.compact(index);
      return;
    }
    if (index <= this.#commitIndex) {
      throw new Error(`the snapshot at ${index}, of term ${term}, contradicts the committed log`);
    }
    this.#overwriteAfter(this.#commitIndex);
    this.#base = this.#last = { index, term };
    this.#storage.reset(this.#base);
    this.#written = true;
    this.commit(index);
  }

  issueReceipt(): Receipt {
    if (this.#written) this.#syncing.push({ receipt: this.#nextReceipt, lastIndex: this.#last.index });
    this.#written = false;
    return this.#nextReceipt++;
  }

  persisted(receipt: Receipt): void {
    this.#durableReceipt = receipt;
    while (this.#syncing[0] && this.#syncing[0].receipt <= receipt) {
      this.#durableIndex = this.#syncing[0].lastIndex;
      this.#syncing.shift();
    }
  }

  /** Syncs that are done or under way vouch for the old entries, not for those that replace them. */
  #overwriteAfter(index: number): void {
    this.#durableIndex = Math.min(this.#durableIndex, index);
    for (const sync of this.#syncing) sync.lastIndex = Math.min(sync.lastIndex, index);
  }
}
