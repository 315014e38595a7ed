// A blob is the bytes of one stored chunk. It never changes, and it has one of three homes:
// - A small blob is inline: it is a row of the database, and shares the sync of the rows that refer to it.
// - A larger one lies in a pack file, beside many others. See `packs.ts`.
// - It has a file of its own only if the file system cannot punch holes in a pack, or if release 0.1.0 wrote it.
// The row that refers to a blob says whether it is inline. Otherwise its id tells a packed one from a file.
import { sleep } from '@rdcds/platform';
import { KIB, Refusal, systemCodeOf } from '@rdcds/protocol';
import * as z from 'zod';
import type { NodeContext } from '../context.js';
import { invariant } from '../invariant.js';
import type { BlobFiles, Disk, FileRange } from '../storage/disk.js';
import { numberIn, numberKey, plainForm, type RowForm } from '../storage/rows.js';
import { Cell, PREFIX, Table } from '../storage/table.js';
import { isPacked, Packs } from './packs.js';

/** Up to this size a blob is a row, and shares the store's sync. Larger ones read faster from files. */
const MAX_INLINE_BYTES = 32 * KIB;
/**
 * The reserve is room for the database, so the database's free pages count toward it, up to this fraction. They
 * cannot replace all of it, since a large row may fit none of their gaps.
 */
const REUSABLE_PART_OF_RESERVE = 0.75;
const REMOVALS_PER_FLUSH = 1024;
const REMOVAL_WAIT_MS = 250;

const BORROWED: RowForm<Uint8Array, Uint8Array> = {
  schema: z.instanceof(Uint8Array),
  toRow: (bytes) => bytes,
  fromRow: (row) => row,
  isBorrowed: true,
};

const UNREFERENCED_FORM = plainForm(z.number().nullable());
const TOTALS_FORM = plainForm(z.strictObject({ nextId: z.number(), keptBytes: z.number() }));

export interface Blob {
  id: number;
  bytes: number;
  inline: boolean;
}

export interface SpaceLimits {
  quotaBytes: number | null;
  reserveBytes: number;
  inlineBytes?: number | undefined;
  packBytes?: number | undefined;
  stepSegments?: number | undefined;
}

/** Writes, reads and frees blobs, and counts the space that they take. */
export class Blobs {
  private readonly cell: Cell<{ nextId: number; keptBytes: number }>;
  private readonly inline: Table<Uint8Array>;
  /** The packed and file blobs that are being written or removed, which a start frees. A packed one has its length. */
  private readonly unreferenced: Table<number | null>;
  private readonly packs: Packs;
  private unreferencedBytes = 0;
  private removalQueue: Blob[] = [];
  /** How many blobs have joined that queue, and how many of them are dealt with. */
  private discarded = 0;
  private removed = 0;
  private hold: Promise<unknown> | undefined;
  isRemoving = false;

  constructor(
    private readonly context: NodeContext,
    private readonly disk: Pick<Disk, 'engine' | 'files' | 'packs'>,
    readonly limits: SpaceLimits,
  ) {
    this.cell = new Cell(context.store, `${PREFIX.cells}blobs`, TOTALS_FORM, { nextId: 0, keptBytes: 0 });
    this.inline = new Table(context.store, PREFIX.inlineBlobs, BORROWED);
    this.unreferenced = new Table(context.store, PREFIX.unreferencedBlobs, UNREFERENCED_FORM);
    this.packs = new Packs(context.store, disk.packs, limits.packBytes);
  }

  /** The bytes of shares, staged data, old versions kept for readers, and blobs that are being written or removed. */
  get usedBytes(): number {
    return this.cell.value.keptBytes + this.unreferencedBytes;
  }

  /** What the disk has left for shares, whatever the quota. */
  get freeBytes(): number {
    const bytes = this.disk.files.freeBytes() - this.limits.reserveBytes;
    return Math.floor(Math.min(Number.MAX_SAFE_INTEGER, Math.max(0, bytes)));
  }

  /** Frees the blobs that a crash left behind: those written since the last flush, and those marked as unreferenced. */
  async removeOrphans(): Promise<void> {
    await this.disk.files.remove(await this.disk.files.listFrom(this.cell.value.nextId));
    await this.packs.cutUnlisted();
    await this.removeUnreferenced(
      Array.from(this.unreferenced.rows(), ([key, bytes]) => ({ id: numberIn(key), bytes: bytes ?? 0 })),
    );
  }

  /**
   * Writes a blob, or refuses with `FULL`. It must leave `headroomBytes` of the quota and the disk's reserve free.
   * With a headroom of 0, as for a fold, it may also use half of the reserve. The caller must `keep` or `discard` it.
   */
  async write(bytes: Uint8Array, headroomBytes: number): Promise<Blob> {
    const shortage = this.shortage(bytes.length, headroomBytes);
    if (shortage) throw new Refusal('FULL', shortage);
    const inline = bytes.length <= (this.limits.inlineBytes ?? MAX_INLINE_BYTES);
    const id = !inline && this.packs.isUsable ? this.packs.allocate(bytes.length) : this.cell.edit().nextId++;
    const blob: Blob = { id, bytes: bytes.length, inline };
    this.unreferencedBytes += blob.bytes;
    if (!inline) await this.writeFile(blob, bytes);
    return blob;
  }

