// The rows in which a node keeps its log, its catalog and its index of shares. A row that fails its checksum stops
// the node.
import { type Deferred, deferred, type Runtime, sleep } from '@rdcds/platform';
import { countLeading, LATEST_FORMAT, quote, RdcdsError } from '@rdcds/protocol';
import type { Disk, FormatLabel, KeyValueEngine, RawRow, RowChange } from './disk.js';
import { corruptDatabase, storageFailure, unknownFormat } from './failures.js';
import { Journal } from './journal.js';
import type { Change } from './journal-format.js';
import { ANY_ROW, decodeRow, fitsSchema, isSound, PAST_ALL_KEYS, type RowForm } from './rows.js';

const RETRY_MS = 250;
const DELETION: Change = { value: undefined, form: ANY_ROW };

export type Row<T = unknown> = [key: string, value: T];

/** The first `limit` rows from `start` on. */
export type Scanner<T = unknown> = (start: string, limit: number) => Row<T>[];

export interface RowStoreEvents {
  /** The database cannot be trusted or understood, so the node must stop answering. */
  onFatal(error: RdcdsError): void;
  /** A flush failed, and will be tried again. */
  onWriteError(error: unknown): void;
}

export interface FrozenRows {
  scan(from: string, to: string, limit: number): Row[];
  close(): void;
}

export interface FrozenDatabase {
  stored: ReturnType<KeyValueEngine['freeze']>;
  changes: RowChange[];
}

/**
 * Holds every row of a node. A change is visible at once, and reaches the disk with the next flush, which writes
 * all changes so far in one transaction. So changes with no `await` between them are atomic, no change is durable
 * before an earlier one, and all callers that wait share one sync.
 */
export class RowStore {
  private pending = new Map<string, Change>();
  private flushing = new Map<string, Change>();
  private readonly postponed: (() => void)[] = [];
  private readonly engine: KeyValueEngine;
  private readonly journal: Journal;
  private readonly label: FormatLabel;
  private requiredFormat: number;
  private isCheckpointDue = false;
  private nextFlush: Deferred<void> | undefined;
  private runningFlush: Promise<void> | undefined;
  private runningSinceMs = 0;
  private refused = false;
  private stopped = false;

  /** Makes one durable edit to a disk that no node is running on. */
  static edit(disk: Disk, runtime: Runtime, edit: (store: RowStore) => void): Promise<void> {
    return new Promise((resolve, reject) => {
      const fail = (error: unknown): void => {
        store.stop();
        reject(error);
      };
      const store = new RowStore(disk, runtime, { onFatal: fail, onWriteError: fail });
      edit(store);
      store.flush().then(resolve);
    });
  }

  constructor(
    disk: Pick<Disk, 'label' | 'engine' | 'journal'>,
    private readonly runtime: Runtime,
    private readonly events: RowStoreEvents,
  ) {
    this.engine = disk.engine;
    this.label = disk.label;
    this.requiredFormat = disk.label.format;
    try {
      this.journal = new Journal(disk, runtime);
    } catch (cause) {
      throw storageFailure(cause);
    }
  }

  /** The format that a release must know to read all rows, those not yet flushed too. */
  get format(): number {
    return this.requiredFormat;
  }

  /** Call it before setting a row of that format. The disk's label is raised before any such row is written. */
  requireFormat(format: number, what: string): void {
    if (format > LATEST_FORMAT) throw unknownFormat(`${what} of format ${format}`);
    this.requiredFormat = Math.max(this.requiredFormat, format);
  }

  get(key: string, form: RowForm<unknown> = ANY_ROW): unknown {
    const change = this.pending.get(key) ?? this.flushing.get(key);
    if (change && (change.form === form || change.value === undefined)) return change.value;
    const row = change ? change.form.toRow(change.value) : this.getFlushed(key, form.isBorrowed);
    return row === undefined ? undefined : this.readRow(key, row, form);
  }

