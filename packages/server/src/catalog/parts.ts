// The parts of uploads and of the objects made of them, by content and number. They are rows of their own, so
// that a record stays small however many it has. Once an upload is completed they never change.
import { type Columns, unionColumns } from '@rdcds/coding/shares';
import { type Layout, MAX_PARTS, type ObjectRecord, type PartExtent, type PartRecord } from '@rdcds/protocol';
import * as z from 'zod';
import type { RowStore } from '../storage/row-store.js';
import { numberKey, type RowForm } from '../storage/rows.js';
import { WitnessedTable } from './witnessed.js';

type PartRow = [
  number: number,
  version: number,
  size: number,
  modified: number,
  segment: number,
  offset: number | null,
  sealed: string | null,
  maskedDepth: number | null,
];

export const PART_FORM: RowForm<PartRecord, PartRow> = {
  schema: z.tuple([
    z.number(),
    z.number(),
    z.number(),
    z.number(),
    z.number(),
    z.number().nullable(),
    z.string().nullable(),
    z.number().nullable(),
  ]),
  toRow: ({ number, version, size, modified, segment, offset, sealed, maskedDepth }) => {
    return [number, version, size, modified, segment, offset, sealed, maskedDepth];
  },
  fromRow: ([number, version, size, modified, segment, offset, sealed, maskedDepth]) => {
    return { number, version, size, modified, segment, offset, sealed, maskedDepth };
  },
};

export class Parts {
  private readonly rows: WitnessedTable<PartRecord>;

  constructor(
    store: RowStore,
    prefix: string,
    private readonly layout: Layout,
  ) {
    this.rows = new WitnessedTable(store, `${prefix}d`, `${prefix}q`, PART_FORM);
  }

  get(created: number, number: number): PartRecord | undefined {
    return this.rows.get(rowKey(created, number));
  }

  list(created: number, after = 0, limit: number = MAX_PARTS): PartRecord[] {
    return this.rows.scan(rowKey(created, after + 1), limit, numberKey(created + 1)).map(([, part]) => part);
  }

  put(created: number, part: PartRecord): void {
    this.rows.put(rowKey(created, part.number), part);
  }

  deleteAll({ created, parts }: ObjectRecord): void {
    if (parts) for (const { number } of this.list(created)) this.rows.delete(rowKey(created, number));
  }

  /** Keeps only `chosen`, numbered from 1 and laid end to end. */
  join(upload: ObjectRecord, chosen: readonly PartRecord[]): void {
    this.deleteAll(upload);
    let offset = 0;
    for (const [index, part] of chosen.entries()) {
      this.put(upload.created, { ...part, number: index + 1, offset });
      offset += part.size;
    }
  }

  /** Where bytes [start, end) lie. An upload counts as its parts so far, end to end. */
  extents(record: ObjectRecord, start: number, end: number): PartExtent[] {
    const { created, parts, slot } = record;
    if (!parts || start >= Math.min(end, parts.bytes)) return [];
    const after = slot ? 0 : this.countUpTo(record, start) - 1;
    const limit = slot ? MAX_PARTS : this.countUpTo(record, end - 1) - after;
    let next = 0;
    return this.list(created, after, limit)
      .filter(({ size }) => size > 0)
      .map(({ offset, size, segment, maskedDepth }) => {
        next = (offset ?? next) + size;
        return [next - size, size, segment, maskedDepth];
      });
  }

  /** The segments that its parts take. */
  segments(created: number): Columns {
    return unionColumns(
      this.list(created).map(({ segment, size, maskedDepth }) => [
        segment,
        this.layout.segmentsFor(size, maskedDepth !== null),
      ]),
      [],
    );
  }

  /** How many parts of a completed object start at or before `offset`. */
  private countUpTo({ created, parts }: ObjectRecord, offset: number): number {
    let [low, high] = [0, parts?.count ?? 0];
    if (offset >= (parts?.bytes ?? 0)) return high;
    while (low < high) {
      const middle = Math.ceil((low + high) / 2);
      if ((this.get(created, middle)?.offset ?? this.rows.disagree()) <= offset) low = middle;
      else high = middle - 1;
    }
    return low;
  }
}

function rowKey(created: number, number: number): string {
  return numberKey(created) + numberKey(number);
}
