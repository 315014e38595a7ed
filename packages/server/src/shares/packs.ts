// Places blobs in pack files, since a file for each blob would cost a create and several syncs. Places are handed
// out in order and never reused, so no blob ever moves. A freed blob becomes a hole, and a pack is deleted with its
// last blob.
import { LANE_BYTES, unionColumns } from '@rdcds/coding/shares';
import { MIB } from '@rdcds/protocol';
import * as z from 'zod';
import { invariant } from '../invariant.js';
import type { FileRange, PackFiles } from '../storage/disk.js';
import type { RowStore } from '../storage/row-store.js';
import { numberKey, plainForm } from '../storage/rows.js';
import { Cell, PREFIX, Table } from '../storage/table.js';

/**
 * A packed blob's id is `FIRST_ID` plus its offset in lanes, with all packs laid end to end. Both are stored format.
 */
const FIRST_ID = 2 ** 47;
const PACK_BYTES = 64 * MIB;

const END_FORM = plainForm(z.strictObject({ end: z.number() }));
const COUNT_FORM = plainForm(z.number());

interface Packed {
  id: number;
  bytes: number;
}

export function isPacked(id: number): boolean {
  return id >= FIRST_ID;
}

export class Packs {
  /** The offset at which the next blob may go. No row refers to anything beyond it. */
  private readonly cell: Cell<{ end: number }>;
  /** For each pack, how many of its blobs are being written, are in use, or wait to be freed. */
  private readonly counts: Table<number>;

  /** Only the simulator passes `packBytes`. */
  constructor(
    private readonly store: RowStore,
    private readonly files: PackFiles,
    private readonly packBytes: number = PACK_BYTES,
  ) {
    this.cell = new Cell(store, `${PREFIX.cells}packs`, END_FORM, { end: 0 });
    this.counts = new Table(store, PREFIX.packs, COUNT_FORM);
  }

  get isUsable(): boolean {
    return this.files.hasHoles;
  }

  /** Reserves a place for a blob, and returns its id. The place must be freed once, even if it is never written. */
  allocate(bytes: number): number {
    const { end } = this.cell.value;
    const start = (end % this.packBytes) + bytes > this.packBytes ? roundUp(end, this.packBytes) : end;
    const next = start + roundUp(bytes, this.files.blockBytes);
    // A blob that is larger than a pack gets the file to itself.
    this.cell.edit().end = bytes > this.packBytes ? roundUp(next, this.packBytes) : next;
    const id = FIRST_ID + start / LANE_BYTES;
    this.count(this.placeOf(id).pack, 1);
    return id;
  }

  write(id: number, bytes: Uint8Array): Promise<void> {
    const { pack, position } = this.placeOf(id);
    return this.files.write(pack, position, bytes);
  }

  read(id: number, ranges: readonly FileRange[]): Promise<void> {
    const { pack, position: start } = this.placeOf(id);
    return this.files.read(
      pack,
      ranges.map(({ position, target }) => ({ position: start + position, target })),
    );
  }

  /**
   * Gives the blobs' space back to the disk. It may be repeated until `forget` is called, but not run twice at once.
   */
  async free(blobs: readonly Packed[]): Promise<void> {
    const byPack = new Map<number, [position: number, bytes: number][]>();
    for (const { id, bytes } of blobs) {
      const { pack, position } = this.placeOf(id);
      const runs = byPack.get(pack) ?? [];
      runs.push([position, roundUp(bytes, this.files.blockBytes)]);
      byPack.set(pack, runs);
    }
    for (const [pack, runs] of byPack) {
      if (runs.length !== this.counts.get(numberKey(pack))) {
        await this.files.free(pack, unionColumns(runs, []));
        continue;
      }
      // The pack is about to be deleted, so no new blob may be placed in it.
      const packEnd = (pack + 1) * this.packBytes;
      if (this.cell.value.end < packEnd) this.cell.edit().end = packEnd;
      await this.files.remove(pack);
    }
  }

  /** Stops counting a freed blob. Call it in the same transaction as removing the last row that names it. */
  forget(id: number): void {
    this.count(this.placeOf(id).pack, -1);
  }

  /** Truncates the packs to the stored end, which frees what was written after the last flush before a crash. */
  cutUnlisted(): Promise<void> {
    const { end } = this.cell.value;
    return this.files.cutAt(Math.floor(end / this.packBytes), end % this.packBytes);
  }

  private count(pack: number, change: 1 | -1): void {
    const row = numberKey(pack);
    const count = (this.counts.get(row) ?? 0) + change;
    if (count < 0) this.store.failAsDamaged('a pack has more blobs than its row counts');
    if (count > 0) this.counts.put(row, count);
    else this.counts.delete(row);
  }

  private placeOf(id: number): { pack: number; position: number } {
    invariant(isPacked(id), 'only a packed blob has a place');
    const address = (id - FIRST_ID) * LANE_BYTES;
    return { pack: Math.floor(address / this.packBytes), position: address % this.packBytes };
  }
}

function roundUp(value: number, step: number): number {
  return Math.ceil(value / step) * step;
}
