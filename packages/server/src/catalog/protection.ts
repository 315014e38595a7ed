// Decides whether a change would harm a version. A writer may add versions, but never alter or remove one. An admin may,
// unless the version is locked. Under a compliance lock nobody may.
import {
  type BucketSettings,
  bucketKeyOf,
  CHANGES_IN_PLACE,
  type ChangeCommand,
  describeAddress,
  emptiesSealingKey,
  holdingAt,
  isUsersAddress,
  type Lock,
  MAX_RECORDS_PER_CONTENT,
  MAX_SPAN_MS,
  type Moved,
  NULL_VERSION,
  notInPlace,
  type ObjectRecord,
  type Operation,
  quote,
  type Rejection,
  type Retention,
  retentionAt,
  SYSTEM_KEY,
  showVersionId,
  versionIdOf,
  versionNumberOf,
} from '@rdcds/protocol';
import type { SettingsTable } from './bucket-settings.js';
import type { OwnedRanges } from './owned-ranges.js';
import type { Records } from './records.js';
import type { CatalogState } from './state.js';
import { type AffectedRows, makesVersion } from './transition.js';

export class Protection {
  constructor(
    private readonly records: Records,
    private readonly settings: SettingsTable,
    private readonly ownedRanges: OwnedRanges,
    private readonly state: Readonly<CatalogState>,
  ) {}

  /** For a change that is otherwise valid. */
  rejectionOf(change: ChangeCommand, { record, source }: AffectedRows): Rejection | undefined {
    const { key, slot, operation, versionId, lock, moved } = change;
    if (moved) return this.rejectionOfCopy(change, moved);
    if (change.ruleRevision && change.ruleRevision !== this.settings.revisionOf(bucketKeyOf(key))) {
      const details = { key, bucket: bucketKeyOf(key).slice(0, -1) };
      return { code: 'CONFLICT', message: "The bucket's settings have changed.", details };
    }
    if (slot?.[0] === 'sealing') return this.rejectionForSealingKey(change);
    if (slot?.[0] === 'bucket') {
      const hasSettings = Object.keys(this.settings.of(key)).length > 0;
      return operation.kind === 'delete' && hasSettings
        ? needsAdmin(change, 'Deleting a bucket that has settings')
        : undefined;
    }
    const invalidLock = lock && this.rejectionOfNewLock(key, lock.retention);
    if (invalidLock || !isUsersAddress(change)) return invalidLock;
    const addsVector = operation.kind === 'create' || (operation.kind === 'rename' && source?.vector);
    if (addsVector && this.versioningOf(key, record)) return notInPlace(key);
    if (CHANGES_IN_PLACE.includes(operation.kind))
      return this.isVersioned(key, record) ? notInPlace(key) : undefined;
    if (operation.kind === 'refresh') return record && this.rejectionOfRefresh(change, record);
    if (operation.kind === 'lock') return record && this.rejectionOfLockChange(change, operation, record);
    if (versionId !== undefined) {
      if (!this.versioningOf(key, record)) return undefined;
      const action =
        operation.kind === 'delete' ? 'Deleting a version for good' : "Changing a version's attributes";
      return needsAdmin(change, action) ?? (record && this.rejectionOfHarm(change, record));
    }
    if (operation.kind !== 'delete' && !makesVersion(change)) return undefined;
    return (
      this.rejectionOfReplacement(key, record) ??
      (operation.kind === 'rename' ? this.rejectionOfReplacement(operation.source, source) : undefined) ??
      this.rejectionOfSharing(source ?? (operation.kind === 'label' ? record : undefined))
    );
  }

  /** Unless versioning is on, a new version or a delete marker takes the place of the key's null version. */
  rejectionOfReplacement(key: string, current: ObjectRecord | undefined): Rejection | undefined {
    const replaced =
      this.versioningOf(key, current) === 'suspended' && this.records.version(key, NULL_VERSION);
    return replaced && this.isLocked(replaced) ? lockedVersion(replaced, replaced.lock as Lock) : undefined;
  }

