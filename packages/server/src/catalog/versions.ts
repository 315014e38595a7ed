// Puts the result of a change among the versions of its key. In a versioned bucket, what a change replaces or deletes
// goes to a slot of the key and keeps its content, so no share moves. Delete markers are only ever in slots, so reads and
// listings of current objects never meet them.
import {
  type BucketSettings,
  type ChangeCommand,
  type History,
  isUsersAddress,
  type Lock,
  MAX_RECORDS_PER_CONTENT,
  NULL_VERSION,
  type ObjectRecord,
  type ReceiptHistory,
  stampOf,
  versionIdOf,
  versionNumberOf,
  versionOf,
  withoutUndefined,
} from '@rdcds/protocol';
import type { SettingsTable } from './bucket-settings.js';
import type { Edit } from './edit.js';
import type { Protection } from './protection.js';
import type { Records } from './records.js';
import { type AffectedRows, type ApplyContext, makesVersion } from './transition.js';

type Versioning = BucketSettings['versioning'];

export interface Placed {
  /** The record that the change made, if it was placed. */
  record: ObjectRecord | undefined;
  history?: ReceiptHistory | undefined;
}

/** Lasts for one command. */
export class Versions {
  constructor(
    private readonly records: Records,
    private readonly settings: SettingsTable,
    private readonly protection: Protection,
    private readonly edit: Edit,
    private readonly context: ApplyContext,
  ) {}

  /** `after` is the record that the change leads to. It is new, and may still be given more fields here. */
  place(change: ChangeCommand, affected: AffectedRows, after: ObjectRecord | undefined): Placed {
    const { key, operation, versionId } = change;
    const { record, source } = affected;
    if (operation.kind === 'complete') this.edit.replace(source, undefined);
    if (change.moved && isUsersAddress(change)) return { record: this.placeCopy(key, record, after) };
    if (after && makesVersion(change)) return this.placeNewVersion(change, affected, after);
    if (after || change.slot) {
      if (after && operation.kind === 'lock') after.history ??= { id: versionNumberOf(after), isNull: true };
      // A restore finds a version by its time, so closing a vector must not change that.
      if (after && record && operation.kind === 'close' && this.protection.versioningOf(key, record))
        after.modified = record.modified;
      this.edit.replace(record, after);
      if (after?.isShared && operation.kind === 'refresh') this.passOnRefresh(after);
      return { record: after, history: after?.history && { id: versionIdOf(after) } };
    }
    if (versionId === undefined)
      return { record: undefined, history: this.deleteCurrent(key, record, change.by) };
    if (record) this.remove(record);
    return {
      record: undefined,
      history: record?.history && withoutUndefined({ id: versionId, isMarker: record.history.isMarker }),
    };
  }

  /** Under versioning this leaves a delete marker, and returns which version that is. */
  deleteCurrent(
    key: string,
    current: ObjectRecord | undefined,
    writer: string | undefined,
  ): ReceiptHistory | undefined {
    const versioning = this.protection.versioningOf(key, current);
    this.displace(key, current, versioning);
    if (!versioning) return undefined;
    const { version, time, slack, nodes } = this.context;
    const history: History = { ...this.newHistory(versioning), isMarker: true };
    const shares = Array<number>(nodes).fill(0);
    const marker = this.putInSlot({
      key,
      size: 0,
      version,
      created: version,
      secrecy: slack,
      modified: time,
      shares,
      history,
      ...(writer !== undefined && { writer }),
    });
    return { id: versionIdOf(marker), isMarker: true, ...(!current && { wasAbsent: true }) };
  }

  /** Removes a version for good. If it was the latest, the one before it becomes the current object. */
  remove(record: ObjectRecord): void {
    const { key } = record;
    this.edit.replace(record, undefined);
    if (!record.history || (record.slot && this.records.get({ key }))) return;
    if (record.slot && !record.history.isMarker) return;
    const [newest] = this.records.earlierVersions(key, 1);
    if (!newest || newest.history?.isMarker) return;
    const { slot: _, shown: __, ...current } = this.rewritten(newest);
    this.edit.replace(newest, undefined);
    this.edit.replace(undefined, current);
  }

  /** Drops a record whose key has gone to another group, unless this group must keep it. That one waits in its slot. */
  dropMoved(record: ObjectRecord): void {
    if (!isUsersAddress(record) || !this.protection.mustKeep(record)) this.edit.replace(record, undefined);
    else if (!record.slot) this.demote(record);
  }

