import type { Entry, HardState, Position, RaftStorage } from '../raft/index.js';
import { corruptDatabase, numberKey } from '../storage/rows.js';
import type { Store } from '../storage/store.js';
import { Cell, PREFIX, Table } from '../storage/table.js';

const CACHED_ENTRIES = 1024;

interface LogState {
  hard: HardState;
  base: Position;
  lastIndex: number;
}

/** The Raft log, in the same store as what it replicates, so that one sync serves both. */
export class StoredLog implements RaftStorage {
  private readonly cell: Cell<LogState>;
  private readonly entries: Table<Entry>;
  private readonly recent = new Map<number, Entry>();

  constructor(store: Store) {
    // A database that was never formatted has replaced one that is lost.
    const hard = { term: 0, vote: null, recovering: true };
    this.cell = new Cell<LogState>(store, `${PREFIX.cells}log`, {
      hard,
      base: { index: 0, term: 0 },
      lastIndex: 0,
    });
    this.entries = new Table(store, PREFIX.log);
  }

  setRecovering(recovering: boolean): void {
    this.saveHardState({ ...this.hardState(), recovering });
  }

  hardState(): HardState {
    return this.cell.value.hard;
  }

  saveHardState(hard: HardState): void {
    this.cell.update({ hard: { ...hard } });
  }

  base(): Position {
    return this.cell.value.base;
  }

  lastIndex(): number {
    return this.cell.value.lastIndex;
  }

  entry(index: number): Entry {
    const entry = this.recent.get(index) ?? this.entries.get(numberKey(index));
    if (!entry) throw corruptDatabase(`log entry ${index} is missing`);
    return entry;
  }

  append(firstIndex: number, entries: readonly Entry[]): void {
    this.drop(firstIndex, this.lastIndex());
    let index = firstIndex;
    for (const entry of entries) {
      this.entries.put(numberKey(index), entry);
      this.recent.set(index, entry);
      this.recent.delete(index - CACHED_ENTRIES);
      index++;
    }
    this.cell.update({ lastIndex: index - 1 });
  }

  compact(base: Position): void {
    this.drop(this.base().index + 1, base.index);
    this.cell.update({ base });
  }

  reset(base: Position): void {
    this.drop(this.base().index + 1, this.lastIndex());
    this.cell.update({ base, lastIndex: base.index });
  }

  private drop(first: number, last: number): void {
    for (let index = first; index <= last; index++) {
      this.entries.delete(numberKey(index));
      this.recent.delete(index);
    }
  }
}
