// Where blobs lie in pack files. A file for each would cost a create and several syncs. Places are handed out in
// order and never used again, so nothing ever moves: a freed blob becomes a hole, and a file goes with its last one.
import { LANE_BYTES, unionColumns } from '@rdcds/coding/shares';
import { MIB, SINCE_FORMAT } from '@rdcds/protocol';
import * as z from 'zod';
import type { NodeContext } from '../context.js';
import { invariant } from '../invariant.js';
import type { FileRange, PackFiles } from '../storage/disk.js';
import { numberKey, plainForm } from '../storage/rows.js';
import { Cell, PREFIX, Table } from '../storage/table.js';

/** Both are part of the stored format. A blob's id is this plus its place in all packs end to end, in lanes. */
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
  /** Where the next blob may go. Nothing beyond it has a row. */
  private readonly cell: Cell<{ end: number }>;
  /** By pack: its blobs that are being written, kept, or not yet freed. */
  private readonly counts: Table<number>;

  /** Only a simulation passes `packBytes`. */
  constructor(
    private readonly context: NodeContext,
    private readonly files: PackFiles,
    private readonly packBytes: number = PACK_BYTES,
  ) {
    this.cell = new Cell(context.store, `${PREFIX.cells}packs`, END_FORM, { end: 0 });
    this.counts = new Table(context.store, PREFIX.packs, COUNT_FORM);
  }

  get isUsable(): boolean {
    return this.files.hasHoles && this.context.catalog.format >= SINCE_FORMAT.packs;
  }

  /** Returns the id of a place. It must be freed once, whether it was written or not. */
  allocate(bytes: number): number {
    const { end } = this.cell.value;
    const start = (end % this.packBytes) + bytes > this.packBytes ? roundUp(end, this.packBytes) : end;
    const next = start + roundUp(bytes, this.files.blockBytes);
    // One that is larger than a pack has the file to itself.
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

  /** Gives their space back to the disk. It may be repeated until `forget` is called, but not run twice at once. */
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
      // Nothing more may be put into a file that is on its way out.
      const packEnd = (pack + 1) * this.packBytes;
      if (this.cell.value.end < packEnd) this.cell.edit().end = packEnd;
      await this.files.remove(pack);
    }
  }

  /** Call it along with removing the last row that names a freed blob. */
  forget(id: number): void {
    this.count(this.placeOf(id).pack, -1);
  }

  /** Frees what was written since the last flush before a crash. */
  cutUnlisted(): Promise<void> {
    const { end } = this.cell.value;
    return this.files.cutAt(Math.floor(end / this.packBytes), end % this.packBytes);
  }

  private count(pack: number, change: 1 | -1): void {
    const row = numberKey(pack);
    const count = (this.counts.get(row) ?? 0) + change;
    if (count < 0) this.context.store.failAsDamaged('a pack has more blobs than its row counts');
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
