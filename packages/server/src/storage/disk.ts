// The things that a node needs of a disk. A simulator supplies its own.
import type { Columns } from '@rdcds/coding/shares';
import type { Runtime } from '@rdcds/platform';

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
  /** Atomic, and durable once it resolves. Later changes win. One write runs at a time, and borrows its bytes. */
  write(batch: Iterable<RowChange>): Promise<void>;
  /** The rows as they are now, whatever is written later. */
  freeze(): KeyValueReader & { close(): void };
  close(): Promise<void>;
}

/** A file of a fixed number of whole blocks, zero at first. */
export interface JournalFile {
  /** A copy of all of it. */
  read(): Buffer;
  /** Durable once it resolves. A crash may leave any part of it. One write runs at a time. */
  write(position: number, bytes: Uint8Array): Promise<void>;
}

export interface FileRange {
  position: number;
  target: Uint8Array;
}

/** Large numbered files. Each place in them is written once, and holds zeros before that and once it is freed. */
export interface PackFiles {
  /** Whether freeing a part of a file gives its space back. If not, nothing new should be put in one. */
  readonly hasHoles: boolean;
  /** Space is taken and freed in these. */
  readonly blockBytes: number;
  /** Durable once it resolves. A crash may leave any of its blocks. `position` starts a block. */
  write(pack: number, position: number, bytes: Uint8Array): Promise<void>;
  /** May reject, or give zeros, for what is not there. */
  read(pack: number, ranges: readonly FileRange[]): Promise<void>;
  /** Frees runs of whole blocks, given in bytes. Like the next two, it is durable once it resolves. */
  free(pack: number, runs: Columns): Promise<void>;
  remove(pack: number): Promise<void>;
  /** Frees all from that place on, in later files too. */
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
  /** As last measured. It never waits for the disk. */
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

/** Times the work that a disk has in hand, so that a hang shows whichever file it strikes. */
export class StallMeter {
  /** In the order of their starts. */
  private readonly running = new Set<{ startedMs: number }>();

  constructor(private readonly runtime: Runtime) {}

  /** The age of the oldest piece of work. */
  get stalledMs(): number {
    const [oldest] = this.running;
    return oldest ? this.runtime.now() - oldest.startedMs : 0;
  }

  async time(work: Promise<void>): Promise<void> {
    const entry = { startedMs: this.runtime.now() };
    this.running.add(entry);
    try {
      await work;
    } finally {
      this.running.delete(entry);
    }
  }

  /** The journal is left out: the row store times each flush, with all its tries. */
  watch(disk: Disk): Disk {
    const { engine, files, packs } = disk;
    return {
      ...disk,
      engine: { ...engine, write: (batch) => this.time(engine.write(batch)) },
      files: {
        write: (id, bytes) => this.time(files.write(id, bytes)),
        read: (id, ranges) => this.time(files.read(id, ranges)),
        // Not timed, as a thousand of them may rightly take long.
        remove: (ids) => files.remove(ids),
        listFrom: (firstId) => files.listFrom(firstId),
        freeBytes: () => files.freeBytes(),
      },
      packs: {
        hasHoles: packs.hasHoles,
        blockBytes: packs.blockBytes,
        write: (pack, position, bytes) => this.time(packs.write(pack, position, bytes)),
        read: (pack, ranges) => this.time(packs.read(pack, ranges)),
        free: (pack, runs) => packs.free(pack, runs),
        remove: (pack) => packs.remove(pack),
        cutAt: (pack, position) => packs.cutAt(pack, position),
      },
    };
  }
}
