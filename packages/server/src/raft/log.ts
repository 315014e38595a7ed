// What Raft keeps on disk. Every write goes through `RaftLog`, which therefore asserts the rules of terms,
// votes and entries.
import { invariant } from '../invariant.js';
import { MAX_BATCH_BYTES, wireBytes } from './messages.js';

export interface Entry {
  term: number;
  /** The command. It is empty in the entry with which a leader opens its term. */
  data: Uint8Array;
}

export interface Position {
  index: number;
  term: number;
}

export interface HardState {
  term: number;
  vote: number | null;
  /** The disk was wiped or rolled back, so this node may have forgotten votes and entries. */
  recovering: boolean;
}

/**
 * Writes are visible to reads at once. They become durable later, in order, and atomically per call
 * into Raft. What the storage holds when Raft is constructed must already be durable.
 */
export interface RaftStorage {
  hardState(): HardState;
  saveHardState(state: HardState): void;
  /** The last entry compacted away: index 0 and term 0 at first. */
  base(): Position;
  /** The index of the last entry, or that of the base if there are no entries. */
  lastIndex(): number;
  /** Defined for base < index <= lastIndex. */
  entry(index: number): Entry;
  /** Drops everything from `firstIndex` on, then appends. */
  append(firstIndex: number, entries: readonly Entry[]): void;
  /** Drops the entries up to and including `base`. */
  compact(base: Position): void;
  /** Drops every entry. */
  reset(base: Position): void;
}

/** A sync point stands for all writes before one `Raft.ready()`. It goes to `Raft.persisted` once they are durable. */
export type SyncPoint = number;

/** A node's log and hard state, and how much of them is committed and how much durable. */
export class RaftLog {
  private hardState: HardState;
  private basePosition: Position;
  private lastPosition: Position;
  private committed: number;
  private durable: number;
  private hasWrites = false;
  private nextSyncPoint: SyncPoint = 1;
  private durableSyncPoint: SyncPoint = 0;
  private stateSyncPoint: SyncPoint = 0;
  private syncing: { syncPoint: SyncPoint; lastIndex: number }[] = [];

  constructor(
    private readonly storage: RaftStorage,
    applied: number,
  ) {
    const lastIndex = storage.lastIndex();
    if (applied > lastIndex) {
      throw new RangeError(`entry ${applied} is applied, but the log ends at ${lastIndex}`);
    }
    this.hardState = storage.hardState();
    this.basePosition = storage.base();
    this.lastPosition =
      lastIndex === this.basePosition.index
        ? this.basePosition
        : { index: lastIndex, term: storage.entry(lastIndex).term };
    this.committed = Math.max(applied, this.basePosition.index);
    this.durable = lastIndex;
  }

  get state(): Readonly<HardState> {
    return this.hardState;
  }

  get stateIsDurable(): boolean {
    return this.stateSyncPoint <= this.durableSyncPoint;
  }

  get base(): Position {
    return this.basePosition;
  }

  get last(): Position {
    return this.lastPosition;
  }

  get commitIndex(): number {
    return this.committed;
  }

  get durableIndex(): number {
    return this.durable;
  }

  /** Whether anything was written since the last sync point. */
  get written(): boolean {
    return this.hasWrites;
  }

  save(change: Partial<HardState>): void {
    const [before, after] = [this.hardState, { ...this.hardState, ...change }];
    invariant(after.term >= before.term, 'the term never falls');
    invariant(
      after.term > before.term || before.vote === null || after.vote === before.vote,
      'a vote never changes within a term',
    );
    this.hardState = after;
    // A recovery that a peer's word began is not stored. The peers say it again after a restart, unless they have been
    // restored from the same backup meanwhile, and then it no longer holds.
    const recovering = after.recovering && this.storage.hardState().recovering;
    this.storage.saveHardState({ ...after, recovering });
    this.stateSyncPoint = this.nextSyncPoint;
    this.hasWrites = true;
  }

  /** The position of an entry. `index` must lie between the base and the last entry. */
  at(index: number): Position {
    if (index === this.lastPosition.index) return this.lastPosition;
    if (index === this.basePosition.index) return this.basePosition;
    return { index, term: this.storage.entry(index).term };
  }

