import { KIB, Refusal, systemCodeOf } from '@rdcds/protocol';
import * as z from 'zod';
import type { NodeContext } from '../context.js';
import { invariant } from '../invariant.js';
import type { BlobFiles, Disk, FileRange } from '../storage/disk.js';
import { numberIn, numberKey, plainForm, type RowForm } from '../storage/rows.js';
import { Cell, PREFIX, Table } from '../storage/table.js';
import { isPacked, Packs } from './packs.js';

/** Up to this size a blob is a row, and shares the store's sync. Larger ones read faster from files. */
export const MAX_INLINE_BYTES = 32 * KIB;
const REMOVALS_PER_FLUSH = 1024;

const BORROWED: RowForm<Uint8Array, Uint8Array> = {
  schema: z.instanceof(Uint8Array),
  toRow: (bytes) => bytes,
  fromRow: (row) => row,
  isBorrowed: true,
};

const LOOSE_FORM = plainForm(z.number().nullable());
const TOTALS_FORM = plainForm(z.strictObject({ nextId: z.number(), keptBytes: z.number() }));

export interface Blob {
  id: number;
  bytes: number;
  inline: boolean;
}

/** Written, but lost in a crash until it is kept. Exactly one of the two must be called. */
export interface Draft {
  isInline: boolean;
  /** Call it along with writing the row that refers to the blob. Inline bytes must then last until a flush. */
  keep(): Blob;
  discard(): void;
}

export interface SpaceLimits {
  quotaBytes: number | null;
  reserveBytes: number;
  inlineBytes?: number | undefined;
  packBytes?: number | undefined;
  stepSegments?: number | undefined;
}

/** Immutable runs of share bytes, and the space that they take. */
export class Blobs {
  private readonly cell: Cell<{ nextId: number; keptBytes: number }>;
  private readonly inline: Table<Uint8Array>;
  /** Blobs in files that no row refers to: being written, or waiting to be removed. A packed one has its length. */
  private readonly loose: Table<number | null>;
  private readonly files: BlobFiles;
  private readonly packs: Packs;
  private looseBytes = 0;
  private doomed: Blob[] = [];
  private removing = false;

  constructor(
    private readonly context: NodeContext,
    disk: Pick<Disk, 'files' | 'packs'>,
    readonly limits: SpaceLimits,
  ) {
    this.cell = new Cell(context.store, `${PREFIX.cells}blobs`, TOTALS_FORM, { nextId: 0, keptBytes: 0 });
    this.inline = new Table(context.store, PREFIX.inlineBlobs, BORROWED);
    this.loose = new Table(context.store, PREFIX.looseFiles, LOOSE_FORM);
    this.files = disk.files;
    this.packs = new Packs(context, disk.packs, limits.packBytes);
  }

  /** Shares, staged data, versions kept for readers, and files on their way in or out. */
  get usedBytes(): number {
    return this.cell.value.keptBytes + this.looseBytes;
  }

  /** What the disk has left for shares, whatever the quota. */
  get freeBytes(): number {
    const bytes = this.files.freeBytes() - this.limits.reserveBytes;
    return Math.floor(Math.min(Number.MAX_SAFE_INTEGER, Math.max(0, bytes)));
  }

  get isRemoving(): boolean {
    return this.removing;
  }

  /** Removes the files that a crash left behind. Those newer than the last flush have no row at all. */
  async removeOrphans(): Promise<void> {
    await this.files.remove(await this.files.listFrom(this.cell.value.nextId));
    await this.packs.cutUnlisted();
    await this.removeLoose(
      Array.from(this.loose.rows(), ([key, bytes]) => ({ id: numberIn(key), bytes: bytes ?? 0 })),
    );
  }