  private placeNewVersion(
    change: ChangeCommand,
    { record, source }: AffectedRows,
    after: ObjectRecord,
  ): Placed {
    const { key, operation } = change;
    // The settings may have lost their versioning since the lock was asked for. Only a version can keep a lock.
    const versioning = this.protection.versioningOf(key, record) ?? (after.lock && 'suspended');
    const origin = operation.kind === 'label' ? record : operation.kind === 'complete' ? undefined : source;
    // The new version names the content of `origin`, which under versioning stays too.
    if (origin && this.protection.versioningOf(origin.key, origin)) {
      after.isShared = true;
      if (!origin.isShared) this.edit.replace(origin, { ...this.rewritten(origin), isShared: true });
    }
    if (operation.kind === 'rename')
      this.deleteCurrent(operation.source, this.records.get({ key: operation.source }), change.by);
    if (!versioning) {
      this.edit.replace(record, after);
      return { record: after };
    }
    this.displace(key, origin ? this.records.get({ key }) : record, versioning);
    const { mode, forMs = 0 } = this.settings.of(key).lock ?? {};
    const { time } = this.context;
    if (mode) after.lock = { retention: { mode, until: time + forMs }, ...after.lock };
    after.history = this.newHistory(versioning);
    after.modified = time;
    this.edit.replace(undefined, after);
    return { record: after, history: { id: versionIdOf(after) } };
  }

  private newHistory(versioning: Versioning): History {
    const id = this.context.version;
    return versioning === 'on' ? { id } : { id, isNull: true };
  }

  /** Makes way for a new version of the key. */
  private displace(key: string, current: ObjectRecord | undefined, versioning: Versioning): void {
    if (current && (versioning === 'on' || versionIdOf(current) !== NULL_VERSION)) this.demote(current);
    else this.edit.replace(current, undefined);
    if (versioning === 'suspended') this.edit.replace(this.records.version(key, NULL_VERSION), undefined);
  }

  private demote(current: ObjectRecord): void {
    this.edit.replace(current, undefined);
    this.putInSlot({ history: { id: versionNumberOf(current), isNull: true }, ...this.rewritten(current) });
  }

  private putInSlot(record: ObjectRecord & { history: History }): ObjectRecord {
    const { key, history } = record;
    let { id } = history;
    // Ids do not repeat unless a mover or an admin has broken the rules. Even then no version may be overwritten.
    while (this.records.get({ key, slot: ['version', id] })) id++;
    record.slot = ['version', id];
    record.history = { ...history, id };
    this.edit.replace(undefined, record);
    return record;
  }

  /**
   * A copy to change in a way that users should not see. It still needs a new `version`, since clients take two different
   * records of one version for a lie.
   */
  private rewritten(record: ObjectRecord): ObjectRecord {
    return Object.assign({}, record, {
      shown: versionOf(record),
      stamp: stampOf(record),
      version: this.context.version,
    });
  }

  /** A refresh has changed the shares, so every record of that content must say so. */
  private passOnRefresh(refreshed: ObjectRecord): void {
    const { shares, secrecy, depth, changed, renewed } = refreshed;
    for (const other of this.records.sharersOf(refreshed.created, MAX_RECORDS_PER_CONTENT)) {
      if (other.version !== this.context.version)
        this.edit.replace(
          other,
          withoutUndefined({ ...this.rewritten(other), shares, secrecy, depth, changed, renewed }),
        );
    }
  }

  /**
   * A mover's copy replaces whatever is at its address. The exception is a version that this group has had to keep since
   * its key left, and that now comes back. The group trusts its own bytes, and takes only the version's place and lock.
   */
  private placeCopy(
    key: string,
    held: ObjectRecord | undefined,
    copy: ObjectRecord | undefined,
  ): ObjectRecord | undefined {
    const original = copy && this.records.version(key, versionNumberOf(copy));
    if (!copy || !original || !this.protection.mustKeep(original)) {
      if (held) this.dropMoved(held);
      this.edit.replace(undefined, copy);
      return copy;
    }
    this.edit.replace(original, undefined);
    const other = this.records.get(copy);
    if (other) this.dropMoved(other);
    // The copy is placed and removed again, which frees the parts that were uploaded for it.
    const kept = {
      ...this.rewritten(original),
      slot: copy.slot,
      shown: copy.shown,
      lock: stricter(original.lock, copy.lock),
    };
    this.edit.replace(undefined, copy);
    this.edit.replace(copy, withoutUndefined(kept));
    return undefined;
  }
}

/** `own` has a compliance retention, which `other` may only lengthen. */
function stricter(own: Lock | undefined, other: Lock | undefined): Lock {
  const isLonger =
    other?.retention?.mode === 'compliance' && other.retention.until > (own?.retention?.until ?? 0);
  return { ...other, retention: isLonger ? other.retention : own?.retention };
}
