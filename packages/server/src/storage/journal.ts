import { crc32 } from '@node-rs/crc32';
import type { Runtime } from '@rdcds/platform';
import { pack } from '@rdcds/protocol';
import type { Disk, KeyValueEngine, RowChange } from './disk.js';
import {
  type Changes,
  type Entries,
  isDeletion,
  middleOf,
  packChange,
  readEntries,
  rowAt,
  type Stamp,
  valueAt,
  writeRecord,
} from './journal-format.js';
import { decodeRow, sealRow } from './rows.js';

const STAMP_ROW = 'mjournal';

/** Rows that lie between a table and its witnesses: the state of either catalog. */
const LANDMARKS = ['As', 'Bs'];

interface StoredStamp extends Stamp {
  /** Those that the database holds. Release 0.1 leaves this out. */
  landmarks?: string[];
}

export function readStamp(engine: Pick<KeyValueEngine, 'get'>): StoredStamp {
  const row = engine.get(STAMP_ROW);
  return row ? (decodeRow(STAMP_ROW, row) as Stamp) : { sequence: 0, salt: 0 };
}

/**
 * Makes changes durable with one small write, where a transaction of the database takes many pages and
 * two syncs. While one half fills, the other moves to the database, less the rows that came and went.
 */
export class Journal {
  /** The file's bytes. Rows wait here and not as objects, which would burden the garbage collector. */
  private readonly image: Buffer;
  private entries: Entries;
  /** The entries in the file's other half, until the database has them. */
  private retiring: Entries = new Map();
  private retirement: Promise<void> | undefined;
  /** The stamp of the next record. */
  private stamp: Stamp;
  private landmarks: readonly string[];
  private position = 0;
  private halfEnd = 0;
  /** After a start or a failed write the file may hold a torn record, which only a new salt makes harmless. */
  private needsCheckpoint = true;

  constructor(
    private readonly disk: Pick<Disk, 'engine' | 'journal'>,
    private readonly runtime: Runtime,
  ) {
    const first = readStamp(disk.engine);
    this.image = disk.journal.read();
    const { entries, sequence } = readEntries(this.image, first);
    this.entries = entries;
    this.landmarks = first.landmarks ?? [];
    this.stamp = { sequence, salt: first.salt };
  }

  /** Whether the database is out of date about `key`. */
  has(key: string): boolean {
    return this.entries.has(key) || this.retiring.has(key);
  }

  /** Whether the database is known to hold `key`, as a landmark. */
  isLandmark(key: string): boolean {
    return this.landmarks.includes(key);
  }

  get(key: string, isBorrowed?: boolean): unknown {
    const at = this.entries.get(key) ?? this.retiring.get(key);
    return at === undefined ? undefined : valueAt(this.image, at, isBorrowed);
  }

  /** The row as the database will get it, or undefined for a deletion. */
  sealedRow(key: string): Uint8Array | undefined {
    const at = this.entries.get(key) ?? this.retiring.get(key);
    return at === undefined ? undefined : rowAt(this.image, at);
  }

  /** The keys with `from` <= key < `to` that it has, and whether each exists. */
  changesIn(from: string, to: string): Map<string, boolean> {
    const changes = new Map<string, boolean>();
    const note = (at: number, key: string): void => {
      if (key >= from && key < to) changes.set(key, !isDeletion(this.image, at));
    };
    for (const entries of [this.retiring, this.entries]) entries.forEach(note);
    return changes;
  }

  /** Resolves to whether the changes are durable. If not, they need a checkpoint. */
  async append(changes: Changes): Promise<boolean> {
    if (await this.appendToHalf(changes)) return true;
    await this.retirement;
    if (this.needsCheckpoint) return false;
    const [middle, first] = [middleOf(this.image), this.stamp];
    [this.position, this.halfEnd] = this.halfEnd === middle ? [middle, this.image.length] : [0, middle];
    [this.retiring, this.entries] = [this.entries, new Map()];
    if (!(await this.appendToHalf(changes))) return false;
    this.retirement = this.retire(first);
    return true;
  }

  /** Moves everything, with `changes`, to the database in one transaction, which also voids the journal. */
  async checkpoint(changes: Changes): Promise<void> {
    await this.retirement;
    const stamp = { sequence: this.stamp.sequence, salt: crc32(this.runtime.nonce()) };
    this.needsCheckpoint = true;
    await this.store([this.retiring, this.entries], changes, stamp);
    this.stamp = stamp;
    [this.position, this.halfEnd] = [0, middleOf(this.image)];
    this.retiring.clear();
    this.entries.clear();
    this.needsCheckpoint = false;
  }

  private async appendToHalf(changes: Changes): Promise<boolean> {
    const { position, stamp } = this;
    if (this.needsCheckpoint) return false;
    const record = writeRecord(this.image.subarray(0, this.halfEnd), position, stamp, changes);
    if (!record) return false;
    this.stamp = { sequence: stamp.sequence + 1, salt: stamp.salt };
    try {
      await this.disk.journal.write(position, this.image.subarray(position, record.end));
    } catch (error) {
      this.needsCheckpoint = true;
      throw error;
    }
    this.position = record.end;
    let index = 0;
    for (const key of changes.keys()) this.entries.set(key, record.offsets[index++] as number);
    return true;
  }

  /** `next` is the stamp of the first record that stays. */
  private async retire(next: Stamp): Promise<void> {
    // Those who wait for the flush get their answers first.
    await new Promise<void>((resolve) => this.runtime.defer(resolve));
    try {
      await this.store([this.retiring], new Map(), next);
      this.retiring.clear();
    } catch {
      // The checkpoint writes the same rows, and reports the cause if it fails too.
      this.needsCheckpoint = true;
    }
  }

  private async store(halves: Entries[], changes: Changes, stamp: Stamp): Promise<void> {
    const landmarks = LANDMARKS.filter((key) => {
      if (changes.has(key)) return changes.get(key)?.value !== undefined;
      const at = halves.findLast((entries) => entries.has(key))?.get(key);
      return at === undefined ? this.isLandmark(key) : !isDeletion(this.image, at);
    });
    // Readers may see the transaction before it resolves.
    this.landmarks = landmarks.filter((key) => this.isLandmark(key));
    await this.disk.engine.write(this.rowsOf(halves, changes, { ...stamp, landmarks }));
    this.landmarks = landmarks;
  }

  private *rowsOf(halves: Entries[], changes: Changes, stamp: StoredStamp): Generator<RowChange> {
    for (const entries of halves) for (const [key, at] of entries) yield [key, rowAt(this.image, at)];
    for (const [key, change] of changes) {
      const packed = packChange(change);
      yield [key, packed && sealRow(key, packed)];
    }
    yield [STAMP_ROW, sealRow(STAMP_ROW, pack(stamp))];
  }
}
