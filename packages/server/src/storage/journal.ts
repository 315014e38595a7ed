import { crc32 } from '@node-rs/crc32';
import type { Runtime } from '@rdcds/platform';
import { pack } from '@rdcds/protocol';
import type { Disk, KeyValueEngine, RowChange } from './disk.js';
import { corruptDatabase } from './failures.js';
import {
  type Changes,
  type Entries,
  isDeletion,
  leadingSalt,
  middleOf,
  packChange,
  type RecordId,
  readEntries,
  rowAt,
  valueAt,
  writeRecord,
} from './journal-format.js';
import { decodeRow, encodeRow } from './rows.js';

export const JOURNAL_STATE_ROW = 'mjournal';

/**
 * The state rows of the two catalogs. Each sorts between records and their check rows: see
 * `RowStore.checkSentinel`.
 */
const SENTINELS = ['As', 'Bs'];

/**
 * Each failed write adds a salt that the file may start with. Beyond this many, the check is off until a write
 * succeeds.
 */
const MAX_LEADING_SALTS = 16;

interface JournalState extends RecordId {
  /** The sentinel rows that the database holds. Release 0.1.0 leaves this out. */
  landmarks?: string[];
  /** The salts, other than `salt`, that the journal's first record may have. It is absent if they are not known. */
  leadingSalts?: number[];
}

export function readJournalState(engine: Pick<KeyValueEngine, 'get'>): JournalState {
  const row = engine.get(JOURNAL_STATE_ROW);
  return row ? (decodeRow(JOURNAL_STATE_ROW, row) as RecordId) : { sequence: 0, salt: 0 };
}

/** Throws if the journal is damaged, or is not the one that was written beside this database. */
export function checkJournal({ engine, journal }: Pick<Disk, 'engine' | 'journal'>): void {
  const [image, recordId] = [journal.read(), readJournalState(engine)];
  const found = leadingSalt(image);
  if (found !== undefined && found !== recordId.salt && recordId.leadingSalts?.includes(found) === false)
    throw corruptDatabase('its journal was erased, or is from another node or another time');
  readEntries(image, recordId);
}

/**
 * A write-ahead journal. It makes changes durable with one small write, where a transaction of the database takes
 * many pages and two syncs. While one half of the file fills, the latest value of each row in the other half moves
 * to the database.
 */
export class Journal {
  /** A copy of the file. Rows wait here in encoded form, since as objects they would burden the garbage collector. */
  private readonly image: Buffer;
  private entries: Entries;
  /** The entries in the file's other half, until the database has them. */
  private draining: Entries = new Map();
  private drained: Promise<void> | undefined;
  /** The id that the next record gets. */
  private recordId: RecordId;
  private sentinels: readonly string[];
  private leadingSalts: number[] | undefined;
  private position = 0;
  private halfEnd = 0;
  /** After a start or a failed write the file may hold a torn record. A checkpoint's new salt makes that harmless. */
  private needsCheckpoint = true;

  constructor(
    private readonly disk: Pick<Disk, 'engine' | 'journal'>,
    private readonly runtime: Runtime,
  ) {
    const first = readJournalState(disk.engine);
    this.image = disk.journal.read();
    const { entries, sequence } = readEntries(this.image, first);
    this.entries = entries;
    this.sentinels = first.landmarks ?? [];
    this.recordId = { sequence, salt: first.salt };
    const found = leadingSalt(this.image);
    this.leadingSalts = found === undefined ? undefined : [found];
  }

  /** Whether the journal has a newer value or a deletion for `key` than the database. */
  has(key: string): boolean {
    return this.entries.has(key) || this.draining.has(key);
  }

  /** Whether `key` is a sentinel row that the database is known to hold. */
  isSentinel(key: string): boolean {
    return this.sentinels.includes(key);
  }

  get(key: string, isBorrowed?: boolean): unknown {
    const at = this.entries.get(key) ?? this.draining.get(key);
    return at === undefined ? undefined : valueAt(this.image, at, isBorrowed);
  }

  /** The row as the database will get it, or undefined for a deletion. */
  encodedRow(key: string): Uint8Array | undefined {
    const at = this.entries.get(key) ?? this.draining.get(key);
    return at === undefined ? undefined : rowAt(this.image, at);
  }

  /** The journal's keys with `from` <= key < `to`. Each maps to true, or to false if it was deleted. */
  changesIn(from: string, to: string): Map<string, boolean> {
    const changes = new Map<string, boolean>();
    const note = (at: number, key: string): void => {
      if (key >= from && key < to) changes.set(key, !isDeletion(this.image, at));
    };
    for (const entries of [this.draining, this.entries]) entries.forEach(note);
    return changes;
  }

