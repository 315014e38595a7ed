// The things that a node needs of a disk. A simulator supplies its own.
import type { Columns } from '@rdcds/coding/shares';

export type RawRow = readonly [key: string, value: Uint8Array];
/** An undefined value is a deletion. */
export type RowChange = readonly [key: string, value: Uint8Array | undefined];

/** Keys are strings of byte-sized characters, in byte order. */
export interface KeyValueReader {
  /** Rows with `from` <= key < `to`. */
  scan(from: string, to: string, limit: number): RawRow[];
}

export interface KeyValueEngine extends KeyValueReader {
  /** The bytes are valid only until the next call. */
  get(key: string): Uint8Array | undefined;
  /** The last row at or before `key`. */
  floor(key: string): RawRow | undefined;
  /**
   * Writes a batch atomically, and resolves once it is durable. If it has a key twice, the later change wins. Only
   * one write may run at a time, and its bytes must not change until it resolves.
   */
  write(batch: Iterable<RowChange>): Promise<void>;
  /** Returns a view of the rows as they are now, which later writes do not change. */
  freeze(): KeyValueReader & { close(): void };
  /** The room that deleted rows have left in the database's file. New rows use it before the file grows. */
  reusableBytes?(): number;
  close(): Promise<void>;
}

/** A file of a fixed number of whole blocks, zero at first. */
export interface JournalFile {
  /** Returns a copy of the whole file. */
  read(): Buffer;
  /** Resolves once the bytes are durable. After a crash, any part of them may be there. One write runs at a time. */
  write(position: number, bytes: Uint8Array): Promise<void>;
}

export interface FileRange {
  position: number;
  target: Uint8Array;
}

/** Large numbered files. Each place in them is written once, and holds zeros before that and once it is freed. */
export interface PackFiles {
  /** Whether freeing part of a file gives its space back. If not, no new blob should be put in a pack. */
  readonly hasHoles: boolean;
  /** Space is taken and freed in blocks of this size. */
  readonly blockBytes: number;
  /**
   * Resolves once the bytes are durable. After a crash, any of their blocks may be there. `position` starts a block.
   */
  write(pack: number, position: number, bytes: Uint8Array): Promise<void>;
  /** For bytes that were never written or have been freed, it may reject or give zeros. */
  read(pack: number, ranges: readonly FileRange[]): Promise<void>;
  /** Frees runs of whole blocks, given in bytes. It is durable once it resolves, as are `remove` and `cutAt`. */
  free(pack: number, runs: Columns): Promise<void>;
  remove(pack: number): Promise<void>;
  /** Frees everything from that position on, and all later packs. */
  cutAt(pack: number, position: number): Promise<void>;
}

/** Numbered files that never change once written. */
export interface BlobFiles {
  /** Durable once it resolves. */
  write(id: number, bytes: Uint8Array): Promise<void>;
  /** Rejects if the file is missing or too short. */
  read(id: number, ranges: readonly FileRange[]): Promise<void>;
  /** Durable once it resolves. Missing files are fine. */
  remove(ids: readonly number[]): Promise<void>;
  listFrom(firstId: number): Promise<number[]>;
  /** The disk's free space as last measured. It never waits for the disk. */
  freeBytes(): number;
}

/** Says which format a release must know to open the disk. */
export interface FormatLabel {
  readonly format: number;
  /** Atomic, and durable once it resolves. */
  raise(format: number): Promise<void>;
}

export interface Disk {
  label: FormatLabel;
  engine: KeyValueEngine;
  journal: JournalFile;
  files: BlobFiles;
  packs: PackFiles;
}