  /**
   * Makes a written blob survive a crash. Call it in the same transaction as writing the row that refers to the
   * blob. An inline blob's bytes must not change until the next flush.
   */
  keep(blob: Blob, bytes: Uint8Array): void {
    if (blob.inline) this.inline.put(numberKey(blob.id), bytes);
    else this.unreferenced.delete(numberKey(blob.id));
    this.unreferencedBytes -= blob.bytes;
    this.cell.edit().keptBytes += blob.bytes;
  }

  /** Frees a blob that no row refers to. */
  discard(blob: Blob): void {
    this.removalQueue.push(blob);
    this.discarded++;
    if (!this.isRemoving) this.context.background(() => this.removeQueued());
  }

  /** Leaves all blobs on the disk until `work` has settled, which must be no sooner than any earlier such work. */
  holdUntil(work: Promise<unknown>): void {
    const hold: Promise<void> = work
      .catch(() => undefined)
      .then(() => {
        if (this.hold === hold) this.hold = undefined;
      });
    this.hold = hold;
  }

  /** Waits a moment for the blobs that have been freed so far to leave the disk, and resolves to whether they have. */
  async finishRemoving(): Promise<boolean> {
    const { discarded } = this;
    if (this.removed < discarded) await sleep(this.context.runtime, REMOVAL_WAIT_MS);
    return this.removed >= discarded;
  }

  /** Reads ranges of a blob that is not inline. */
  read(blob: Blob, ranges: readonly FileRange[]): Promise<void> {
    return this.context.stallMeter.time(this.homeOf(blob).read(blob.id, ranges));
  }

  /**
   * Returns an inline blob, or undefined if its row is missing. The bytes are valid only until the store is next used.
   */
  borrow({ id }: Blob): Uint8Array | undefined {
    return this.inline.get(numberKey(id));
  }

  /** Frees a blob. Call it in the same transaction as removing the row that refers to it. */
  release(blob: Blob): void {
    invariant(this.cell.value.keptBytes >= blob.bytes, 'a blob is released once, and only if it was kept');
    this.cell.edit().keptBytes -= blob.bytes;
    this.unreferencedBytes += blob.bytes;
    if (blob.inline) this.inline.delete(numberKey(blob.id));
    else this.markUnreferenced(blob);
    this.discard(blob);
  }

  /** Returns why `bytes` more would not fit, or undefined if they would. */
  shortage(bytes: number, headroomBytes: number): string | undefined {
    const { quotaBytes, reserveBytes } = this.limits;
    if (quotaBytes !== null && this.usedBytes + bytes + headroomBytes > quotaBytes) {
      return `over quota: ${this.usedBytes} of ${quotaBytes} bytes used, and this needs ${Math.ceil(bytes + headroomBytes)} free`;
    }
    const leftBytes = this.disk.files.freeBytes() - this.unreferencedBytes - bytes;
    const keptBytes = headroomBytes ? reserveBytes : reserveBytes / 2;
    if (leftBytes >= keptBytes) return undefined;
    const reusableBytes = Math.min(
      this.disk.engine.reusableBytes?.() ?? 0,
      REUSABLE_PART_OF_RESERVE * keptBytes,
    );
    return leftBytes + reusableBytes < keptBytes ? 'disk full' : undefined;
  }

  private async writeFile(blob: Blob, bytes: Uint8Array): Promise<void> {
    this.markUnreferenced(blob);
    try {
      await this.context.stallMeter.time(this.homeOf(blob).write(blob.id, bytes));
    } catch (error) {
      this.discard(blob);
      const code = systemCodeOf(error);
      if (code === 'ENOSPC' || code === 'EDQUOT') throw new Refusal('FULL', 'disk full');
      throw new Refusal('FAILED', `disk error ${code ?? ''}`.trim());
    }
  }

  private homeOf({ id }: Blob): Pick<BlobFiles, 'read' | 'write'> {
    return isPacked(id) ? this.packs : this.disk.files;
  }

  private markUnreferenced({ id, bytes }: Blob): void {
    this.unreferenced.put(numberKey(id), isPacked(id) ? bytes : null);
  }

  private async removeUnreferenced(blobs: readonly Pick<Blob, 'id' | 'bytes'>[]): Promise<void> {
    const ids = blobs.flatMap(({ id }) => (isPacked(id) ? [] : id));
    const packed = blobs.filter(({ id }) => isPacked(id));
    if (ids.length > 0) await this.disk.files.remove(ids);
    await this.packs.free(packed);
    for (const { id } of packed) this.packs.forget(id);
    for (const { id } of blobs) this.unreferenced.delete(numberKey(id));
  }

  private async removeQueued(): Promise<void> {
    this.isRemoving = true;
    while (this.removalQueue.length > 0 && !this.context.stopped) {
      const batch = this.removalQueue.splice(0, REMOVALS_PER_FLUSH);
      // Until this flush, inline blobs still take space, and a crash would bring back the rows that refer to the
      // others.
      await this.context.store.flush();
      while (this.hold) await this.hold;
      try {
        await this.removeUnreferenced(batch.filter(({ inline }) => !inline));
      } catch (error) {
        this.context.log.warn({ err: error }, 'could not remove files; the next start tries again');
        continue;
      } finally {
        this.removed += batch.length;
      }
      for (const { bytes } of batch) this.unreferencedBytes -= bytes;
      invariant(this.unreferencedBytes >= 0, 'a blob is removed once');
    }
    this.isRemoving = false;
  }
}
