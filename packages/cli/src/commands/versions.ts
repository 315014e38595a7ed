// What the commands that read a version share: the flags that choose one, and how a version is shown.
import type { Stat, Store, Version } from '@rdcds/client';
import { hasCode, quote, RdcdsError } from '@rdcds/protocol';
import { Option } from 'commander';
import { parseVersionId } from '../terminal/arguments.js';
import { showBytes } from '../terminal/output.js';
import { parseWhen } from '../terminal/times.js';

export interface VersionFlags {
  versionId?: string;
  at?: Date;
}

export function versionIdOption(description = 'this version, and not the current one'): Option {
  return new Option('--version-id <id>', description).argParser(parseVersionId);
}

export function atOption(description = 'the version that was current then'): Option {
  return new Option('--at <when>', description).argParser(parseWhen).conflicts('versionId');
}

/** The id of the version that the flags choose, or undefined for the current object. */
export async function chosenVersionId(
  store: Store,
  key: string,
  { versionId, at }: VersionFlags,
): Promise<string | undefined> {
  if (!at) return versionId;
  let reason = '';
  for await (const { modified, deleteMarker, versionId: id } of store.listVersions({ key })) {
    if (new Date(modified) > at) reason = ` Its oldest version is from ${modified}.`;
    else if (!deleteMarker) return id;
    else {
      reason = ` It was deleted at ${modified}.`;
      break;
    }
  }
  const problem = `${quote(key)} has no version for ${at.toISOString()}.${reason}`;
  throw new RdcdsError('NOT_FOUND', problem, { details: { key } });
}

/** As `stat`, but the error for a key that was deleted under versioning says so. */
export async function statVersion(store: Store, key: string, versionId: string | undefined): Promise<Stat> {
  try {
    return await store.stat(key, { versionId });
  } catch (error) {
    if (!hasCode(error, 'NOT_FOUND') || versionId !== undefined) throw error;
    const marker = await latestMarker(store, key);
    if (!marker) throw error;
    const hint = `It was deleted at ${marker.modified}, and \`rdcds ls --versions\` lists what is kept.`;
    throw new RdcdsError(error.code, `${error.problem} ${hint}`, { details: error.details });
  }
}

async function latestMarker(store: Store, key: string): Promise<Version | undefined> {
  try {
    for await (const version of store.listVersions({ key, pageSize: 1 }))
      return version.deleteMarker ? version : undefined;
  } catch {
    // The role may not list, or the cluster's format may have no versions. Neither must replace the first error.
  }
  return undefined;
}

export function showLock({ lock }: Pick<Stat, 'lock'>): string | undefined {
  return lock && `${lock.mode} until ${lock.until}`;
}

/** The columns before the key in `ls --versions`. The time is whole, so that `--at` finds this very version by it. */
export function versionColumns(version: Version): string {
  const { versionId, modified, deleteMarker, isLatest, size } = version;
  const amount = deleteMarker ? 'deleted' : showBytes(size);
  return `${versionId.padEnd(10)}  ${modified}  ${amount.padStart(10)}  ${isLatest ? 'latest' : '      '}  `;
}