  /** `headroomBytes` of the quota, and all of the disk's reserve, must stay free unless it is 0. */
  async write(bytes: Uint8Array, headroomBytes: number): Promise<Draft> {
    const shortage = this.shortage(bytes.length, headroomBytes);
    if (shortage) throw new Refusal('FULL', shortage);
    const inline = bytes.length <= (this.limits.inlineBytes ?? MAX_INLINE_BYTES);
    const id = !inline && this.packs.isUsable ? this.packs.allocate(bytes.length) : this.cell.edit().nextId++;
    const blob: Blob = { id, bytes: bytes.length, inline };
    this.looseBytes += blob.bytes;
    if (!inline) await this.writeFile(blob, bytes);
    return {
      isInline: inline,
      keep: () => {
        if (inline) this.inline.put(numberKey(blob.id), bytes);
        else this.loose.delete(numberKey(blob.id));
        this.looseBytes -= blob.bytes;
        this.cell.edit().keptBytes += blob.bytes;
        return blob;
      },
      discard: () => this.dispose(blob),
    };
  }

  /** For a blob in a file. */
  read(blob: Blob, ranges: readonly FileRange[]): Promise<void> {
    return this.homeOf(blob).read(blob.id, ranges);
  }

  /** An inline blob, or undefined if its row is missing. It lasts only until the store is next used. */
  borrow({ id }: Blob): Uint8Array | undefined {
    return this.inline.get(numberKey(id));
  }

  /** Call it along with removing the row that refers to the blob. */
  release(blob: Blob): void {
    invariant(this.cell.value.keptBytes >= blob.bytes, 'a blob is released once, and only if it was kept');
    this.cell.edit().keptBytes -= blob.bytes;
    this.looseBytes += blob.bytes;
    if (blob.inline) this.inline.delete(numberKey(blob.id));
    else this.markLoose(blob);
    this.dispose(blob);
  }

  /** Why `bytes` more would not fit, if they would not. */
  shortage(bytes: number, headroomBytes: number): string | undefined {
    const { quotaBytes, reserveBytes } = this.limits;
    if (quotaBytes !== null && this.usedBytes + bytes + headroomBytes > quotaBytes) {
      return `over quota: ${this.usedBytes} of ${quotaBytes} bytes used, and this needs ${Math.ceil(bytes + headroomBytes)} free`;
    }
    const leftBytes = this.files.freeBytes() - this.looseBytes - bytes;
    return leftBytes < (headroomBytes ? reserveBytes : reserveBytes / 2) ? 'disk full' : undefined;
  }

  private async writeFile(blob: Blob, bytes: Uint8Array): Promise<void> {
    this.markLoose(blob);
    try {
      await this.homeOf(blob).write(blob.id, bytes);
    } catch (error) {
      this.dispose(blob);
      const code = systemCodeOf(error);
      if (code === 'ENOSPC' || code === 'EDQUOT') throw new Refusal('FULL', 'disk full');
      throw new Refusal('FAILED', `disk error ${code ?? ''}`.trim());
    }
  }

  private homeOf({ id }: Blob): Pick<BlobFiles, 'read' | 'write'> {
    return isPacked(id) ? this.packs : this.files;
  }

  private markLoose({ id, bytes }: Blob): void {
    this.loose.put(numberKey(id), isPacked(id) ? bytes : null);
  }

  private async removeLoose(blobs: readonly Pick<Blob, 'id' | 'bytes'>[]): Promise<void> {
    const ids = blobs.flatMap(({ id }) => (isPacked(id) ? [] : id));
    const packed = blobs.filter(({ id }) => isPacked(id));
    if (ids.length > 0) await this.files.remove(ids);
    await this.packs.free(packed);
    for (const { id } of packed) this.packs.forget(id);
    for (const { id } of blobs) this.loose.delete(numberKey(id));
  }

  private dispose(blob: Blob): void {
    this.doomed.push(blob);
    if (!this.removing) this.context.background(() => this.removeDoomed());
  }

  private async removeDoomed(): Promise<void> {
    this.removing = true;
    while (this.doomed.length > 0 && !this.context.stopped) {
      const batch = this.doomed.splice(0, REMOVALS_PER_FLUSH);
      // Until the flush, the disk still has the inline blobs, and the rows that refer to the files.
      await this.context.store.flush();
      try {
        await this.removeLoose(batch.filter(({ inline }) => !inline));
      } catch (error) {
        this.context.log.warn({ err: error }, 'could not remove files; the next start tries again');
        continue;
      }
      for (const { bytes } of batch) this.looseBytes -= bytes;
    }
    this.removing = false;
  }
}