  /** Whether the log has this entry. A compacted entry was committed, so it counts as present. */
  holds({ index, term }: Position): boolean {
    return (
      index < this.basePosition.index || (index <= this.lastPosition.index && this.at(index).term === term)
    );
  }

  /** The latest position, no earlier than the base, at which this log may match a log that contains `other`. */
  latestAgreement(other: Position): Position {
    let index = Math.max(this.basePosition.index, Math.min(other.index, this.lastPosition.index));
    while (index > this.basePosition.index && this.at(index).term > other.term) index--;
    return this.at(index);
  }

  /** Returns as many entries from `firstIndex` on as fit in one message. */
  batch(firstIndex: number): { entries: Entry[]; bytes: number } {
    const entries: Entry[] = [];
    let bytes = 0;
    for (let index = firstIndex; index <= this.lastPosition.index; index++) {
      const entry = this.storage.entry(index);
      if (bytes > 0 && bytes + wireBytes(entry.data) > MAX_BATCH_BYTES) break;
      entries.push(entry);
      bytes += wireBytes(entry.data);
    }
    return { entries, bytes };
  }

  append(firstIndex: number, entries: readonly Entry[]): void {
    const final = entries.at(-1);
    if (!final) return;
    invariant(firstIndex > this.committed, 'a committed entry is never overwritten');
    invariant(firstIndex <= this.lastPosition.index + 1, 'the log has no gap');
    if (firstIndex <= this.lastPosition.index) this.overwriteAfter(firstIndex - 1);
    this.storage.append(firstIndex, entries);
    this.lastPosition = { index: firstIndex + entries.length - 1, term: final.term };
    this.hasWrites = true;
  }

  commit(index: number): void {
    this.committed = Math.max(this.committed, index);
  }

  compact(index: number): void {
    if (index > this.committed) {
      throw new RangeError(`cannot compact up to ${index}: only ${this.committed} is committed`);
    }
    if (index <= this.basePosition.index) return;
    this.basePosition = this.at(index);
    this.storage.compact(this.basePosition);
    this.hasWrites = true;
  }

  restore({ index, term }: Position): void {
    if (this.holds({ index, term })) {
      // The entries after the snapshot may have been acknowledged, so they are kept.
      this.commit(index);
      this.compact(index);
      return;
    }
    if (index <= this.committed) {
      throw new Error(`the snapshot at ${index}, of term ${term}, contradicts the committed log`);
    }
    this.overwriteAfter(this.committed);
    this.basePosition = this.lastPosition = { index, term };
    this.storage.reset(this.basePosition);
    this.hasWrites = true;
    this.commit(index);
  }

  /** Starts a new sync point. This happens before every output of Raft, so the log's indexes are asserted here. */
  issueSyncPoint(): SyncPoint {
    const { basePosition: base, lastPosition: last } = this;
    invariant(base.index <= this.committed, 'only committed entries are compacted');
    invariant(this.committed <= last.index, 'every committed entry is held');
    invariant(this.durable <= last.index, 'only entries that are held count as durable');
    if (this.hasWrites)
      this.syncing.push({ syncPoint: this.nextSyncPoint, lastIndex: this.lastPosition.index });
    this.hasWrites = false;
    return this.nextSyncPoint++;
  }

  persisted(syncPoint: SyncPoint): void {
    invariant(syncPoint < this.nextSyncPoint, 'only a sync point that was issued becomes durable');
    this.durableSyncPoint = syncPoint;
    while (this.syncing[0] && this.syncing[0].syncPoint <= syncPoint) {
      this.durable = this.syncing[0].lastIndex;
      this.syncing.shift();
    }
  }

  /** Marks the entries after `index` as not durable. Earlier syncs covered the old entries, not their replacements. */
  private overwriteAfter(index: number): void {
    this.durable = Math.min(this.durable, index);
    for (const sync of this.syncing) sync.lastIndex = Math.min(sync.lastIndex, index);
  }
}
