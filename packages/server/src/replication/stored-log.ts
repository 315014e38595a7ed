import { z } from 'zod';
import {
  type Entry,
  type HardState,
  type Position,
  positionSchema,
  type RaftStorage,
} from '../raft/index.js';
import type { RowStore } from '../storage/row-store.js';
import { plainForm } from '../storage/rows.js';
import { Cell, PREFIX } from '../storage/table.js';
import { LogPages } from './log-pages.js';
import { formatOfEntry } from './proposal.js';

const CACHED_ENTRIES = 1024;

const stateSchema = z.strictObject({
  hard: z.strictObject({ term: z.number(), vote: z.number().nullable(), recovering: z.boolean() }),
  base: positionSchema,
  lastIndex: z.number(),
});
type LogState = z.infer<typeof stateSchema>;

const STATE_FORM = plainForm(stateSchema);

/** The Raft log, in the same store as what it replicates, so that one sync serves both. */
export class StoredLog implements RaftStorage {
  private readonly cell: Cell<LogState>;
  private readonly pages: LogPages;
  /** A ring of the entries from `firstRecent` to the last. */
  private readonly recent = new Array<Entry>(CACHED_ENTRIES);
  private firstRecent: number;

  constructor(private readonly store: RowStore) {
    // A database that was never formatted has replaced one that is lost.
    const hard = { term: 0, vote: null, recovering: true };
    this.cell = new Cell<LogState>(store, `${PREFIX.cells}log`, STATE_FORM, {
      hard,
      base: { index: 0, term: 0 },
      lastIndex: 0,
    });
    this.pages = new LogPages(store);
    this.firstRecent = this.lastIndex() + 1;
  }

  setRecovering(recovering: boolean): void {
    this.saveHardState({ ...this.hardState(), recovering });
  }

  hardState(): HardState {
    return this.cell.value.hard;
  }

  saveHardState(hard: HardState): void {
    this.cell.edit().hard = { ...hard };
  }

  base(): Position {
    return this.cell.value.base;
  }

  lastIndex(): number {
    return this.cell.value.lastIndex;
  }

  entry(index: number): Entry {
    const isRecent = index >= this.firstRecent && index <= this.lastIndex();
    return isRecent ? (this.recent[index % CACHED_ENTRIES] as Entry) : this.pages.entry(index);
  }

  append(firstIndex: number, entries: readonly Entry[]): void {
    if (firstIndex <= this.lastIndex()) this.pages.truncate(this.base().index, firstIndex, this.lastIndex());
    let index = firstIndex;
    for (const entry of entries) {
      this.store.requireFormat(formatOfEntry(entry.data), 'a log entry');
      this.pages.add(index, entry);
      this.recent[index++ % CACHED_ENTRIES] = entry;
    }
    this.firstRecent = Math.max(Math.min(this.firstRecent, firstIndex), index - CACHED_ENTRIES);
    this.cell.edit().lastIndex = index - 1;
  }

  compact(base: Position): void {
    this.pages.compact(this.base().index + 1, base.index);
    this.cell.edit().base = base;
  }

  reset(base: Position): void {
    this.pages.compact(this.base().index + 1, this.lastIndex());
    Object.assign(this.cell.edit(), { base, lastIndex: base.index });
    this.firstRecent = base.index + 1;
  }
}
