import { crc32 } from '@node-rs/crc32';
import { pack } from '@rdcds/protocol';
import { corruptDatabase } from './rows.js';

/** Records start on these boundaries, so that a write that tears cannot harm the record before it. */
const BLOCK_BYTES = 4096;
const HEADER_BYTES = 16;
const ENTRY_HEADER_BYTES = 6;
const NOTHING = new Uint8Array(0);

/** Tells the records since the last checkpoint from older ones, and from share bytes that look like one. */
export interface Stamp {
  generation: number;
  salt: number;
}

/** Where each key's last entry starts. */
export type Entries = Map<string, number>;

/**
 * Lays out a record at `start`, with an undefined value as a deletion. Returns where each entry starts
 * and the record's last block ends, or undefined if there is no room.
 */
export function writeRecord(
  journal: Buffer,
  start: number,
  stamp: Stamp,
  changes: ReadonlyMap<string, unknown>,
): { offsets: number[]; end: number } | undefined {
  const offsets: number[] = [];
  let at = start + HEADER_BYTES;
  for (const [key, value] of changes) {
    const packed = value === undefined ? NOTHING : pack(value);
    const valueStart = at + ENTRY_HEADER_BYTES + key.length;
    if (valueStart + packed.length > journal.length) return undefined;
    offsets.push(at);
    journal.writeUInt16BE(key.length, at);
    journal.writeUInt32BE(packed.length, at + 2);
    journal.write(key, at + ENTRY_HEADER_BYTES, 'latin1');
    journal.set(packed, valueStart);
    at = valueStart + packed.length;
  }
  if (at > journal.length) return undefined;
  journal.fill(0, at, blockEnd(at));
  journal.writeUInt32BE(at - start, start + 4);
  journal.writeUInt32BE(stamp.generation, start + 8);
  journal.writeUInt32BE(stamp.salt, start + 12);
  journal.writeUInt32BE(crc32(journal.subarray(start + 4, at)), start);
  return { offsets, end: blockEnd(at) };
}

/** The changes since the checkpoint that has `stamp`. Only the last record may be torn. */
export function readEntries(journal: Buffer, stamp: Stamp): Entries {
  if ((recordAt(journal, 0)?.generation ?? 0) > stamp.generation) {
    throw corruptDatabase('the database is older than its journal');
  }
  const entries: Entries = new Map();
  let next = 0;
  for (let start = 0; start < journal.length; start = Math.max(next, start + BLOCK_BYTES)) {
    const record = recordAt(journal, start);
    if (record?.generation !== stamp.generation || record.salt !== stamp.salt) continue;
    if (start > next) throw corruptDatabase('a record of the journal fails its checksum');
    for (let at = start + HEADER_BYTES; at < record.end; ) {
      const keyEnd = at + ENTRY_HEADER_BYTES + journal.readUInt16BE(at);
      entries.set(journal.toString('latin1', at + ENTRY_HEADER_BYTES, keyEnd), at);
      at = keyEnd + journal.readUInt32BE(at + 2);
    }
    next = blockEnd(record.end);
  }
  return entries;
}

/** The packed value of the entry at `at`, or undefined for a deletion. */
export function valueAt(journal: Buffer, at: number): Buffer | undefined {
  const start = at + ENTRY_HEADER_BYTES + journal.readUInt16BE(at);
  const length = journal.readUInt32BE(at + 2);
  return length > 0 ? journal.subarray(start, start + length) : undefined;
}

function blockEnd(position: number): number {
  return Math.ceil(position / BLOCK_BYTES) * BLOCK_BYTES;
}

function recordAt(journal: Buffer, start: number): (Stamp & { end: number }) | undefined {
  const end = start + journal.readUInt32BE(start + 4);
  if (end < start + HEADER_BYTES || end > journal.length) return undefined;
  if (crc32(journal.subarray(start + 4, end)) !== journal.readUInt32BE(start)) return undefined;
  return { generation: journal.readUInt32BE(start + 8), salt: journal.readUInt32BE(start + 12), end };
}
