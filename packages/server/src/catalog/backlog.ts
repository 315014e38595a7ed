// The backlog lists the changes to a range since its move began. With it the mover catches up by copying only what
// changed, however large the range is.

import { type Address, MAX_MOVED_RECEIPTS, slotSchema } from '@rdcds/protocol';
import * as z from 'zod';
import { numberIn, numberKey, plainForm } from '../storage/rows.js';
import type { Table } from '../storage/table.js';
import type { CatalogTables } from './tables.js';

const ROWS_PER_TICK = 10_000;

const entrySchema = z.strictObject({
  /** The change's id, whose receipt is under the first address's key. Null if the receipt's key is not moving. */
  id: z.string().nullable(),
  addresses: z.array(z.strictObject({ key: z.string(), slot: slotSchema.nullable() })),
});
type Entry = z.infer<typeof entrySchema>;
const BACKLOG_FORM = plainForm(entrySchema);

export class Backlog {
  private readonly rows: Table<Entry>;

  constructor(tables: CatalogTables) {
    this.rows = tables.table('backlog', BACKLOG_FORM);
  }

  note(version: number, id: string | null, addresses: readonly Address[]): void {
    this.rows.put(numberKey(version), {
      id,
      addresses: addresses.map(({ key, slot }) => ({ key, slot: slot ?? null })),
    });
  }

  /** Returns one page of the entries with `after` < version <= `through`. */
  between(after: number, through: number): (Entry & { version: number })[] {
    return this.rows
      .scan(numberKey(after + 1), MAX_MOVED_RECEIPTS, numberKey(through + 1))
      .map(([row, entry]) => ({ ...entry, version: numberIn(row) }));
  }

  prune(through: number): void {
    for (const [row] of this.rows.scan('', ROWS_PER_TICK, numberKey(through + 1))) this.rows.delete(row);
  }
}
