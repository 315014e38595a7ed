// The catalog says what exists and which shares count. Every node must reach the same state from the same
// log, so applying a command may depend on nothing but the command and the rows. A change is applied once or
// not at all, and a key's version never falls.
import type { Shape } from '@rdcds/coding/shares';
import {
  type Address,
  type ChangeCommand,
  contentFormatOf,
  FIRST_FORMAT,
  fieldOf,
  formatOf,
  type GroupStep,
  type Layout,
  needsUpgrade,
  type ObjectRecord,
  type PartRecord,
  type Receipt,
  type Rejection,
  SINCE_FORMAT,
  versionOf,
} from '@rdcds/protocol';
import * as z from 'zod';
import { invariant } from '../invariant.js';
import { type Position, positionSchema } from '../raft/index.js';
import type { RowStore } from '../storage/row-store.js';
import { fitsSchema, plainForm, type RowForm } from '../storage/rows.js';
import { Cell } from '../storage/table.js';
import { rejectionOf } from './admission.js';
import { ATTEMPT_FORM, Attempts } from './attempts.js';
import { BACKLOG_FORM } from './backlog.js';
import {
  type Commit,
  type Effects,
  hasNode,
  type LogCommand,
  type NodeMask,
  participantsOf,
} from './entries.js';
import { LEASES_FORM, Leases, type ObjectId } from './leases.js';
import { Moves } from './moves.js';
import { PART_FORM, Parts } from './parts.js';
import { RECEIPT_FORM, RECENT_FORM, Receipts, SETTLED_FORM, SWEEP_FORM } from './receipts.js';
import { type Page, type Query, RECORD_FORM, Records } from './records.js';
import { TERRITORY_FORM, type Territory } from './territory.js';
import { recordAfter, type Subjects } from './transition.js';
import { COMMITS_FORM, Unconfirmed } from './unconfirmed.js';
import { EXPIRY_FORM, Uploads } from './uploads.js';
import { WITNESS_FORM } from './witnessed.js';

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
  /** How far its versions are ahead of the log's indexes, so as to pass those of keys that it has taken over. */
  lead: z.number().optional(),
  /** The witness of the group's table, which rot must not hide: without one it would own every key. */
  group: z.number().optional(),
});
export type CatalogState = z.infer<typeof stateSchema>;

/** Where `CatalogState` is, under a catalog's prefix. */
export const STATE_ROW = 's';
const STATE_FORM = plainForm(stateSchema);

const NO_PARTS: readonly PartRecord[] = [];

/** Every table, by the letter that follows a catalog's prefix. */
const TABLES: Record<string, RowForm<unknown>> = {
  a: ATTEMPT_FORM,
  b: BACKLOG_FORM,
  c: RECORD_FORM,
  d: PART_FORM,
  f: SETTLED_FORM,
  g: TERRITORY_FORM,
  i: RECEIPT_FORM,
  j: RECENT_FORM,
  l: LEASES_FORM,
  q: WITNESS_FORM,
  r: RECORD_FORM,
  s: STATE_FORM,
  u: COMMITS_FORM,
  v: WITNESS_FORM,
  w: WITNESS_FORM,
  x: SWEEP_FORM,
  y: WITNESS_FORM,
  z: EXPIRY_FORM,
};

/** `key` is without the catalog's prefix. */
export function isCatalogRow(key: string, row: unknown): boolean {
  const form = TABLES[key.charAt(0)];
  return form !== undefined && fitsSchema(form, row);
}