  /**
   * Like `get`, but it also verifies that an absent row is really absent. A corrupted key hides its row from a
   * search without failing any checksum. But the search then ends next to that key, so this checks both neighbours.
   */
  getVerified(key: string, form: RowForm<unknown>): unknown {
    const value = this.get(key, form);
    if (value !== undefined || this.hasChanged(key)) return value;
    return this.guarded(() => {
      const before = this.engine.floor(key);
      const [after] = this.engine.scan(key, PAST_ALL_KEYS, 1);
      for (const row of [before, after]) if (row && !this.hasChanged(row[0])) decodeRow(...row);
      if ((before && before[0] >= key) || (after && after[0] <= key))
        throw corruptDatabase('rows are astray');
      return undefined;
    });
  }

  /** Whether the row was set or deleted after the database was last written. */
  private hasChanged(key: string): boolean {
    return this.pending.has(key) || this.flushing.has(key) || this.journal.has(key);
  }

  /**
   * Stops the node if the database has lost the sentinel row `key`. Corruption that hides both a row and its check
   * row also hides all rows between them, and the sentinel is one of those. It is looked up in the database even if
   * the journal has a newer value.
   */
  checkSentinel(key: string): void {
    this.guarded(() => {
      if (this.journal.isSentinel(key) && !this.engine.get(key)) throw corruptDatabase('rows are hidden');
    });
  }

  /** An undefined value is a deletion. */
  set(key: string, value: unknown, form: RowForm<unknown> = ANY_ROW): void {
    this.pending.set(key, value === undefined ? DELETION : { value, form });
  }

  /** Calls `write` just before the next flush or scan, so that many changes can be written as one row. */
  postpone(write: () => void): void {
    this.postponed.push(write);
  }

  /**
   * Prepares for many scans within one range, since collecting the changes that the database lacks costs more than
   * a short scan. The scanner is valid only until the next change or `await`.
   */
  scanner(from: string, to: string, form: RowForm<unknown>): Scanner {
    const changes = this.changesIn(from, to);
    const changed = Array.from(changes.keys())
      .filter((key) => changes.get(key))
      .sort();
    return (start, limit) => {
      const first = countLeading(changed.length, (at) => (changed[at] as string) < start);
      const keys = changed.slice(first, first + limit);
      // If the changed rows alone fill the limit, no stored row after the last of them can be in the result.
      const end = keys.length === limit ? (keys.at(-1) ?? start) : to;
      const stored: RawRow[] = [];
      for (let [cursor, count] = [start, limit]; stored.length < limit && cursor < end; count *= 2) {
        const batch = this.guarded(() => this.engine.scan(cursor, end, count));
        for (const row of batch) if (!changes.has(row[0])) stored.push(row);
        cursor = batch.length < count ? end : `${batch.at(-1)?.[0]}\0`;
      }
      const rows = this.decodeAll(stored.slice(0, limit), form);
      if (keys.length === 0) return rows;
      for (const key of keys) rows.push([key, this.get(key, form)]);
      return rows.sort(([a], [b]) => (a < b ? -1 : 1)).slice(0, limit);
    };
  }

  /** The keys with `from` <= key < `to`, or about `limit` of them, in no order. Their rows are not verified. */
  keys(from: string, to: string, limit: number = Number.MAX_SAFE_INTEGER): string[] {
    const changes = this.changesIn(from, to);
    const stored = this.guarded(() => this.engine.scan(from, to, Math.max(limit, 2 * changes.size)));
    const keys = stored.map(([key]) => key).filter((key) => !changes.has(key));
    for (const [key, exists] of changes) if (exists) keys.push(key);
    return keys;
  }

  /** Whether reading the row would stop the node, now or once it has left the journal. */
  failsChecksum(key: string): boolean {
    if (this.pending.has(key) || this.flushing.has(key)) return false;
    const row = this.journal.has(key)
      ? this.journal.encodedRow(key)
      : this.guarded(() => this.engine.get(key));
    return row !== undefined && !isSound(key, row);
  }

  /** Returns a view of the database, which later writes do not change. Call `checkpoint` first to include every row. */
  freeze(): FrozenRows {
    const view = this.engine.freeze();
    return {
      scan: (from, to, limit) =>
        this.decodeAll(
          this.guarded(() => view.scan(from, to, limit)),
          ANY_ROW,
        ),
      close: () => view.close(),
    };
  }

  /** Every row as it is at this very moment: a view of the database, and the changes to lay over that. */
  freezeAll(): FrozenDatabase {
    this.writePostponed();
    return { stored: this.engine.freeze(), changes: this.journal.copyRows(this.flushing, this.pending) };
  }

