import { type Deferred, deferred, messageOf, RdcdsError, type Runtime, sleep } from '@rdcds/protocol';
import type { KeyValueEngine, RawRow } from './disk.js';
import { RowCache } from './row-cache.js';
import { corruptDatabase, decodeRow, encodeRow, PAST_ALL_KEYS } from './rows.js';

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
  private nextFlush: Deferred<void> | undefined;
  private runningFlush: Promise<void> | undefined;
  private runningSinceMs = 0;
  private stopped = false;

  constructor(
    private readonly engine: KeyValueEngine,
    private readonly runtime: Runtime,
    private readonly events: StoreEvents,
  ) {}

  get(key: string): unknown {
    if (this.pending.has(key)) return this.pending.get(key);
    if (this.flushing.has(key)) return this.flushing.get(key);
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
    for (const row of changes) if (row[1] !== undefined) rows.push(row);
    return rows.sort(([a], [b]) => (a < b ? -1 : 1)).slice(0, limit);
  }

  /** All keys with `from` <= key < `to`, in no order, and without verifying their rows. */
  keys(from: string, to: string): string[] {
    const changes = this.changesIn(from, to);
    const stored = this.guarded(() => this.engine.scan(from, to, Number.MAX_SAFE_INTEGER));
    const keys = stored.map(([key]) => key).filter((key) => !changes.has(key));
    for (const [key, value] of changes) if (value !== undefined) keys.push(key);
    return keys;
  }

  /** The rows as of the last flush. */
  freeze(): FrozenRows {
    const view = this.engine.freeze();
    return {
      scan: (from, to, limit) => this.decodeAll(this.guarded(() => view.scan(from, to, limit))),
      close: () => view.close(),
    };
  }

  /** Resolves once every change so far is durable. While the disk refuses writes, it waits. */
  flush(): Promise<void> {
    if (this.pending.size === 0) return this.runningFlush ?? Promise.resolve();
    if (!this.nextFlush) {
      this.nextFlush = deferred();
      if (!this.runningFlush) this.runtime.defer(() => void this.writeBatches());
    }
    return this.nextFlush.promise;
  }

  /** How long the disk has been at the current flush. */
  get stalledMs(): number {
    return this.runningFlush ? this.runtime.now() - this.runningSinceMs : 0;
  }

  /** Nothing more is read or written. What was not flushed is lost, as in a crash. */
  stop(): void {
    this.stopped = true;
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
    const batch: [string, Uint8Array | undefined][] = [];
    for (const [key, value] of this.flushing) {
      const row = value === undefined ? undefined : encodeRow(key, value);
      this.cache.set(key, value, row);
      batch.push([key, row]);
    }
    while (!this.stopped) {
      try {
        await this.engine.write(batch);
        return !this.stopped;
      } catch (error) {
        if (error instanceof RdcdsError) this.events.onCorrupt(error);
        else this.events.onWriteError(error);
        await sleep(this.runtime, RETRY_MS);
      }
    }
    return false;
  }

  private changesIn(from: string, to: string): Map<string, unknown> {
    const changes = new Map<string, unknown>();
    for (const layer of [this.flushing, this.pending]) {
      layer.forEach((value, key) => {
        if (key >= from && key < to) changes.set(key, value);
      });
    }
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
      const error = cause instanceof RdcdsError ? cause : corruptDatabase(messageOf(cause));
      this.events.onCorrupt(error);
      throw error;
    }
  }
}
