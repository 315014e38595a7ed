import { type Deferred, deferred, messageOf, RdcdsError, type Runtime, sleep } from '@rdcds/protocol';
import type { Disk, KeyValueEngine, RawRow } from './disk.js';
import { Journal } from './journal.js';
import { RowCache } from './row-cache.js';
import { corruptDatabase, decodeRow, PAST_ALL_KEYS } from './rows.js';

const RETRY_MS = 250;

export type Row<T = unknown> = [key: string, value: T];

export interface StoreEvents {
  /** The database cannot be trusted, so the node must stop answering. */
  onCorrupt(error: RdcdsError): void;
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
export class Store {
  /** An undefined value is a deletion. */
  private pending = new Map<string, unknown>();
  private flushing = new Map<string, unknown>();
  private readonly cache = new RowCache();
  private readonly engine: KeyValueEngine;
  private readonly journal: Journal;
  private isCheckpointDue = false;
  private nextFlush: Deferred<void> | undefined;
  private runningFlush: Promise<void> | undefined;
  private runningSinceMs = 0;
  private stopped = false;

  constructor(
    disk: Pick<Disk, 'engine' | 'journal'>,
    private readonly runtime: Runtime,
    private readonly events: StoreEvents,
  ) {
    this.engine = disk.engine;
    try {
      this.journal = new Journal(disk, runtime);
    } catch (cause) {
      throw asDamage(cause);
    }
  }

  get(key: string): unknown {
    if (this.pending.has(key)) return this.pending.get(key);
    if (this.flushing.has(key)) return this.flushing.get(key);
    if (this.journal.has(key)) return this.journal.get(key);
    const cached = this.stopped ? undefined : this.cache.get(key);
    if (cached !== undefined) return cached?.value;
    return this.guarded(() => {
      const row = this.engine.get(key);
      const value = row && decodeRow(key, row);
      this.cache.set(key, value, row);
      return value;
    });
  }

  /**
   * Like `get`, but absence is verified too. Rot in a key hides its row without failing any checksum
   * that a search computes, yet that search then ends right beside the rotten key.
   */
  getVerified(key: string): unknown {
    const value = this.get(key);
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

  set(key: string, value: unknown): void {
    this.pending.set(key, value);
  }

  /** The first `limit` rows with `from` <= key < `to`. */
  scan(from: string, to: string, limit: number): Row[] {
    const changes = this.changesIn(from, to);
    const stored = this.guarded(() => this.engine.scan(from, to, limit + changes.size));
    const rows = this.decodeAll(stored.filter(([key]) => !changes.has(key)).slice(0, limit));
    if (changes.size === 0) return rows;
    const newKeys = Array.from(changes.keys()).filter((key) => changes.get(key));
    for (const key of newKeys.sort().slice(0, limit)) rows.push([key, this.get(key)]);
    return rows.sort(([a], [b]) => (a < b ? -1 : 1)).slice(0, limit);
  }

  /** All keys with `from` <= key < `to`, in no order, and without verifying their rows. */
  keys(from: string, to: string): string[] {
    const changes = this.changesIn(from, to);
    const stored = this.guarded(() => this.engine.scan(from, to, Number.MAX_SAFE_INTEGER));
    const keys = stored.map(([key]) => key).filter((key) => !changes.has(key));
    for (const [key, exists] of changes) if (exists) keys.push(key);
    return keys;
  }

  /** The rows as of the last checkpoint. */
  freeze(): FrozenRows {
    const view = this.engine.freeze();
    return {
      scan: (from, to, limit) => this.decodeAll(this.guarded(() => view.scan(from, to, limit))),
      close: () => view.close(),
    };
  }

  /** Resolves once every change so far is durable. While the disk refuses writes, it waits. */
  flush(): Promise<void> {
    return this.pending.size === 0 ? (this.runningFlush ?? Promise.resolve()) : this.scheduleFlush();
  }

  /** Like `flush`, but the changes go all the way to the database. */
  checkpoint(): Promise<void> {
    this.isCheckpointDue = true;
    return this.scheduleFlush();
  }

  /** How long the disk has been at the current flush. */
  get stalledMs(): number {
    return this.runningFlush ? this.runtime.now() - this.runningSinceMs : 0;
  }

  /** For a reader that has found rows at odds with each other. */
  condemn(symptom: string): never {
    return this.guarded(() => {
      throw corruptDatabase(symptom);
    });
  }

  /** Nothing more is read or written. What was not flushed is lost, as in a crash. */
  stop(): void {
    this.stopped = true;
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
        if (!(mayAppend && (await this.journal.append(this.flushing)))) {
          // The journal has been hiding what is out of date there. Such rows cannot get in again meanwhile.
          this.cache.clear();
          await this.journal.checkpoint(this.flushing);
        }
        return !this.stopped;
      } catch (error) {
        if (error instanceof RdcdsError) this.events.onCorrupt(error);
        else this.events.onWriteError(error);
        await sleep(this.runtime, RETRY_MS);
      }
    }
    return false;
  }

  /** The keys whose rows the database does not have right, and whether each exists. */
  private changesIn(from: string, to: string): Map<string, boolean> {
    const changes = this.journal.changesIn(from, to);
    const note = (value: unknown, key: string): void => {
      if (key >= from && key < to) changes.set(key, value !== undefined);
    };
    for (const layer of [this.flushing, this.pending]) layer.forEach(note);
    return changes;
  }

  private decodeAll(rows: readonly RawRow[]): Row[] {
    return this.guarded(() => rows.map(([key, row]) => [key, decodeRow(key, row)]));
  }

  private guarded<T>(read: () => T): T {
    if (this.stopped) throw new RdcdsError('UNAVAILABLE', 'the node is stopping');
    try {
      return read();
    } catch (cause) {
      const error = asDamage(cause);
      this.events.onCorrupt(error);
      throw error;
    }
  }
}

function asDamage(cause: unknown): RdcdsError {
  return cause instanceof RdcdsError ? cause : corruptDatabase(messageOf(cause));
}
