// The parts of uploads and of completed objects, by content id and number. Each is a row of its own, so that a
// record stays small however many parts it has. They never change once the upload is completed.

import { type Columns, unionColumns } from '@rdcds/coding/shares';
import {
  type ChangeCommand,
  countLeading,
  type Layout,
  MAX_PARTS,
  type ObjectRecord,
  type PartExtent,
  type PartRecord,
} from '@rdcds/protocol';
import * as z from 'zod';
import { numberKey, type RowForm } from '../storage/rows.js';
import { CheckedTable } from './checked-table.js';
import type { CatalogTables } from './tables.js';

const rowSchema = z.tuple([
  z.number(),
  z.number(),
  z.number(),
  z.number(),
  z.number(),
  z.number().nullable(),
  z.string().nullable(),
  z.number().nullable(),
  z.literal(true).optional(),
]);
type PartRow = z.infer<typeof rowSchema>;

const PART_FORM: RowForm<PartRecord, PartRow> = {
  schema: rowSchema,
  toRow: ({ number, version, size, modified, segment, offset, sealed, maskedDepth, hasTags }) => {
    const row: PartRow = [number, version, size, modified, segment, offset, sealed, maskedDepth];
    if (hasTags) row.push(hasTags);
    return row;
  },
  fromRow: ([number, version, size, modified, segment, offset, sealed, maskedDepth, hasTags]) => {
    return {
      number,
      version,
      size,
      modified,
      segment,
      offset,
      sealed,
      maskedDepth,
      ...(hasTags && { hasTags }),
    };
  },
};

/** Whether the part's first segment holds a key. */
export function hasKey({ maskedDepth, hasTags }: PartCoding): boolean {
  return maskedDepth !== null || hasTags === true;
}

export type PartCoding = Pick<PartRecord, 'maskedDepth' | 'hasTags'>;

export function codingOfPart({ compact, depth, tagSecrecy }: ChangeCommand, slack: number): PartCoding {
  return {
    maskedDepth: compact ? (depth ?? slack) : null,
    ...(tagSecrecy !== undefined && { hasTags: true }),
  };
}

export class Parts {
  private readonly rows: CheckedTable<PartRecord>;

  constructor(
    tables: CatalogTables,
    private readonly layout: Layout,
  ) {
    this.rows = new CheckedTable(tables, 'parts', 'partChecks', PART_FORM);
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

  /** Completes an upload: keeps only the `chosen` parts, renumbers them from 1, and gives each its offset. */
  join(upload: ObjectRecord, chosen: readonly PartRecord[]): void {
    this.deleteAll(upload);
    let offset = 0;
    for (const [index, part] of chosen.entries()) {
      this.put(upload.created, { ...part, number: index + 1, offset });
      offset += part.size;
    }
  }

  /** Returns the parts that hold bytes [start, end). For an open upload it returns all its parts so far, end to end. */
  extents(record: ObjectRecord, start: number, end: number): PartExtent[] {
    const { created, parts } = record;
    const isOpen = record.slot?.[0] === 'upload';
    if (!parts || start >= Math.min(end, parts.bytes)) return [];
    const after = isOpen ? 0 : this.countUpTo(record, start) - 1;
    const limit = isOpen ? MAX_PARTS : this.countUpTo(record, end - 1) - after;
    let next = 0;
    return this.list(created, after, limit)
      .filter(({ size }) => size > 0)
      .map(({ offset, size, segment, maskedDepth, hasTags }) => {
        next = (offset ?? next) + size;
        const extent: PartExtent = [next - size, size, segment, maskedDepth];
        if (hasTags) extent.push(hasTags);
        return extent;
      });
  }

  /** The segments that the content's current parts take. */
  segments(created: number): Columns {
    return unionColumns(
      this.list(created).map((part) => [part.segment, this.layout.segmentsFor(part.size, hasKey(part))]),
      [],
    );
  }

  /** How many parts of a completed object start at or before `offset`. */
  private countUpTo({ created, parts }: ObjectRecord, offset: number): number {
    const { count = 0, bytes = 0 } = parts ?? {};
    if (offset >= bytes) return count;
    return countLeading(count, (at) => (this.get(created, at + 1)?.offset ?? this.rows.disagree()) <= offset);
  }
}

function rowKey(created: number, number: number): string {
  return numberKey(created) + numberKey(number);
}
