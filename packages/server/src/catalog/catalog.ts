// The catalog says what exists and which shares count. Every node must reach the same state from the same
// log, so applying a command may depend on nothing but the command and the rows. A change is applied once or
// not at all, and a key's version never falls.
import type { Shape } from '@rdcds/coding/shares';
import {
  type ChangeCommand,
  FIRST_FORMAT,
  fieldOf,
  formatOf,
  type Layout,
  needsUpgrade,
  type ObjectRecord,
  type Receipt,
  type Rejection,
} from '@rdcds/protocol';
import { z } from 'zod';
import { invariant } from '../invariant.js';
import { type Position, positionSchema } from '../raft/index.js';
import type { RowStore } from '../storage/row-store.js';
import { fitsSchema, plainForm, type RowForm } from '../storage/rows.js';
import { Cell } from '../storage/table.js';
import { ATTEMPT_FORM, Attempts } from './attempts.js';
import {
  type Commit,
  type Effects,
  hasNode,
  type LogCommand,
  type NodeMask,
  participantsOf,
} from './entries.js';
import { LEASES_FORM, Leases, type ObjectId } from './leases.js';
import { RECEIPT_FORM, Receipts, SETTLED_FORM, SWEEP_FORM } from './receipts.js';
import { RECORD_FORM, Records, WITNESS_FORM } from './records.js';
import { recordAfter, rejectionOf } from './transition.js';
import { COMMITS_FORM, Unconfirmed } from './unconfirmed.js';

const stateSchema = z.strictObject({
  applied: positionSchema,
  epoch: z.number(),
  objects: z.number(),
  belowFullSecrecy: z.number(),
  /** For each node, the last commit that it took part in, and how far it has confirmed applying them. */
  participated: z.array(z.number()),
  confirmed: z.array(z.number()),
  /** Absent in format 1. */
  format: z.number().optional(),
});
export type CatalogState = z.infer<typeof stateSchema>;

/** Where `CatalogState` is, under a catalog's prefix. */
export const STATE_ROW = 's';
const STATE_FORM = plainForm(stateSchema);

/** Every table, by the letter that follows a catalog's prefix. */
const TABLES: Record<string, RowForm<unknown>> = {
  a: ATTEMPT_FORM,
  f: SETTLED_FORM,
  i: RECEIPT_FORM,
  l: LEASES_FORM,
  r: RECORD_FORM,
  s: STATE_FORM,
  u: COMMITS_FORM,
  w: WITNESS_FORM,
  x: SWEEP_FORM,
  y: WITNESS_FORM,
};

/** `key` is without the catalog's prefix. */
export function isCatalogRow(key: string, row: unknown): boolean {
  const form = TABLES[key.charAt(0)];
  return form !== undefined && fitsSchema(form, row);
}

/** What the nodes agree on: a deterministic state machine whose rows all start with `prefix`. */
export class Catalog {
  private readonly cell: Cell<CatalogState>;
  private readonly records: Records;
  private readonly unconfirmed: Unconfirmed;
  private readonly attempts: Attempts;
  private readonly receipts: Receipts;
  private readonly leases: Leases;

  constructor(
    store: RowStore,
    prefix: string,
    private readonly shape: Shape,
    private readonly layout: Layout,
  ) {
    const zeros = Array<number>(shape.nodes).fill(0);
    this.cell = new Cell<CatalogState>(store, prefix + STATE_ROW, STATE_FORM, {
      applied: { index: 0, term: 0 },
      epoch: 0,
      objects: 0,
      belowFullSecrecy: 0,
      participated: zeros,
      confirmed: zeros,
    });
    this.records = new Records(store, prefix);
    this.unconfirmed = new Unconfirmed(store, `${prefix}u`);
    this.attempts = new Attempts(store, `${prefix}a`);
    this.receipts = new Receipts(store, prefix, this);
    this.leases = new Leases(store, `${prefix}l`);
  }

  get state(): Readonly<CatalogState> {
    return this.cell.value;
  }

  get format(): number {
    return this.state.format ?? FIRST_FORMAT;
  }

  record(key: string): ObjectRecord | undefined {
    return this.records.get(key);
  }

  /** In UTF-8 byte order. */
  list(prefix: string, after: string, limit: number): ObjectRecord[] {
    return this.records.list(prefix, after, limit);
  }

  receipt(key: string, id: string): Receipt | undefined {
    return this.receipts.find(key, id, this.state.epoch);
  }

  mayCommit(attempt: string): boolean {
    return !this.attempts.rejectionOf(attempt, this.state.epoch);
  }

  oldestLeasedVersion(object: ObjectId): number {
    return this.leases.oldestVersion(object, this.state.epoch);
  }

  isLeased(object: ObjectId): boolean {
    return Number.isFinite(this.oldestLeasedVersion(object));
  }

  unconfirmedCommitsAfter(index: number): Iterable<Commit> {
    return this.unconfirmed.after(index);
  }

