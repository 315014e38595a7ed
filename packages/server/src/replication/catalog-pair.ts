import type { Shape } from '@rdcds/coding/shares';
import type { Layout } from '@rdcds/protocol';
import * as z from 'zod';
import { Catalog } from '../catalog/catalog.js';
import type { RowStore } from '../storage/row-store.js';
import { ANY_ROW, PAST_ALL_KEYS, plainForm } from '../storage/rows.js';
import { Cell, PREFIX, Table } from '../storage/table.js';

const ACTIVE_FORM = plainForm(z.strictObject({ active: z.literal([0, 1]) }));

/**
 * The active catalog and a spare. A snapshot of any size is written to the spare, which then becomes active
 * atomically.
 */
export class CatalogPair {
  current: Catalog;
  private readonly cell: Cell<{ active: 0 | 1 }>;

  constructor(
    private readonly store: RowStore,
    private readonly shape: Shape,
    private readonly layout: Layout,
  ) {
    this.cell = new Cell<{ active: 0 | 1 }>(store, `${PREFIX.cells}catalog`, ACTIVE_FORM, { active: 0 });
    this.current = new Catalog(store, this.activePrefix, shape, layout);
  }

  get activePrefix(): string {
    return PREFIX.catalog[this.cell.value.active];
  }

  get spare(): Table<unknown> {
    return new Table(this.store, PREFIX.catalog[this.cell.value.active ? 0 : 1], ANY_ROW);
  }

  swap(): void {
    this.cell.edit().active = this.cell.value.active ? 0 : 1;
    this.current = new Catalog(this.store, this.activePrefix, this.shape, this.layout);
  }

  async clearSpare(): Promise<void> {
    const { spare } = this;
    const someKeys = (): string[] => spare.keys(PAST_ALL_KEYS, 4096);
    for (let keys = someKeys(); keys.length > 0; keys = someKeys()) {
      for (const key of keys) spare.delete(key);
      await this.store.flush();
    }
  }
}
