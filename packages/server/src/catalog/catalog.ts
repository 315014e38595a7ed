// The catalog says which objects exist, and which staged shares count. Every node must reach the same state from
// the same log, so applying a command may depend on nothing but the command and the rows. A change is applied once
// or not at all, and a key's version never falls.

import type { Shape } from '@rdcds/coding/shares';
import {
  type Address,
  type ChangeCommand,
  type Command,
  FIRST_FORMAT,
  fieldOf,
  formatOf,
  type Layout,
  needsUpgrade,
  type ObjectRecord,
  type Outcome,
  type PartRecord,
  type Receipt,
  type Rejection,
  rangeOfBucket,
  SINCE_FORMAT,
  type TrailAction,
  versionOf,
} from '@rdcds/protocol';
import { invariant } from '../invariant.js';
import type { Position } from '../raft/index.js';
import type { RowStore } from '../storage/row-store.js';
import type { Cell } from '../storage/table.js';
import { rejectionOf } from './admission.js';
import { Attempts } from './attempts.js';
import { SettingsTable } from './bucket-settings.js';
import { CredentialLists } from './credential-lists.js';
import { Edit } from './edit.js';
import {
  type Commit,
  type Effects,
  hasNode,
  type LogCommand,
  type NodeMask,
  participantsOf,
} from './entries.js';
import { Expiry } from './expiry.js';
import { Leases, type ObjectId } from './leases.js';
import { Moves } from './moves.js';
import type { OwnedRanges } from './owned-ranges.js';
import { Parts } from './parts.js';
import { Protection } from './protection.js';
import { Quotas } from './quotas.js';
import { type ChangeIdentity, Receipts } from './receipts.js';
import type { Query } from './record-keys.js';
import { type Page, Records } from './records.js';
import { RefreshIndex } from './refresh-index.js';
import { type CatalogState, STATE_FORM } from './state.js';
import { CatalogTables } from './tables.js';
import { followClocks, setTime } from './time.js';
import { Trail } from './trail.js';
import { entriesOfChange } from './trail-entries.js';
import { type AffectedRows, type ApplyContext, recordAfter } from './transition.js';
import { Unconfirmed } from './unconfirmed.js';
import { Upkeep } from './upkeep.js';
import { Uploads } from './uploads.js';
import { Vectors } from './vectors.js';
import { Versions } from './versions.js';

const NO_PARTS: readonly PartRecord[] = [];

/** The replicated state machine. All of its rows start with `prefix`. */
export class Catalog {
  readonly tables: CatalogTables;
  readonly parts: Parts;
  readonly moves: Moves;
  readonly ownedRanges: OwnedRanges;
  readonly settings: SettingsTable;
  readonly protection: Protection;
  readonly expiry: Expiry;
  readonly quotas: Quotas;
  readonly trail: Trail;
  readonly credentialLists: CredentialLists;
  readonly refreshIndex: RefreshIndex;
  readonly upkeep: Upkeep;
  private readonly cell: Cell<CatalogState>;
  private readonly uploads: Uploads;
  private readonly records: Records;
  private readonly unconfirmed: Unconfirmed;
  private readonly attempts: Attempts;
  private readonly receipts: Receipts;
  private readonly leases: Leases;
  private readonly vectors: Vectors;

  constructor(
    store: RowStore,
    prefix: string,
    private readonly shape: Shape,
    private readonly layout: Layout,
  ) {
    const zeros = Array<number>(shape.nodes).fill(0);
    const tables = new CatalogTables(store, prefix);
    this.tables = tables;
    this.cell = tables.cell('state', STATE_FORM, {
      applied: { index: 0, term: 0 },
      epoch: 0,
      objects: 0,
      belowFullSecrecy: 0,
      participated: zeros,
      confirmed: zeros,
    });
    this.records = new Records(tables);
    this.parts = new Parts(tables, layout);
    this.uploads = new Uploads(tables, this.records, this.parts);
    this.unconfirmed = new Unconfirmed(tables);
    this.attempts = new Attempts(tables);
    this.receipts = new Receipts(tables, this);
    this.leases = new Leases(tables);
    this.moves = new Moves(tables, this, this.receipts);
    this.ownedRanges = this.moves.ownedRanges;
    this.settings = new SettingsTable(tables);
    this.protection = new Protection(this.records, this.settings, this.ownedRanges, this.state);
    this.quotas = new Quotas(tables, this.records, this.settings, this.protection);
    this.trail = new Trail(tables, this.state);
    this.credentialLists = new CredentialLists(tables, this.trail);
    this.refreshIndex = new RefreshIndex(tables, this.records, this.protection, this.state, shape.slack);
    this.upkeep = new Upkeep(tables, this);
    this.vectors = new Vectors(
      tables,
      this.records,
      this.protection,
      this.ownedRanges,
      this.state,
      this.trail,
    );
    this.expiry = new Expiry(
      tables,
      this.records,
      this.settings,
      this.protection,
      this.ownedRanges,
      this.state,
      this.trail,
    );
    if (this.ownedRanges.table?.group !== this.state.group)
      store.failAsDamaged("the group's table is missing");
  }

