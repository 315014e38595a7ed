import { crc32 } from '@node-rs/crc32';
import { pack, unpack, unpackInPlace } from '@rdcds/protocol';
import { corruptDatabase } from './failures.js';
import { CHECKSUM_BYTES, encodeRowInto, type RowForm } from './rows.js';

/** Records start on these boundaries, so that a write that tears cannot harm the record before it. */
const BLOCK_BYTES = 4096;
const HEADER_BYTES = 18;
const SEQUENCE_BYTES = 6;
const ENTRY_HEADER_BYTES = 6;

/** Identifies a record of the journal. The database stores the id of the first record that it does not have yet. */
export interface RecordId {
  /** Each record's sequence number is one more than that of the record before. */
  sequence: number;
  /**
   * A random number, new at each checkpoint. It tells live records from older ones, and from data that looks like one.
   */
  salt: number;
}

interface JournalRecord extends RecordId {
  start: number;
  end: number;
}

/** For each key, the offset of its latest entry in the journal. */
export type Entries = Map<string, number>;

/** A row's new value, or undefined for a deletion. */
export interface Change {
  value: unknown;
  form: RowForm<unknown>;
}

export type Changes = ReadonlyMap<string, Change>;

export function packChange({ value, form }: Change): Buffer | undefined {
  return value === undefined ? undefined : pack(form.toRow(value));
}

/** The offset of the journal's second half. No record crosses it, so each half starts with a record. */
export function middleOf(journal: Buffer): number {
  return Math.floor(journal.length / 2 / BLOCK_BYTES) * BLOCK_BYTES;
}

/**
 * Encodes a record at `start`. Returns its entries' offsets and the end of its last block, or undefined if too long.
 */
export function writeRecord(
  journal: Buffer,
  start: number,
  recordId: RecordId,
  changes: Changes,
): { offsets: number[]; end: number } | undefined {
  const offsets: number[] = [];
  const at = writeEntries(journal, start + HEADER_BYTES, changes, offsets);
  if (at > journal.length) return undefined;
  journal.fill(0, at, blockEnd(at));
  journal.writeUInt32BE(at - start, start + 4);
  journal.writeUInt32BE(recordId.salt, start + 8);
  journal.writeUIntBE(recordId.sequence, start + 12, SEQUENCE_BYTES);
  journal.writeUInt32BE(crc32(journal.subarray(start + 4, at)), start);
  return { offsets, end: blockEnd(at) };
}

/** Returns the offset after the last entry, which is past the journal's end if the entries do not fit. */
function writeEntries(journal: Buffer, start: number, changes: Changes, offsets: number[]): number {
  let at = start;
  for (const [key, change] of changes) {
    const packed = packChange(change);
    const rowStart = at + ENTRY_HEADER_BYTES + key.length;
    const rowBytes = packed ? CHECKSUM_BYTES + packed.length : 0;
    if (rowStart + rowBytes > journal.length) return rowStart + rowBytes;
    offsets.push(at);
    journal.writeUInt16BE(key.length, at);
    journal.writeUInt32BE(rowBytes, at + 2);
    for (let index = 0; index < key.length; index++)
      journal[at + ENTRY_HEADER_BYTES + index] = key.charCodeAt(index);
    if (packed) encodeRowInto(journal, rowStart, key, packed);
    at = rowStart + rowBytes;
  }
  return at;
}

/** Reads the records from `recordId` on, and returns their entries and the next sequence number. A gap is damage. */
export function readEntries(journal: Buffer, recordId: RecordId): { entries: Entries; sequence: number } {
  const entries: Entries = new Map();
  let { sequence } = recordId;
  for (const record of recordsFrom(journal, recordId)) {
    if (record.sequence !== sequence++)
      throw corruptDatabase('a record of the journal is lost or fails its checksum');
    for (let at = record.start + HEADER_BYTES; at < record.end; ) {
      const keyEnd = rowStartOf(journal, at);
      entries.set(journal.toString('latin1', at + ENTRY_HEADER_BYTES, keyEnd), at);
      at = keyEnd + journal.readUInt32BE(at + 2);
    }
  }
  return { entries, sequence };
}

function recordsFrom(journal: Buffer, recordId: RecordId): JournalRecord[] {
  for (const start of [0, middleOf(journal)]) {
    const first = recordAt(journal, start);
    if (first && first.salt !== recordId.salt && first.sequence >= recordId.sequence) {
      throw corruptDatabase('the database is older than its journal');
    }
  }
  const records: JournalRecord[] = [];
  for (let start = 0; start < journal.length; start += BLOCK_BYTES) {
    const record = journal.readUInt32BE(start + 8) === recordId.salt && recordAt(journal, start);
    if (record && record.sequence >= recordId.sequence) records.push(record);
  }
  return records.sort((a, b) => a.sequence - b.sequence);
}

export function isBlank(journal: Buffer): boolean {
  return journal.equals(Buffer.alloc(journal.length));
}

/** The salt of the record at the file's start: 0 if the file was never written, and undefined if that record is torn. */
export function leadingSalt(journal: Buffer): number | undefined {
  return recordAt(journal, 0)?.salt ?? (isBlank(journal) ? 0 : undefined);
}

export function isDeletion(journal: Buffer, at: number): boolean {
  return journal.readUInt32BE(at + 2) === 0;
}

/** The row of the entry at `at`, as the database takes it, or undefined for a deletion. */
export function rowAt(journal: Buffer, at: number): Buffer | undefined {
  const start = rowStartOf(journal, at);
  return isDeletion(journal, at) ? undefined : journal.subarray(start, start + journal.readUInt32BE(at + 2));
}

/** Decodes the value of the entry at `at`. The checksum of its record has been verified already. */
export function valueAt(journal: Buffer, at: number, isBorrowed = false): unknown {
  if (isDeletion(journal, at)) return undefined;
  const start = rowStartOf(journal, at);
  const end = start + journal.readUInt32BE(at + 2);
  return (isBorrowed ? unpackInPlace : unpack)(journal, start + CHECKSUM_BYTES, end);
}

function rowStartOf(journal: Buffer, at: number): number {
  return at + ENTRY_HEADER_BYTES + journal.readUInt16BE(at);
}

function blockEnd(position: number): number {
  return Math.ceil(position / BLOCK_BYTES) * BLOCK_BYTES;
}

function recordAt(journal: Buffer, start: number): JournalRecord | undefined {
  const end = start + journal.readUInt32BE(start + 4);
  if (end < start + HEADER_BYTES || end > journal.length) return undefined;
  if (crc32(journal.subarray(start + 4, end)) !== journal.readUInt32BE(start)) return undefined;
  const sequence = journal.readUIntBE(start + 12, SEQUENCE_BYTES);
  return { sequence, salt: journal.readUInt32BE(start + 8), start, end };
}