  /** Resolves once every change so far is durable. While the disk refuses writes, it waits. */
  flush(): Promise<void> {
    const isClean = this.pending.size === 0 && this.postponed.length === 0;
    return isClean ? (this.runningFlush ?? Promise.resolve()) : this.scheduleFlush();
  }

  /** Like `flush`, but the changes go all the way to the database. */
  checkpoint(): Promise<void> {
    this.isCheckpointDue = true;
    return this.scheduleFlush();
  }

  /** Whether the last try at the current flush failed. */
  get isRefused(): boolean {
    return this.refused;
  }

  /** How long the current flush has been running. */
  get stalledMs(): number {
    return this.runningFlush ? this.runtime.now() - this.runningSinceMs : 0;
  }

  /** Stops the node. It is for a reader that has found rows which contradict each other. */
  failAsDamaged(symptom: string): never {
    return this.fail(corruptDatabase(symptom));
  }

  /** Nothing more is read or written. What was not flushed is lost, as in a crash. */
  stop(): void {
    this.stopped = true;
  }

  private getFlushed(key: string, isBorrowed: boolean | undefined): unknown {
    if (this.journal.has(key)) return this.journal.get(key, isBorrowed);
    return this.guarded(() => {
      const row = this.engine.get(key);
      return row && decodeRow(key, row, isBorrowed);
    });
  }

  private readRow(key: string, row: unknown, form: RowForm<unknown>): unknown {
    if (fitsSchema(form, row)) return form.fromRow(row);
    return this.fail(unknownFormat(`a row of an unknown form under ${quote(key.slice(0, 2))}`));
  }

  private writePostponed(): void {
    for (const write of this.postponed.splice(0)) write();
  }

  private scheduleFlush(): Promise<void> {
    if (!this.nextFlush) {
      this.nextFlush = deferred();
      if (!this.runningFlush) this.runtime.defer(() => void this.writeBatches());
    }
    return this.nextFlush.promise;
  }

  private async writeBatches(): Promise<void> {
    while (this.nextFlush) {
      const flush = this.nextFlush;
      this.nextFlush = undefined;
      this.runningFlush = flush.promise;
      this.runningSinceMs = this.runtime.now();
      this.writePostponed();
      this.flushing = this.pending;
      this.pending = new Map();
      if (!(await this.writeUntilDurable())) return;
      this.flushing = new Map();
      this.runningFlush = undefined;
      flush.resolve();
    }
  }

  private async writeUntilDurable(): Promise<boolean> {
    const mayAppend = !this.isCheckpointDue;
    this.isCheckpointDue = false;
    while (!this.stopped) {
      try {
        if (this.label.format < this.requiredFormat) await this.label.raise(this.requiredFormat);
        const isAppended = mayAppend && (await this.journal.append(this.flushing));
        if (!isAppended) await this.journal.checkpoint(this.flushing);
        this.refused = false;
        return !this.stopped;
      } catch (error) {
        this.refused = true;
        if (error instanceof RdcdsError) this.events.onFatal(error);
        else this.events.onWriteError(error);
        await sleep(this.runtime, RETRY_MS);
      }
    }
    return false;
  }

  /** The keys whose latest change is not in the database yet. Each maps to true, or to false if it was deleted. */
  private changesIn(from: string, to: string): Map<string, boolean> {
    this.writePostponed();
    const changes = this.journal.changesIn(from, to);
    const note = ({ value }: Change, key: string): void => {
      if (key >= from && key < to) changes.set(key, value !== undefined);
    };
    for (const layer of [this.flushing, this.pending]) layer.forEach(note);
    return changes;
  }

  private decodeAll(rows: readonly RawRow[], form: RowForm<unknown>): Row[] {
    return this.guarded(() => rows.map(([key, row]) => [key, this.readRow(key, decodeRow(key, row), form)]));
  }

  private guarded<T>(read: () => T): T {
    if (this.stopped) throw new RdcdsError('UNAVAILABLE', 'the node is stopping');
    try {
      return read();
    } catch (cause) {
      return this.fail(storageFailure(cause));
    }
  }

  private fail(error: RdcdsError): never {
    this.events.onFatal(error);
    throw error;
  }
}
