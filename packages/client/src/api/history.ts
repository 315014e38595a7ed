import type { BucketSettings, ExpiryRule } from '@rdcds/protocol';
import type { BulkOptions } from './folders.js';
import type { ChangeOptions, ListOptions } from './options.js';
import type { Stat } from './results.js';

export type { BucketSettings, ExpiryRule };

/** A `quotaBytes` of null removes the quota. */
export type SettingsChange = Omit<BucketSettings, 'quotaBytes'> & { quotaBytes?: number | null | undefined };

/** Governance yields to an admin who passes `bypassGovernance`. Compliance yields to nobody. */
export type LockMode = 'governance' | 'compliance';

/** A `Date`, or text in ISO 8601 with a time zone. */
export type Time = Date | string;

/** For a call that may name one of a key's versions in place of its current object. */
export interface VersionOptions {
  /** Digits, or `null` for the version that was stored while versioning was off or suspended. */
  versionId?: string | undefined;
}

/** For a new version in a bucket that has locks turned on. */
export interface NewLockOptions {
  /** Default: the bucket's. */
  lock?: { mode: LockMode; until: Time } | undefined;
  legalHold?: boolean | undefined;
}

/** What is left out stays as it is. */
export interface LockOptions extends ChangeOptions, VersionOptions {
  /** Null removes it. To shorten or remove a governance lock, or to change its mode, takes `bypassGovernance`. */
  lock?: { mode: LockMode; until: Time } | null | undefined;
  /** Only an admin may lift one. */
  legalHold?: boolean | undefined;
  bypassGovernance?: boolean | undefined;
}

export interface VersionListOptions extends ListOptions {
  /** Only the versions of this key, in place of a prefix. */
  key?: string | undefined;
  /** Also lists the versions of the key `after` that are older than this one. */
  afterVersionId?: string | undefined;
}

export interface Version extends Stat {
  versionId: string;
  isLatest: boolean;
  /** It records a delete, and has no bytes. */
  deleteMarker: boolean;
}

export interface RestoreOptions extends BulkOptions {
  at: Time;
  /** Patterns as in `.gitignore`, for the part of a key after the prefix. What they match is left as it is. */
  exclude?: readonly string[] | undefined;
}