  /** `time` is the proposing node's wall clock, which decides nothing. */
  apply(command: LogCommand, applied: Position, time: number): Effects {
    invariant(applied.index === this.state.applied.index + 1, 'the log is applied in order, without a gap');
    invariant(applied.term >= this.state.applied.term, "the log's terms never fall");
    this.cell.edit().applied = applied;
    const { epoch } = this.state;
    switch (command.type) {
      case 'change':
        return this.change(command, time);
      case 'renew': {
        const rejection = this.attempts.renew(command.attempt, epoch);
        return { outcome: rejection ? { rejection } : {} };
      }
      case 'abort':
        this.attempts.close(command.attempt, epoch);
        return { outcome: {}, finished: command.attempt };
      case 'lease':
        this.leases.grant(command, command.version, epoch);
        break;
      case 'forget':
        this.receipts.forget(command.changes, applied.index, epoch);
        break;
      case 'confirm':
        this.cell.edit().confirmed = raise(this.state.confirmed, 1 << command.node, command.index);
        break;
      case 'tick':
        if (command.epoch === epoch + 1) this.tick(command.epoch);
        break;
      case 'upgrade':
        if (command.format > this.format) this.cell.edit().format = command.format;
        break;
      case 'mark':
        break;
    }
    return { outcome: {} };
  }

  private change(change: ChangeCommand, time: number): Effects {
    const { key, attempt, operation } = change;
    const { epoch, applied } = this.state;
    const repeated = this.receipts.find(
      key,
      change.id,
      epoch,
      operation.kind === 'add' ? operation.created : undefined,
    );
    if (repeated) {
      this.attempts.close(attempt, epoch);
      return { outcome: { receipt: repeated }, finished: attempt };
    }
    const before = this.record(key);
    const source = operation.kind === 'rename' ? this.record(operation.source) : undefined;
    const rejection =
      this.attempts.rejectionOfCommand(attempt, change.epoch, epoch) ??
      this.rejectionForFormat(change) ??
      rejectionOf(change, { record: before, source }, this.shape, this.layout);
    if (rejection) return this.reject(attempt, rejection);

    const stamp = { version: applied.index, time, nodes: this.shape.nodes };
    const after = recordAfter(change, { record: before, source }, stamp);
    const receipt: Receipt = {
      kind: operation.kind,
      version: after?.version ?? (before ? applied.index : 0),
      size: after?.size ?? 0,
      secrecy: source?.secrecy ?? change.secrecy,
    };
    if (source) this.replace(source.key, source, undefined);
    this.replace(key, before, after);
    this.receipts.remember(change, receipt, epoch);

    return {
      outcome: { receipt },
      finished: attempt,
      retired: before && before.created !== after?.created ? before.created : undefined,
      renamed: source && { created: source.created, key },
      commit: after && change.runs.length > 0 ? this.commit(change, before, after) : undefined,
    };
  }

  private rejectionForFormat(change: ChangeCommand): Rejection | undefined {
    const needed = formatOf(change);
    return needed > this.format
      ? { code: 'CONFLICT', message: `Refused: ${needsUpgrade(needed, this.format)}.` }
      : undefined;
  }

  private reject(attempt: string, rejection: Rejection): Effects {
    this.attempts.close(attempt, this.state.epoch, rejection);
    return { outcome: { rejection }, finished: attempt };
  }

  private replace(key: string, before: ObjectRecord | undefined, after: ObjectRecord | undefined): void {
    invariant(
      !after || isCoherent(after, this.shape.nodes),
      "a record has each node's share, of a version that it has had",
    );
    invariant(!before || !after || after.version >= before.version, "a key's version never falls");
    if (after) this.records.put(after);
    else this.records.delete(key);
    const below = (record: ObjectRecord | undefined): number =>
      record && record.secrecy < this.shape.slack ? 1 : 0;
    const state = this.cell.edit();
    state.objects += (after ? 1 : 0) - (before ? 1 : 0);
    state.belowFullSecrecy += below(after) - below(before);
    invariant(state.objects >= 0 && state.belowFullSecrecy >= 0, 'every record is counted');
  }

  private commit(change: ChangeCommand, before: ObjectRecord | undefined, after: ObjectRecord): Commit {
    const { key, attempt, runs } = change;
    const { created, version } = after;
    const previous = before?.created === created ? before.shares : [];
    const commit: Commit = { key, attempt, created, version, field: fieldOf(after), runs, previous };
    const participants = participantsOf(runs);
    this.unconfirmed.add(commit, participants);
    this.cell.edit().participated = raise(this.state.participated, participants, version);
    return commit;
  }

  private tick(epoch: number): void {
    this.cell.edit().epoch = epoch;
    this.attempts.expire(epoch);
    this.receipts.expire(epoch);
    this.leases.expire(epoch);
    this.unconfirmed.prune(this.state.confirmed);
  }
}

function isCoherent({ created, version, shares }: ObjectRecord, nodes: number): boolean {
  return (
    created <= version &&
    shares.length === nodes &&
    shares.every((share) => share === 0 || (share >= created && share <= version))
  );
}

function raise(indexes: readonly number[], nodes: NodeMask, index: number): number[] {
  return indexes.map((current, node) => (hasNode(nodes, node) ? Math.max(current, index) : current));
}
