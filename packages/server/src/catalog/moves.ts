// The work of moving a range between groups: keeping its backlog, carrying its receipts, and freeing its records
// afterwards. `OwnedRanges` decides which group owns which keys.

import {
  type Address,
  type Answer,
  type Call,
  type ChangeCommand,
  type GroupStep,
  type KeyRange,
  type MovedReceipt,
  type ObjectRecord,
  type Outcome,
  RANGED_SPACES,
  type Rejection,
  type Space,
} from '@rdcds/protocol';
import { Backlog } from './backlog.js';
import { OwnedRanges, type OwnedRangesContext } from './owned-ranges.js';
import type { Receipts } from './receipts.js';
import type { Query } from './record-keys.js';
import type { CatalogTables } from './tables.js';

const RECORDS_FREED_AT_ONCE = 256;

/** What `Moves` needs from the rest of the catalog. */
export interface MovesContext extends OwnedRangesContext {
  list(query: Omit<Query, 'delimiter'>): ObjectRecord[];
}

export class Moves {
  readonly ownedRanges: OwnedRanges;
  private readonly backlog: Backlog;

  constructor(
    tables: CatalogTables,
    private readonly catalog: MovesContext,
    private readonly receipts: Receipts,
  ) {
    const isEmpty = (): boolean => this.recordsIn(RANGED_SPACES, { from: '', until: null }, 1).length === 0;
    this.ownedRanges = new OwnedRanges(tables, catalog, isEmpty);
    this.backlog = new Backlog(tables);
  }

  /** Returns a page of the move's backlog, or null if that move is no longer under way. */
  backlogOf({ move, after, through }: Call<'backlog'>): Answer<'backlog'> {
    if (this.ownedRanges.table?.outgoing?.move !== move) return null;
    return this.backlog.between(Math.max(move, after), through).map(({ version, id, addresses }) => {
      const key = addresses[0]?.key ?? '';
      const receipt = id === null ? undefined : this.receipts.toMove(key, id, this.catalog.epoch);
      return { version, addresses, receipt: receipt ?? null };
    });
  }

  receiptsOf({ move, cursor }: Call<'receipts'>): Answer<'receipts'> {
    const outgoing = this.ownedRanges.table?.outgoing;
    return outgoing?.move === move ? this.receipts.page(outgoing, cursor, this.catalog.epoch) : null;
  }

  /** Rejects a change to a key that this group does not own, or that is fenced for a handover. */
  rejectionOf({ key, operation, moved }: ChangeCommand): Rejection | undefined {
    const { ownedRanges } = this;
    if (moved) return ownedRanges.rejectionOfCopy(key, moved.move);
    return (
      ownedRanges.rejectionOf(key) ??
      (operation.kind === 'rename' ? ownedRanges.rejectionOf(operation.source) : undefined)
    );
  }

  /** Adds a successful change to the backlog if it touched a key that is moving. `subject` is its own address. */
  note({ key, id }: ChangeCommand, others: readonly Address[], subject: Address): void {
    const { ownedRanges } = this;
    if (!ownedRanges.table?.outgoing) return;
    const addresses = new Map(
      [subject, ...others]
        .filter((one) => ownedRanges.isLeaving(one.key))
        .map((one) => [JSON.stringify([one.key, one.slot]), one]),
    );
    if (addresses.size > 0)
      this.backlog.note(this.catalog.version, ownedRanges.isLeaving(key) ? id : null, [
        ...addresses.values(),
      ]);
  }

  /** `drop` deletes a record whose key has moved away. */
  applyStep(step: GroupStep, drop: (record: ObjectRecord) => void): Outcome {
    const { version } = this.catalog;
    const receipt = { kind: step.kind, version, size: 0, secrecy: 0 };
    if (step.kind === 'free') return { receipt: { ...receipt, size: this.freeMovedRecords(drop) } };
    const result =
      step.kind === 'remember'
        ? (this.receiveReceipts(step.move, step.receipts) ?? version)
        : this.ownedRanges.applyStep(step);
    return typeof result === 'number' ? { receipt: { ...receipt, version: result } } : { rejection: result };
  }

  expire(epoch: number): void {
    const { ownedRanges } = this;
    ownedRanges.expire(epoch);
    if (ownedRanges.table) this.backlog.prune(ownedRanges.table.outgoing?.through ?? this.catalog.version);
  }

  private receiveReceipts(move: number, receipts: readonly MovedReceipt[]): Rejection | undefined {
    for (const { key } of receipts) {
      const rejection = this.ownedRanges.rejectionOfCopy(key, move);
      if (rejection) return rejection;
    }
    for (const receipt of receipts) this.receipts.receive(receipt, this.catalog.epoch);
    return undefined;
  }

  /** Deletes a batch of records that have moved away, and returns how many. Earlier versions are left to `Expiry`. */
  private freeMovedRecords(drop: (record: ObjectRecord) => void): number {
    const spaces = RANGED_SPACES.filter((space) => space !== 'version');
    let [freed, rows] = [0, 0];
    for (const range of this.ownedRanges.freeable()) {
      for (const record of this.recordsIn(spaces, range, RECORDS_FREED_AT_ONCE - rows)) {
        drop(record);
        freed++;
        rows += 1 + (record.parts?.count ?? 0);
        if (rows >= RECORDS_FREED_AT_ONCE) return freed;
      }
    }
    return freed;
  }

  /** Lists up to `limit` records of the range from each of the spaces. */
  private recordsIn(spaces: readonly (Space | undefined)[], range: KeyRange, limit: number): ObjectRecord[] {
    return spaces.flatMap((space) => this.catalog.list({ space, prefix: '', after: '', ...range, limit }));
  }
}