  /** Copies of all rows that the database may lack, oldest first, with `later` changes at the end. */
  copyRows(...later: Changes[]): RowChange[] {
    const rows = [...this.rowsOf([this.draining, this.entries], later)];
    return rows.map(([key, row]) => [key, row && Buffer.from(row)]);
  }

  /** Resolves to true once the changes are durable, or to false if the caller must write them with `checkpoint`. */
  async append(changes: Changes): Promise<boolean> {
    if (await this.appendToHalf(changes)) return true;
    await this.drained;
    if (this.needsCheckpoint) return false;
    const [middle, first] = [middleOf(this.image), this.recordId];
    [this.position, this.halfEnd] = this.halfEnd === middle ? [middle, this.image.length] : [0, middle];
    [this.draining, this.entries] = [this.entries, new Map()];
    if (!(await this.appendToHalf(changes))) return false;
    this.drained = this.drain(first);
    return true;
  }

  /**
   * Writes all journal entries and `changes` to the database in one transaction. Its new salt voids the old records.
   */
  async checkpoint(changes: Changes): Promise<void> {
    await this.drained;
    const recordId = { sequence: this.recordId.sequence, salt: crc32(this.runtime.nonce()) };
    this.needsCheckpoint = true;
    await this.store([this.draining, this.entries], changes, recordId);
    this.recordId = recordId;
    [this.position, this.halfEnd] = [0, middleOf(this.image)];
    this.draining.clear();
    this.entries.clear();
    this.needsCheckpoint = false;
  }

  private async appendToHalf(changes: Changes): Promise<boolean> {
    const { position, recordId } = this;
    if (this.needsCheckpoint) return false;
    const record = writeRecord(this.image.subarray(0, this.halfEnd), position, recordId, changes);
    if (!record) return false;
    this.recordId = { sequence: recordId.sequence + 1, salt: recordId.salt };
    try {
      await this.disk.journal.write(position, this.image.subarray(position, record.end));
    } catch (error) {
      this.needsCheckpoint = true;
      // The record may have reached the disk all the same.
      this.allowLeadingSalt(recordId.salt);
      throw error;
    }
    if (position === 0) this.leadingSalts = [recordId.salt];
    this.position = record.end;
    let index = 0;
    for (const key of changes.keys()) this.entries.set(key, record.offsets[index++] as number);
    return true;
  }

  private allowLeadingSalt(salt: number): void {
    const salts = this.leadingSalts && [...new Set([...this.leadingSalts, salt])];
    this.leadingSalts = salts && salts.length <= MAX_LEADING_SALTS ? salts : undefined;
  }

  /** Moves the entries of the full half to the database. `next` is the first record of the other half. */
  private async drain(next: RecordId): Promise<void> {
    // This waits a turn, so that the calls that wait for the current flush are answered first.
    await new Promise<void>((resolve) => this.runtime.defer(resolve));
    try {
      await this.store([this.draining], new Map(), next);
      this.draining.clear();
    } catch {
      // The checkpoint writes the same rows, and reports the cause if it fails too.
      this.needsCheckpoint = true;
    }
  }

  private async store(halves: Entries[], changes: Changes, recordId: RecordId): Promise<void> {
    const sentinels = SENTINELS.filter((key) => {
      if (changes.has(key)) return changes.get(key)?.value !== undefined;
      const at = halves.findLast((entries) => entries.has(key))?.get(key);
      return at === undefined ? this.isSentinel(key) : !isDeletion(this.image, at);
    });
    // Readers may see the transaction before it resolves, so meanwhile only sentinels in both states are expected.
    this.sentinels = sentinels.filter((key) => this.isSentinel(key));
    const { leadingSalts } = this;
    const stored = { ...recordId, landmarks: sentinels, ...(leadingSalts && { leadingSalts }) };
    const stateRow: RowChange = [JOURNAL_STATE_ROW, encodeRow(JOURNAL_STATE_ROW, pack(stored))];
    await this.disk.engine.write(this.rowsOf(halves, [changes], stateRow));
    this.sentinels = sentinels;
  }

  private *rowsOf(halves: Entries[], later: Changes[], ...last: RowChange[]): Generator<RowChange> {
    for (const entries of halves) for (const [key, at] of entries) yield [key, rowAt(this.image, at)];
    for (const changes of later) {
      for (const [key, change] of changes) {
        const packed = packChange(change);
        yield [key, packed && encodeRow(key, packed)];
      }
    }
    yield* last;
  }
}