  get state(): Readonly<CatalogState> {
    return this.cell.value;
  }

  get format(): number {
    return this.state.format ?? FIRST_FORMAT;
  }

  /** The version of the last log entry that was applied. */
  get version(): number {
    return this.state.applied.index + (this.state.lead ?? 0);
  }

  get epoch(): number {
    return this.state.epoch;
  }

  advanceVersionPast(version: number): void {
    if (version >= this.version) this.cell.edit().lead = version + 1 - this.state.applied.index;
  }

  record(key: string, slot?: Address['slot']): ObjectRecord | undefined {
    return this.records.get({ key, slot });
  }

  /** Finds a version of a key by its id, whether or not it is the latest. */
  versionOf(key: string, id: number): ObjectRecord | undefined {
    return this.records.version(key, id);
  }

  /** Finds the record under `key` whose content is `created`. It may be an object, a version, an upload or a sealing key. */
  recordOfContent(key: string, created: number): ObjectRecord | undefined {
    const { group, versions } = this.state;
    return this.records.recordOfContent(key, created, {
      mayHaveMoved: group !== undefined,
      hasVersions: Boolean(versions),
    });
  }

  /** Lists records in the order of their keys' UTF-8 bytes. */
  list(query: Omit<Query, 'delimiter'>): ObjectRecord[] {
    return this.records.list(query);
  }

  page(query: Query, within: string): Page {
    return this.records.page(query, within);
  }