  /** Versions stay versions even if their bucket's settings are taken away, so their key then acts as if suspended. */
  versioningOf(key: string, current: ObjectRecord | undefined): BucketSettings['versioning'] {
    const { versioning } = this.settings.of(key);
    if (versioning) return versioning;
    const hasVersions =
      current?.history ?? (this.settings.wereEverSet(key) && this.records.earlierVersions(key, 1).length > 0);
    return hasVersions ? 'suspended' : undefined;
  }

  isLocked({ lock }: ObjectRecord): boolean {
    return lock?.legalHold === true || this.retentionOf(lock) !== undefined;
  }

  /**
   * Whether this group must keep the record even though its key is in another group, because of a compliance lock. That
   * holds for what the group had when it gave the key away, and not for the copies of a move that is still under way.
   */
  mustKeep({ key, lock, created }: ObjectRecord): boolean {
    const { table } = this.ownedRanges;
    return (
      this.retentionOf(lock)?.mode === 'compliance' &&
      (!table || created <= holdingAt(table.ranges, key).since || this.ownedRanges.owns(key))
    );
  }

  /** Says why no client may touch the shares of this record's content, if a compliance lock covers it under any key. */
  rejectionOfShareChange(record: ObjectRecord): Rejection | undefined {
    const { lockedUntil = 0, time = 0 } = this.state;
    if (record.key === SYSTEM_KEY) {
      if (lockedUntil <= time) return undefined;
      return lockedBy({ key: SYSTEM_KEY }, 'The sealing key, which locked versions need,', {
        retention: { mode: 'compliance', until: lockedUntil },
      });
    }
    const sharers = record.isShared
      ? this.records.sharersOf(record.created, MAX_RECORDS_PER_CONTENT)
      : [record];
    const retention = sharers
      .flatMap((one) => (isUsersAddress(one) && this.retentionOf(one.lock)) || [])
      .find(({ mode }) => mode === 'compliance');
    // The locked record may be under a key that the caller must not learn, so the message names only the caller's.
    return retention && lockedBy(record, `The content of ${quote(record.key)}`, { retention });
  }

  private retentionOf(lock: Lock | undefined): Retention | undefined {
    return retentionAt(lock, this.state.time ?? 0);
  }

  private isVersioned(key: string, record: ObjectRecord | undefined): boolean {
    if (this.versioningOf(key, record)) return true;
    return record?.isShared === true && this.records.sharersOf(record.created, 2).length > 1;
  }

  /** `Versions` keeps a mover's copy off a locked version of the same number. But a second null version would hide the first. */
  private rejectionOfCopy(change: ChangeCommand, { history, stamp }: Moved): Rejection | undefined {
    const isNull =
      isUsersAddress(change) && change.operation.kind !== 'delete' && (!history || history.isNull);
    const own = isNull && this.records.version(change.key, NULL_VERSION);
    return own && this.mustKeep(own) && versionNumberOf(own) !== (history?.id ?? stamp)
      ? lockedVersion(own, own.lock as Lock)
      : undefined;
  }

  /** A node cannot tell the zeros of a refresh from any other increment, so a refresh could destroy the bytes. */
  private rejectionOfRefresh(change: ChangeCommand, record: ObjectRecord): Rejection | undefined {
    if (!this.isVersioned(change.key, record)) return undefined;
    return needsAdmin(change, 'Refreshing a version') ?? this.rejectionOfShareChange(record);
  }

  /** Spoiling a sealing key would destroy the attributes of every version that is sealed under it. */
  private rejectionForSealingKey(change: ChangeCommand): Rejection | undefined {
    const record = this.records.get(change);
    if (!record || (change.operation.kind !== 'refresh' && !emptiesSealingKey(change))) return undefined;
    const hasVersions =
      Boolean(this.state.versions) || this.settings.all().some(({ settings }) => settings.versioning);
    return (
      (hasVersions ? needsAdmin(change, 'Refreshing a sealing key that versions need') : undefined) ??
      this.rejectionOfShareChange(record)
    );
  }

