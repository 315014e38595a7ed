import { KIB, Refusal, systemCodeOf } from '@rdcds/protocol';
import { z } from 'zod';
import type { NodeContext } from '../context.js';
import { invariant } from '../invariant.js';
import type { BlobFiles, FileRange } from '../storage/disk.js';
import { MARK, numberIn, numberKey, plainForm, type RowForm } from '../storage/rows.js';
import { Cell, PREFIX, Table } from '../storage/table.js';

/** Up to this size a blob is a row, and shares the store's sync. Larger ones read faster as files. */
export const MAX_INLINE_BYTES = 32 * KIB;
const REMOVALS_PER_FLUSH = 1024;

const BORROWED: RowForm<Uint8Array, Uint8Array> = {
  schema: z.instanceof(Uint8Array),
  toRow: (bytes) => bytes,
  fromRow: (row) => row,
  isBorrowed: true,
};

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
}

/** Immutable runs of share bytes, and the space that they take. */
export class Blobs {
  private readonly cell: Cell<{ nextId: number; keptBytes: number }>;
  private readonly inline: Table<Uint8Array>;
  /** Files that no row refers to: being written, or waiting to be removed. */
  private readonly loose: Table<null>;
  private looseBytes = 0;
  private doomed: Blob[] = [];
  private removing = false;

  constructor(
    private readonly context: NodeContext,
    private readonly files: BlobFiles,
    readonly limits: SpaceLimits,
  ) {
    this.cell = new Cell(context.store, `${PREFIX.cells}blobs`, TOTALS_FORM, { nextId: 0, keptBytes: 0 });
    this.inline = new Table(context.store, PREFIX.inlineBlobs, BORROWED);
    this.loose = new Table(context.store, PREFIX.looseFiles, MARK);
  }

  /** Shares, staged data, versions kept for readers, and files on their way in or out. */
  get usedBytes(): number {
    return this.cell.value.keptBytes + this.looseBytes;
  }

  get isRemoving(): boolean {
    return this.removing;
  }

  /** Removes the files that a crash left behind. Those newer than the last flush have no row at all. */
  async removeOrphans(): Promise<void> {
    const listed = Array.from(this.loose.rows(), ([key]) => numberIn(key));
    await this.files.remove([...listed, ...(await this.files.listFrom(this.cell.value.nextId))]);
    for (const id of listed) this.loose.delete(numberKey(id));
  }

  /** `headroomBytes` of the quota, and all of the disk's reserve, must stay free unless it is 0. */
  async write(bytes: Uint8Array, headroomBytes: number): Promise<Draft> {
    const shortage = this.shortage(bytes.length, headroomBytes);
    if (shortage) throw new Refusal('FULL', shortage);
    const inline = bytes.length <= (this.limits.inlineBytes ?? MAX_INLINE_BYTES);
    const blob: Blob = { id: this.cell.edit().nextId++, bytes: bytes.length, inline };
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

  async read(blob: Blob, ranges: readonly FileRange[]): Promise<void> {
    if (!blob.inline) return this.files.read(blob.id, ranges);
    const bytes = this.inline.get(numberKey(blob.id));
    if (bytes?.length !== blob.bytes) throw new Error('its row is missing');
    for (const { position, target } of ranges) target.set(bytes.subarray(position, position + target.length));
  }

  /** Call it along with removing the row that refers to the blob. */
  release(blob: Blob): void {
    invariant(this.cell.value.keptBytes >= blob.bytes, 'a blob is released once, and only if it was kept');
    this.cell.edit().keptBytes -= blob.bytes;
    this.looseBytes += blob.bytes;
    if (blob.inline) this.inline.delete(numberKey(blob.id));
    else this.loose.put(numberKey(blob.id), null);
    this.dispose(blob);
  }

  /** Why `bytes` more would not fit, if they would not. */
  shortage(bytes: number, headroomBytes: number): string | undefined {
    const { quotaBytes, reserveBytes } = this.limits;
    if (quotaBytes !== null && this.usedBytes + bytes + headroomBytes > quotaBytes) {
      return `over quota: ${this.usedBytes} of ${quotaBytes} bytes used`;
    }
    const leftBytes = this.files.freeBytes() - this.looseBytes - bytes;
    return leftBytes < (headroomBytes ? reserveBytes : reserveBytes / 2) ? 'disk full' : undefined;
  }

  private async writeFile(blob: Blob, bytes: Uint8Array): Promise<void> {
    this.loose.put(numberKey(blob.id), null);
    try {
      await this.files.write(blob.id, bytes);
    } catch (error) {
      this.dispose(blob);
      const code = systemCodeOf(error);
      if (code === 'ENOSPC' || code === 'EDQUOT') throw new Refusal('FULL', 'disk full');
      throw new Refusal('FAILED', `disk error ${code ?? ''}`.trim());
    }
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
      const ids = batch.flatMap(({ id, inline }) => (inline ? [] : id));
      try {
        if (ids.length > 0) await this.files.remove(ids);
      } catch (error) {
        this.context.log.warn({ err: error }, 'could not remove files; the next start tries again');
        continue;
      }
      for (const id of ids) this.loose.delete(numberKey(id));
      for (const { bytes } of batch) this.looseBytes -= bytes;
    }
    this.removing = false;
  }
}
