import { crc32 } from 'node:zlib';
import { pack, type Runtime } from '@rdcds/protocol';
import type { Disk, KeyValueEngine, RowChange } from './disk.js';
import {
  type Changes,
  type Entries,
  isDeletion,
  packChange,
  readEntries,
  rowAt,
  type Stamp,
  valueAt,
  writeRecord,
} from './journal-format.js';
import { decodeRow, sealRow } from './rows.js';

const STAMP_ROW = 'mjournal';

export function readStamp(engine: Pick<KeyValueEngine, 'get'>): Stamp {
  const row = engine.get(STAMP_ROW);
  return row ? (decodeRow(STAMP_ROW, row) as Stamp) : { generation: 0, salt: 0 };
}

/**
 * Makes changes durable with one small write, where a transaction of the database takes many pages and
 * two syncs. When it is full, a checkpoint moves all of them there, less the rows that came and went.
 */
export class Journal {
  /** The file's bytes. Rows wait here and not as objects, which would burden the garbage collector. */
  private readonly image: Buffer;
  private readonly entries: Entries;
  private stamp: Stamp;
  /** Undefined if the file may hold a torn record, which only a checkpoint makes harmless. */
  private position: number | undefined;

  constructor(
    private readonly disk: Pick<Disk, 'engine' | 'journal'>,
    private readonly runtime: Runtime,
  ) {
    this.stamp = readStamp(disk.engine);
    this.image = disk.journal.read();
    this.entries = readEntries(this.image, this.stamp);
  }

  /** Whether the database is out of date about `key`. */
  has(key: string): boolean {
    return this.entries.has(key);
  }

  get(key: string, isBorrowed?: boolean): unknown {
    const at = this.entries.get(key);
    return at === undefined ? undefined : valueAt(this.image, at, isBorrowed);
  }

  /** The keys with `from` <= key < `to` that it has, and whether each exists. */
  changesIn(from: string, to: string): Map<string, boolean> {
    const changes = new Map<string, boolean>();
    this.entries.forEach((at, key) => {
      if (key >= from && key < to) changes.set(key, !isDeletion(this.image, at));
    });
    return changes;
  }

  /** Resolves to whether the changes are durable. If not, they need a checkpoint. */
  async append(changes: Changes): Promise<boolean> {
    const start = this.position;
    const record = start !== undefined && writeRecord(this.image, start, this.stamp, changes);
    if (!record) return false;
    this.position = undefined;
    await this.disk.journal.write(start, this.image.subarray(start, record.end));
    this.position = record.end;
    let index = 0;
    for (const key of changes.keys()) this.entries.set(key, record.offsets[index++] as number);
    return true;
  }

  /** Moves everything, with `changes`, to the database in one transaction, which also voids the journal. */
  async checkpoint(changes: Changes): Promise<void> {
    const stamp = { generation: this.stamp.generation + 1, salt: crc32(this.runtime.nonce()) };
    this.position = undefined;
    await this.disk.engine.write(this.rowsWith(changes, stamp));
    this.stamp = stamp;
    this.position = 0;
    this.entries.clear();
  }

  private *rowsWith(changes: Changes, stamp: Stamp): Generator<RowChange> {
    for (const [key, at] of this.entries) yield [key, rowAt(this.image, at)];
    for (const [key, change] of changes) {
      const packed = packChange(change);
      yield [key, packed && sealRow(key, packed)];
    }
    yield [STAMP_ROW, sealRow(STAMP_ROW, pack(stamp))];
  }
}
