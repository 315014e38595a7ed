// What a move does to the rest of a catalog: the changes that it notes, the receipts that it carries and the records
// that it frees. `Territory` decides who owns what.
import {
  type Address,
  type Answer,
  type Call,
  type ChangeCommand,
  type GroupStep,
  type KeyRange,
  type MovedReceipt,
  type ObjectRecord,
  RANGED_SPACES,
  type Rejection,
} from '@rdcds/protocol';
import type { RowStore } from '../storage/row-store.js';
import { Backlog } from './backlog.js';
import type { Effects } from './entries.js';
import type { Receipts } from './receipts.js';
import type { Query } from './records.js';
import { Territory, type TerritoryContext } from './territory.js';

const RECORDS_FREED_AT_ONCE = 256;

/** What it needs of the rest of the catalog. */
export interface MovesContext extends TerritoryContext {
  list(query: Omit<Query, 'delimiter'>): ObjectRecord[];
  discard(record: ObjectRecord): void;
}

export class Moves {
  readonly territory: Territory;
  private readonly backlog: Backlog;

  constructor(
    store: RowStore,
    prefix: string,
    private readonly catalog: MovesContext,
    private readonly receipts: Receipts,
  ) {
    const isEmpty = (): boolean => this.recordsIn({ from: '', until: null }, 1).length === 0;
    this.territory = new Territory(store, `${prefix}g`, catalog, isEmpty);
    this.backlog = new Backlog(store, `${prefix}b`);
  }

  /** Null if that move is not the one that is under way, as for the next. */
  backlogOf({ move, after, through }: Call<'backlog'>): Answer<'backlog'> {
    if (this.territory.ownership?.outgoing?.move !== move) return null;
    return this.backlog.between(Math.max(move, after), through).map(({ version, id, addresses }) => {
      const key = addresses[0]?.key ?? '';
      const receipt = id === null ? undefined : this.receipts.toMove(key, id, this.catalog.epoch);
      return { version, addresses, receipt: receipt ?? null };
    });
  }

  receiptsOf({ move, cursor }: Call<'receipts'>): Answer<'receipts'> {
    const outgoing = this.territory.ownership?.outgoing;
    return outgoing?.move === move ? this.receipts.page(outgoing, cursor, this.catalog.epoch) : null;
  }

  /** Why the change cannot be made in this group now, if it cannot. */
  rejectionOf({ key, operation, moved }: ChangeCommand): Rejection | undefined {
    const { territory } = this;
    if (moved) return territory.rejectionOfCopy(key, moved.move);
    return (
      territory.rejectionOf(key) ??
      (operation.kind === 'rename' ? territory.rejectionOf(operation.source) : undefined)
    );
  }

  /** Told of each change that succeeds, with what it changed, and the record that it took that from. */
  note({ key, id }: ChangeCommand, subject: Address, source: Address | undefined): void {
    const { territory } = this;
    if (!territory.ownership?.outgoing) return;
    const addresses = (source ? [subject, source] : [subject]).filter((one) => territory.isLeaving(one.key));
    if (addresses.length > 0)
      this.backlog.note(this.catalog.version, territory.isLeaving(key) ? id : null, addresses);
  }

  take(step: GroupStep): Effects {
    const { version } = this.catalog;
    const receipt = { kind: step.kind, version, size: 0, secrecy: 0 };
    if (step.kind === 'free') {
      const retired = this.freeUnneeded();
      return { outcome: { receipt: { ...receipt, size: retired.length } }, retired };
    }
    const verdict =
      step.kind === 'remember'
        ? (this.receiveReceipts(step.move, step.receipts) ?? version)
        : this.territory.take(step);
    return {
      outcome:
        typeof verdict === 'number' ? { receipt: { ...receipt, version: verdict } } : { rejection: verdict },
    };
  }

  expire(epoch: number): void {
    const { territory } = this;
    territory.expire(epoch);
    if (territory.ownership)
      this.backlog.prune(territory.ownership.outgoing?.through ?? this.catalog.version);
  }

  private receiveReceipts(move: number, receipts: readonly MovedReceipt[]): Rejection | undefined {
    for (const { key } of receipts) {
      const rejection = this.territory.rejectionOfCopy(key, move);
      if (rejection) return rejection;
    }
    for (const receipt of receipts) this.receipts.receive(receipt, this.catalog.epoch);
    return undefined;
  }

  /** Returns their content. */
  private freeUnneeded(): number[] {
    const retired: number[] = [];
    let rows = 0;
    for (const range of this.territory.unneeded()) {
      for (const record of this.recordsIn(range, RECORDS_FREED_AT_ONCE - rows)) {
        this.catalog.discard(record);
        retired.push(record.created);
        rows += 1 + (record.parts?.count ?? 0);
        if (rows >= RECORDS_FREED_AT_ONCE) return retired;
      }
    }
    return retired;
  }

  /** Up to `limit` of each kind. */
  private recordsIn(range: KeyRange, limit: number): ObjectRecord[] {
    return RANGED_SPACES.flatMap((space) =>
      this.catalog.list({ space, prefix: '', after: '', ...range, limit }),
    );
  }
}