  /** Returns the outcome of an earlier change with the same key and id, or undefined if there was none. */
  outcomeOfRepeat(identity: ChangeIdentity): Outcome | undefined {
    return this.receipts.outcomeOfRepeat(identity, this.state.epoch);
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

  unconfirmedCommitsAfter(version: number): Iterable<Commit> {
    return this.unconfirmed.after(version);
  }

  /** Applies the log entry at `applied`. `proposedTime` is when its node proposed it, and becomes a change's `modified`. */
  apply(command: LogCommand, applied: Position, proposedTime: number): Effects {
    invariant(applied.index === this.state.applied.index + 1, 'the log is applied in order, without a gap');
    invariant(applied.term >= this.state.applied.term, "the log's terms never fall");
    this.cell.edit().applied = applied;
    const { epoch } = this.state;
    const time = Math.max(proposedTime, this.state.time ?? 0);
    switch (command.type) {
      case 'change':
        return this.change(command, time);
      case 'renew':
        return rejecting(this.attempts.renew(command.attempt, epoch));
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
        if (command.epoch === epoch + 1) return this.tick(command);
        break;
      case 'expire':
        return this.expire(time);
      case 'settings':
        return { outcome: this.setSettings(command, time) };
      case 'acceptTime':
        if (this.state.jumpedTo === undefined) break;
        setTime(this.cell.edit(), this.state.jumpedTo);
        this.addToTrail(command, 'accept-time', '', time);
        break;
      case 'credentials':
        return rejecting(
          this.rejectionForFormat(formatOf(command)) ?? this.credentialLists.accept(command.list),
        );
      case 'reads':
        this.trail.addReads(command);
        break;
      case 'trail': {
        const rejection = this.rejectionForFormat(formatOf(command)) ?? this.trail.addCopies(command);
        if (!rejection) this.addToTrail(command, 'copy-trail', '', time);
        return rejecting(rejection);
      }
      case 'upkeep': {
        const rejection = this.rejectionForFormat(formatOf(command));
        return rejection ? rejecting(rejection) : this.upkeep.apply(command, time);
      }
      case 'upgrade':
        if (command.format > this.format) this.cell.edit().format = command.format;
        break;
      case 'group':
        return this.step(command, time);
      case 'mark':
        break;
    }
    return { outcome: {} };
  }

  private change(change: ChangeCommand, time: number): Effects {
    const { attempt, operation } = change;
    const { epoch } = this.state;
    const repeated = this.receipts.outcomeOfRepeat(
      change,
      epoch,
      operation.kind === 'add' ? operation.created : undefined,
    );
    if (repeated) {
      this.attempts.close(attempt, epoch, repeated.rejection);
      return { outcome: repeated, finished: attempt };
    }
    const affected = this.rowsAffectedBy(change);
    const rejection =
      this.attempts.rejectionOfCommand(attempt, change.epoch, epoch) ??
      this.rejectionForFormat(formatOf(change)) ??
      this.moves.rejectionOf(change) ??
      rejectionOf(change, affected, this.shape, this.layout, this.format) ??
      this.protection.rejectionOf(change, affected) ??
      this.vectors.rejectionOf(change, affected.record);
    if (rejection) return this.reject(attempt, rejection);

    const { record: before, source } = affected;
    const { moved } = change;
    if (moved) this.advanceVersionPast(Math.max(moved.version, moved.origin, moved.history?.id ?? 0));
    const context = this.contextAt(time);
    const { version } = context;
    const edit = new Edit(this.records, this.parts, this.cell, this.shape);
    const result = recordAfter(change, affected, context);
    if (result && this.refreshIndex.bringsOldShares(change)) result.renewed = 0;
    const overQuota = this.quotas.rejectionOf(change, affected, result);
    if (overQuota) return this.reject(attempt, overQuota);
    this.uploads.follow(change, affected, context);
    const { record: after, history } = this.versionsFor(edit, context).place(change, affected, result);
    const { retired, relocated } = edit.finish();
    if (after && (source || after.parts?.dropped === version)) relocated.push(after);

    // A delete that finds nothing answers with version 0.
    const changedAt = edit.addresses.length > 0 ? version : 0;
    const receipt: Receipt = {
      kind: operation.kind,
      version: after && !moved ? versionOf(after) : changedAt,
      size: operation.kind === 'part' ? operation.size : (after?.size ?? 0),
      secrecy: after && source ? after.secrecy : change.secrecy,
    };
    if (history) receipt.history = history;
    this.receipts.remember(change, receipt, epoch, version);
    for (const entry of entriesOfChange(change, receipt, time)) this.trail.add(entry);
    // A refresh changes the other records of its content only in ways that their copies do not share.
    this.moves.note(change, operation.kind === 'refresh' ? [] : edit.addresses, after ?? before ?? change);
    const commit = after && change.runs.length > 0 ? this.commit(change, before, after) : undefined;
    return { outcome: { receipt }, finished: attempt, retired, relocated, commit };
  }

  private setSettings(command: Command & { type: 'settings' }, time: number): Outcome {
    const { key, revision } = command;
    const isNew = revision > this.settings.revisionOf(key);
    const rejection =
      this.rejectionForFormat(formatOf(command)) ??
      this.ownedRanges.rejectionOfRange(rangeOfBucket(key)) ??
      this.settings.set(command);
    if (rejection) return { rejection };
    if (isNew) this.addToTrail(command, 'settings', key, time);
    return this.quotas.followSettings(key) ? {} : { isCounting: true };
  }

  private addToTrail(
    { by }: { by?: string | undefined },
    action: TrailAction,
    key: string,
    time: number,
  ): void {
    if (by !== undefined) this.trail.add([time, by, action, key]);
  }

  private contextAt(time: number): ApplyContext {
    const { version, epoch, format, layout, shape } = this;
    return { version, time, epoch, format, nodes: shape.nodes, slack: shape.slack, layout };
  }

  private versionsFor(edit: Edit, context: ApplyContext): Versions {
    return new Versions(this.records, this.settings, this.protection, edit, context);
  }

  /** Runs work that removes records and is no user's change. */
  private editing(
    time: number,
    work: (versions: Versions, edit: Edit) => Outcome | undefined,
  ): Effects & { retired: number[] } {
    const edit = new Edit(this.records, this.parts, this.cell, this.shape);
    const outcome = work(this.versionsFor(edit, this.contextAt(time)), edit) ?? {};
    return { outcome, ...edit.finish() };
  }

  private expire(time: number): Effects & { retired: number[] } {
    return this.editing(time, (versions, edit) => {
      this.expiry.step(versions);
      this.vectors.settleDue(this.version, versions, edit);
      return {};
    });
  }

  private rowsAffectedBy({ key, slot, versionId, operation }: ChangeCommand): AffectedRows {
    const record = versionId === undefined ? this.record(key, slot) : this.versionOf(key, versionId);
    const affected: AffectedRows = { record, source: undefined, parts: NO_PARTS, hasKeys: false };
    if (operation.kind === 'restore') affected.source = this.versionOf(key, operation.source);
    else if (operation.kind === 'rename') affected.source = this.record(operation.source);
    else if (operation.kind === 'part' && record)
      affected.parts = [this.parts.get(record.created, operation.number)];
    else if (operation.kind === 'complete') {
      affected.source = this.record(key, ['upload', operation.upload]);
      const { created } = affected.source ?? {};
      if (created) affected.parts = operation.parts.map(([number]) => this.parts.get(created, number));
    } else if (slot?.[0] === 'bucket') {
      const query = { prefix: key, after: '', until: this.ownedRanges.ownedUntil(key), limit: 1 };
      affected.hasKeys =
        this.list(query).length > 0 ||
        (Boolean(this.state.versions) && this.list({ space: 'version', ...query }).length > 0);
    }
    return affected;
  }

  private step(command: Command & { type: 'group' }, time: number): Effects {
    const rejection = this.rejectionForFormat(formatOf(command));
    if (rejection) return { outcome: { rejection } };
    const effects = this.editing(time, (versions) =>
      this.moves.applyStep(command.step, (record) => versions.dropMoved(record)),
    );
    const { group } = this.ownedRanges.table ?? {};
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

  private commit(change: ChangeCommand, before: ObjectRecord | undefined, after: ObjectRecord): Commit {
    const { key, attempt, runs } = change;
    const { created, version } = after;
    const previous = before?.created === created ? before.shares : [];
    const shift = change.operation.kind === 'part' ? (before?.parts?.end ?? 0) : 0;
    const commit: Commit = { key, attempt, created, version, field: fieldOf(after), runs, previous, shift };
    const participants = participantsOf(runs);
    this.unconfirmed.add(commit, participants);
    this.cell.edit().participated = raise(this.state.participated, participants, version);
    return commit;
  }

  /** Begins an epoch, and drops what has expired. */
  private tick({ epoch, time: clocks, held }: LogCommand & { type: 'tick' }): Effects {
    this.cell.edit().epoch = epoch;
    if (held)
      this.cell.edit().held = held.map((index, node) => Math.max(index, this.state.held?.[node] ?? 0));
    if (clocks !== undefined && this.format >= SINCE_FORMAT.history) followClocks(this.cell.edit(), clocks);
    this.attempts.expire(epoch);
    this.receipts.expire(epoch);
    this.leases.expire(epoch);
    this.unconfirmed.prune(this.state.confirmed);
    this.moves.expire(epoch);
    this.quotas.step();
    this.refreshIndex.step();
    this.trail.expire(this.credentialLists.keepTrailMs);
    const { ownedRanges } = this;
    // An upload that is being moved must not expire in one group while it lives on in the other.
    const isDue = (upload: ObjectRecord): boolean =>
      ownedRanges.owns(upload.key) &&
      !ownedRanges.isLeaving(upload.key) &&
      ((upload.expiry?.epoch ?? epoch) < epoch || this.expiry.endsUpload(upload));
    const uploads = this.uploads.expire(isDue);
    const effects = this.expire(this.state.time ?? 0);
    effects.retired.push(...uploads);
    return effects;
  }
}

function rejecting(rejection: Rejection | undefined): Effects {
  return { outcome: rejection ? { rejection } : {} };
}

/** Raises the entries of `nodes` to at least `version`. */
function raise(versions: readonly number[], nodes: NodeMask, version: number): number[] {
  return versions.map((current, node) => (hasNode(nodes, node) ? Math.max(current, version) : current));
}
