// Lists the records that need a refresh, so that a keeper with nothing to do never has to walk the catalog. A record needs
// one if an outage left it below full secrecy, or if its shares are old: from before the last `rdcds refresh --all`.
//
// Every change of a record keeps the index right. Records that were there before the upgrade to format 3, or that have just
// been declared old, are added by a walk, a step at a time. One that is renamed meanwhile is added by that change, so the
// walk misses none.
import {
  type Answer,
  attemptEpoch,
  type ChangeCommand,
  type ObjectRecord,
  SINCE_FORMAT,
  slotSchema,
} from '@rdcds/protocol';
import * as z from 'zod';
import { numberKey, PAST_ALL_KEYS, plainForm } from '../storage/rows.js';
import type { Cell, Table } from '../storage/table.js';
import type { Protection } from './protection.js';
import { positionOf, START_OF_WALK } from './record-keys.js';
import { type Records, withoutFields } from './records.js';
import type { CatalogState } from './state.js';
import type { CatalogTables } from './tables.js';

const WALKED_PER_STEP = 512;
export const UNREFRESHED_PER_PAGE = 256;

const stateSchema = z.strictObject({
  count: z.number(),
  /** Shares from before this version are old. `epoch` and `id` are those of the step which said so. */
  oldBefore: z.number(),
  epoch: z.number(),
  id: z.string(),
  /** The position of the last record that the walk has passed, or null once it has ended. */
  walked: z.string().nullable(),
});
const entrySchema = z.strictObject({ key: z.string(), slot: slotSchema.nullable() });

export class RefreshIndex {
  private readonly cell: Cell<z.infer<typeof stateSchema>>;
  private readonly rows: Table<z.infer<typeof entrySchema>>;

  constructor(
    tables: CatalogTables,
    private readonly records: Records,
    private readonly protection: Protection,
    private readonly catalog: Readonly<CatalogState>,
    private readonly slack: number,
  ) {
    const initial = { count: 0, oldBefore: 0, epoch: 0, id: '', walked: START_OF_WALK };
    this.cell = tables.cell('refreshState', plainForm(stateSchema), initial);
    this.rows = tables.table('refreshIndex', plainForm(entrySchema));
    records.followers.push((before, after) => {
      if (before && this.needsRefresh(before)) this.remove(before);
      if (after && this.needsRefresh(after)) this.add(after);
    });
  }

  get count(): number {
    return this.cell.value.count;
  }

  /** Declares all shares before `version` old, unless this is a repeat. Returns the version that holds for this id. */
  age(id: string, version: number): number {
    if (id !== this.cell.value.id)
      Object.assign(this.cell.edit(), {
        id,
        oldBefore: version,
        epoch: this.catalog.epoch,
        walked: START_OF_WALK,
      });
    return this.cell.value.oldBefore;
  }

  /** A long upload may commit after the last `age` step, with shares that were on the disks before it. */
  bringsOldShares({ attempt, runs, operation }: ChangeCommand): boolean {
    return runs.length > 0 && operation.kind !== 'refresh' && attemptEpoch(attempt) < this.cell.value.epoch;
  }

  /** Takes a step of the walk, and returns whether that has ended. */
  step(): boolean {
    const { walked } = this.cell.value;
    if (walked === null || !this.isKept) return true;
    const { records, next } = this.records.walk('', walked, WALKED_PER_STEP);
    for (const record of records) if (this.needsRefresh(record)) this.add(record);
    this.cell.edit().walked = next;
    return next === null;
  }

  page(from: string, withLocked: boolean): Answer<'unrefreshed'> {
    const end = withLocked ? PAST_ALL_KEYS : numberKey((this.catalog.time ?? 0) + 1);
    const rows = this.rows.scan(from, UNREFRESHED_PER_PAGE + 1, end);
    const locks = new Map<number, boolean>();
    const entries = rows.slice(0, UNREFRESHED_PER_PAGE).flatMap(([, address]) => {
      const record = this.records.get(address);
      if (!record) return [];
      // The lock may be that of another record of the same content, which the order of the rows does not show.
      const isLocked =
        locks.get(record.created) ?? this.protection.rejectionOfShareChange(record) !== undefined;
      locks.set(record.created, isLocked);
      if (isLocked && !withLocked) return [];
      return { record: withoutFields(record, UNSENT_FIELDS), isOld: this.isOld(record), isLocked };
    });
    return { entries, next: rows[UNREFRESHED_PER_PAGE]?.[0] ?? null };
  }

  private get isKept(): boolean {
    return (this.catalog.format ?? 0) >= SINCE_FORMAT.upkeep;
  }

  private needsRefresh(record: ObjectRecord): boolean {
    // A plain object is shallow only if its writer chose less secrecy than the nodes allowed. A refresh would take back
    // the room that this saved, so it is left to a person.
    const isWeakByChoice = record.depth !== undefined && !record.masked;
    return this.isKept && ((record.secrecy < this.slack && !isWeakByChoice) || this.isOld(record));
  }

  private isOld({ created, renewed = created, size }: ObjectRecord): boolean {
    return size > 0 && renewed < this.cell.value.oldBefore;
  }

  private add(record: ObjectRecord): void {
    const row = rowOf(record);
    if (this.rows.get(row)) return;
    this.rows.put(row, { key: record.key, slot: record.slot ?? null });
    this.cell.edit().count++;
  }

  private remove(record: ObjectRecord): void {
    const row = rowOf(record);
    if (!this.rows.get(row)) return;
    this.rows.delete(row);
    this.cell.edit().count--;
  }
}

const UNSENT_FIELDS = ['sealed', 'changed', 'untagged', 'contributors', 'named', 'form'] as const;

/** A version that a compliance lock keeps from any refresh sorts by the lock's end, behind all that can be done now. */
function rowOf(record: ObjectRecord): string {
  const retention = record.slot?.[0] === 'upload' ? undefined : record.lock?.retention;
  const notBefore = retention?.mode === 'compliance' ? retention.until : 0;
  return numberKey(notBefore) + String.fromCharCode(record.secrecy) + positionOf(record);
}