  private rejectionOfHarm(change: ChangeCommand, record: ObjectRecord): Rejection | undefined {
    const retention = this.retentionOf(record.lock);
    const yields =
      !retention || (retention.mode === 'governance' && change.bypassGovernance && change.byAdmin);
    if (yields && !record.lock?.legalHold) return undefined;
    return lockedVersion(record, { ...record.lock, retention: yields ? undefined : retention });
  }

  private rejectionOfSharing(origin: ObjectRecord | undefined): Rejection | undefined {
    const limit = MAX_RECORDS_PER_CONTENT;
    if (!origin?.isShared || this.records.countSharers(origin.created) < limit) return undefined;
    const message = `The bytes of ${quote(origin.key)} already belong to ${limit} versions, which is the limit. Copy the object instead.`;
    return { code: 'INVALID_ARGUMENT', message, details: { key: origin.key, limit } };
  }

  private rejectionOfNewLock(key: string, retention: Retention | null | undefined): Rejection | undefined {
    const invalid = (message: string): Rejection => ({ code: 'INVALID_ARGUMENT', message, details: { key } });
    const { time = 0 } = this.state;
    if (!this.settings.of(key).lock)
      return invalid(`${quote(key)} is in no bucket that has locks turned on.`);
    if (retention && retention.until <= time) return invalid('A lock must end in the future.');
    return retention && time > 0 && retention.until > time + MAX_SPAN_MS
      ? invalid('A lock must end within 100 years.')
      : undefined;
  }

  /** Any writer may make a lock stricter. */
  private rejectionOfLockChange(
    change: ChangeCommand,
    { retention, legalHold }: Operation & { kind: 'lock' },
    record: ObjectRecord,
  ): Rejection | undefined {
    const invalid = this.rejectionOfNewLock(change.key, retention);
    if (invalid) return invalid;
    const liftsHold = legalHold === false && record.lock?.legalHold;
    const refused = liftsHold ? needsAdmin(change, 'Lifting a legal hold') : undefined;
    const before = this.retentionOf(record.lock);
    if (refused || !before || retention === undefined) return refused;
    if (retention?.mode === before.mode && retention.until >= before.until) return undefined;
    if (before.mode === 'compliance' || !change.bypassGovernance)
      return lockedVersion(record, { retention: before });
    return needsAdmin(change, 'Overruling a governance lock');
  }
}

function needsAdmin({ key, byAdmin }: ChangeCommand, action: string): Rejection | undefined {
  return byAdmin
    ? undefined
    : {
        code: 'FORBIDDEN',
        message: `${action} takes the admin role.`,
        details: { key, neededRoles: ['admin'] },
      };
}

function lockedVersion(record: ObjectRecord, lock: Lock): Rejection {
  const id = versionIdOf(record);
  const subject = `The ${describeAddress({ key: record.key, slot: ['version', id] })}`;
  return lockedBy({ key: record.key, versionId: showVersionId(id) }, subject, lock);
}

function lockedBy(
  { key, versionId }: { key: string; versionId?: string },
  subject: string,
  { retention, legalHold }: Lock,
): Rejection {
  const lockedUntil = retention && new Date(retention.until).toISOString();
  const causes = [retention && `a ${retention.mode} lock until ${lockedUntil}`, legalHold && 'a legal hold'];
  return {
    code: 'FORBIDDEN',
    message: `${subject} is under ${causes.filter(Boolean).join(' and ')}.`,
    details: {
      key,
      ...(versionId && { versionId }),
      ...(retention && lockedUntil && { lockMode: retention.mode, lockedUntil }),
      ...(legalHold && { legalHold }),
    },
  };
}
