// What has changed in a range since it was offered to another group, so that catching up costs as much as was
// changed, however much the range holds.
import { type Address, MAX_MOVED_RECEIPTS, slotSchema } from '@rdcds/protocol';
import * as z from 'zod';
import type { RowStore } from '../storage/row-store.js';
import { numberIn, numberKey, plainForm } from '../storage/rows.js';
import { Table } from '../storage/table.js';

const ROWS_PER_TICK = 10_000;

const entrySchema = z.strictObject({
  /** With the key of the first, it names the change's receipt. Null if that key stays. */
  id: z.string().nullable(),
  addresses: z.array(z.strictObject({ key: z.string(), slot: slotSchema.nullable() })),
});
type Entry = z.infer<typeof entrySchema>;
export const BACKLOG_FORM = plainForm(entrySchema);

export class Backlog {
  private readonly rows: Table<Entry>;

  constructor(store: RowStore, prefix: string) {
    this.rows = new Table(store, prefix, BACKLOG_FORM);
  }

  note(version: number, id: string | null, addresses: readonly Address[]): void {
    this.rows.put(numberKey(version), {
      id,
      addresses: addresses.map(({ key, slot }) => ({ key, slot: slot ?? null })),
    });
  }

  /** One page of them. */
  between(after: number, through: number): (Entry & { version: number })[] {
    return this.rows
      .scan(numberKey(after + 1), MAX_MOVED_RECEIPTS, numberKey(through + 1))
      .map(([row, entry]) => ({ ...entry, version: numberIn(row) }));
  }

  prune(through: number): void {
    for (const [row] of this.rows.scan('', ROWS_PER_TICK, numberKey(through + 1))) this.rows.delete(row);
  }
}
