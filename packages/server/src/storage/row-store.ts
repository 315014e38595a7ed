// The rows in which a node keeps its log, its catalog and its index of shares. A change is visible at once,
// and a flush makes all changes so far durable together. A row that fails its checksum stops the node.
import { type Deferred, deferred, type Runtime, sleep } from '@rdcds/platform';
import { LATEST_FORMAT, quote, RdcdsError } from '@rdcds/protocol';
import type { Disk, FormatLabel, KeyValueEngine, RawRow } from './disk.js';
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

/**
 * Every row of a node. A change is visible at once and reaches the disk with the next flush, which
 * takes all changes so far in one transaction. So changes made without an `await` between them are
 * atomic, none is durable before an earlier one, and all who wait share one sync.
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

  /** Call it before setting a row of that format. The disk is labelled so before any such row reaches it. */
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
   * Like `get`, but absence is verified too. Rot in a key hides its row without failing any checksum
   * that a search computes, yet that search then ends right beside the rotten key.
   */
  getVerified(key: string, form: RowForm<unknown>): unknown {
    const value = this.get(key, form);
    if (value !== undefined || this.pending.has(key) || this.flushing.has(key)) return value;
    if (this.journal.has(key)) return undefined;
    return this.guarded(() => {
      const before = this.engine.floor(key);
      const [after] = this.engine.scan(key, PAST_ALL_KEYS, 1);
      for (const row of [before, after]) if (row) decodeRow(...row);
      if ((before && before[0] >= key) || (after && after[0] <= key))
        throw corruptDatabase('rows are astray');
      return undefined;
    });
  }

  /**
   * Rot that hides a row and its witness together hides all between them. This stops the node if the database has
   * lost a row there that it is known to hold, whatever newer value the journal has for it.
   */
  checkLandmark(key: string): void {
    this.guarded(() => {
      if (this.journal.isLandmark(key) && !this.engine.get(key)) throw corruptDatabase('rows are hidden');
    });
  }

  /** An undefined value is a deletion. */
  set(key: string, value: unknown, form: RowForm<unknown> = ANY_ROW): void {
    this.pending.set(key, value === undefined ? DELETION : { value, form });
  }

  /** Has `write` set its rows just before the next flush or scan, so that many changes can share one. */
  postpone(write: () => void): void {
    this.postponed.push(write);
  }

  /** The first `limit` rows with `from` <= key < `to`. */
  scan(from: string, to: string, limit: number, form: RowForm<unknown> = ANY_ROW): Row[] {
    return this.scanner(from, to, form)(from, limit);
  }

  /**
   * For many scans within one range, since finding the changes that the database lacks costs more than a short
   * scan. It holds only until the next change or `await`.
   */
  scanner(from: string, to: string, form: RowForm<unknown>): Scanner {
    const changes = this.changesIn(from, to);
    const changed = Array.from(changes.keys())
      .filter((key) => changes.get(key))
      .sort();
    return (start, limit) => {
      const first = countBefore(changed, start);
      const keys = changed.slice(first, first + limit);
      // No stored row past that many changed ones can be among the first.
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
      ? this.journal.sealedRow(key)
      : this.guarded(() => this.engine.get(key));
    return row !== undefined && !isSound(key, row);
  }

  /** The rows as of the last checkpoint. */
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

  /** How long the disk has been at the current flush. */
  get stalledMs(): number {
    return this.runningFlush ? this.runtime.now() - this.runningSinceMs : 0;
  }

  /** For a reader that has found rows at odds with each other. */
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

  /** The keys whose rows the database does not have right, and whether each exists. */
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

function countBefore(sorted: readonly string[], key: string): number {
  let [low, high] = [0, sorted.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if ((sorted[middle] as string) < key) low = middle + 1;
    else high = middle;
  }
  return low;
}
