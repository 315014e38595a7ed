export interface Entry {
  term: number;
  /** Empty in the entry with which a leader opens its term. */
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
  /** The base's index when there are no entries. */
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