/** What the nodes agree on: a deterministic state machine whose rows all start with `prefix`. */
export class Catalog {
  readonly parts: Parts;
  readonly moves: Moves;
  readonly territory: Territory;
  private readonly cell: Cell<CatalogState>;
  private readonly uploads: Uploads;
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
    this.records = new Records(store, prefix, prefix + STATE_ROW);
    this.parts = new Parts(store, prefix, layout);
    this.uploads = new Uploads(store, `${prefix}z`, this.records, this.parts);
    this.unconfirmed = new Unconfirmed(store, `${prefix}u`);
    this.attempts = new Attempts(store, `${prefix}a`);
    this.receipts = new Receipts(store, prefix, this);
    this.leases = new Leases(store, `${prefix}l`);
    this.moves = new Moves(store, prefix, this, this.receipts);
    this.territory = this.moves.territory;
    if (this.territory.ownership?.group !== this.state.group)
      store.failAsDamaged("the group's table is missing");
  }

  get state(): Readonly<CatalogState> {
    return this.cell.value;
  }

  get format(): number {
    return this.state.format ?? FIRST_FORMAT;
  }

  /** That of the last entry applied. */
  get version(): number {
    return this.state.applied.index + (this.state.lead ?? 0);
  }

  get epoch(): number {
    return this.state.epoch;
  }

  pass(version: number): void {
    if (version >= this.version) this.cell.edit().lead = version + 1 - this.state.applied.index;
  }

  /** Only while a command is applied. */
  discard(record: ObjectRecord): void {
    this.parts.deleteAll(record);
    this.replace(record, undefined);
  }

  record(key: string, slot?: Address['slot']): ObjectRecord | undefined {
    return this.records.get({ key, slot });
  }

  /** Cheaper, but after rot it may be an old record or none. Only for an answer that the client checks. */
  guessRecord(key: string): ObjectRecord | undefined {
    return this.records.guess(key);
  }

  /** The record that has this content under this key, be it a user's or the system's. */
  ownerOf(key: string, created: number): ObjectRecord | undefined {
    return this.records.ownerOf(key, created, this.state.group !== undefined);
  }

  /** In UTF-8 byte order. */
  list(query: Omit<Query, 'delimiter'>): ObjectRecord[] {
    return this.records.list(query);
  }

  page(query: Query, within: string): Page {
    return this.records.page(query, within);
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
        return { outcome: {}, retired: command.epoch === epoch + 1 ? this.tick(command.epoch) : undefined };
      case 'upgrade':
        if (command.format > this.format) this.cell.edit().format = command.format;
        break;
      case 'group':
        return this.step(command.step);
      case 'mark':
        break;
    }
    return { outcome: {} };
  }

  private change(change: ChangeCommand, time: number): Effects {
    const { key, attempt, operation } = change;
    const { epoch } = this.state;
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
    const subjects = this.subjectsOf(change);
    const rejection =
      this.attempts.rejectionOfCommand(attempt, change.epoch, epoch) ??
      this.rejectionForFormat(formatOf(change)) ??
      this.moves.rejectionOf(change) ??
      rejectionOf(change, subjects, this.shape, this.layout);
    if (rejection) return this.reject(attempt, rejection);

    const { record: before, source } = subjects;
    const { format, layout, shape } = this;
    if (change.moved) this.pass(Math.max(change.moved.version, change.moved.origin));
    const { version } = this;
    const moment = { version, time, epoch, format, nodes: shape.nodes, slack: shape.slack, layout };
    const after = recordAfter(change, subjects, moment);
    // A delete that finds nothing answers with version 0.
    const changedAt = (after ?? before) ? version : 0;
    const receipt: Receipt = {
      kind: operation.kind,
      version: after && !change.moved ? versionOf(after) : changedAt,
      size: operation.kind === 'part' ? operation.size : (after?.size ?? 0),
      secrecy: after && source ? after.secrecy : change.secrecy,
    };
    const retired = before && before.created !== after?.created ? before : undefined;
    if (retired) this.parts.deleteAll(retired);
    this.uploads.follow(change, subjects, moment);
    if (source) this.replace(source, undefined);
    this.replace(before, after);
    this.receipts.remember(change, receipt, epoch, version);
    this.moves.note(change, after ?? before ?? change, source);

    return {
      outcome: { receipt },
      finished: attempt,
      retired: retired && [retired.created],
      moved: source || after?.parts?.dropped === version ? after : undefined,
      commit: after && change.runs.length > 0 ? this.commit(change, before, after) : undefined,
    };
  }

  private subjectsOf({ key, slot, operation }: ChangeCommand): Subjects {
    const record = this.record(key, slot);
    const subjects: Subjects = { record, source: undefined, parts: NO_PARTS, hasKeys: false };
    if (operation.kind === 'rename') subjects.source = this.record(operation.source);
    else if (operation.kind === 'part' && record)
      subjects.parts = [this.parts.get(record.created, operation.number)];
    else if (operation.kind === 'complete') {
      subjects.source = this.record(key, ['upload', operation.upload]);
      const { created } = subjects.source ?? {};
      if (created) subjects.parts = operation.parts.map(([number]) => this.parts.get(created, number));
    } else if (slot?.[0] === 'bucket')
      subjects.hasKeys =
        this.list({ prefix: key, after: '', until: this.territory.ownedUntil(key), limit: 1 }).length > 0;
    return subjects;
  }

  private step(step: GroupStep): Effects {
    const rejection = this.rejectionForFormat(SINCE_FORMAT.groups);
    if (rejection) return { outcome: { rejection } };
    const effects = this.moves.take(step);
    const { group } = this.territory.ownership ?? {};
    if (group !== undefined && group !== this.state.group) this.cell.edit().group = group;
    return effects;
  }

  private rejectionForFormat(needed: number): Rejection | undefined {
    return needed > this.format
      ? { code: 'CONFLICT', message: `Refused: ${needsUpgrade(needed, this.format)}.` }
      : undefined;
  }

  private reject(attempt: string, rejection: Rejection): Effects {
    this.attempts.close(attempt, this.state.epoch, rejection);
    return { outcome: { rejection }, finished: attempt };
  }

  private replace(before: ObjectRecord | undefined, after: ObjectRecord | undefined): void {
    invariant(
      !after || isCoherent(after, this.shape.nodes),
      "a record has each node's share, of a version that it has had",
    );
    invariant(!before || !after || after.version >= before.version, "a key's version never falls");
    if (after) this.records.put(after);
    else if (before) this.records.delete(before);
    // The counts are of the users' objects.
    if ((after ?? before)?.slot) return;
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
    if (contentFormatOf(after) > FIRST_FORMAT) commit.format = contentFormatOf(after);
    if (change.operation.kind === 'part' && before?.parts) commit.shift = before.parts.end;
    const participants = participantsOf(runs);
    this.unconfirmed.add(commit, participants);
    this.cell.edit().participated = raise(this.state.participated, participants, version);
    return commit;
  }

  /** Returns the content that has expired. */
  private tick(epoch: number): number[] {
    this.cell.edit().epoch = epoch;
    this.attempts.expire(epoch);
    this.receipts.expire(epoch);
    this.leases.expire(epoch);
    this.unconfirmed.prune(this.state.confirmed);
    this.moves.expire(epoch);
    const { territory } = this;
    // An upload that is being copied must not end on one side only.
    const mayExpire = (key: string): boolean => territory.owns(key) && !territory.isLeaving(key);
    return this.format >= SINCE_FORMAT.parts ? this.uploads.expire(epoch, mayExpire) : [];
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
