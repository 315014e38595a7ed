// Makes the keys under a prefix as they were at some time. It only adds versions and delete markers, so it can itself be
// undone. A key that is already right is left alone, so a run that was cut short can simply be repeated.
import { isDeepStrictEqual } from 'node:util';
import {
  type BucketSettings,
  bucketKeyOf,
  type ExpiryRule,
  endOfSpan,
  quote,
  RdcdsError,
} from '@rdcds/protocol';
import { checkArguments, timeOf } from '../api/arguments.js';
import type { BulkOutcome, BulkReport } from '../api/folders.js';
import type { RestoreOptions, Version } from '../api/history.js';
import type { ChangeOptions } from '../api/options.js';
import type { Change } from '../api/results.js';
import type { Store } from '../api/store.js';
import { type Run, runBulk } from './run.js';
import { type Selection, select } from './selection.js';
import { cachedSettings, isOverShared } from './versioning.js';

/** A key's object now and at the time to restore. Each is undefined if it had none. */
interface KeyHistory {
  key: string;
  now: Version | undefined;
  past: Version | undefined;
  /** The key's oldest version, if even that is later than the time. */
  oldest?: Version | undefined;
}

export async function restore(store: Store, prefix: string, options: RestoreOptions): Promise<BulkReport> {
  checkArguments({ prefix, restore: options });
  const time = timeOf(options.at);
  const selection = select(store, prefix, options.exclude);
  const settingsOf = cachedSettings(store);
  if (prefix.includes('/') && (await settingsOf(prefix)).versioning !== 'on') throw notVersioned(prefix);

  async function* sizes(): AsyncGenerator<number> {
    for await (const _ of historiesOf(selection, time)) yield 0;
  }
  return runBulk(options, {
    sizes: sizes(),
    async work(run) {
      for await (const history of historiesOf(selection, time)) {
        const { key } = history;
        const reason = reasonToLeave(history, await settingsOf(key));
        await run.start(key, 0, async () => {
          if (!reason) return restoreKey(store, run, history);
          run.skip(key, reason);
          return undefined;
        });
      }
    },
  });
}

async function* historiesOf(
  { store, prefix, isExcluded }: Selection,
  time: number,
): AsyncGenerator<KeyHistory> {
  let history: KeyHistory | undefined;
  let hasReachedTime = false;
  for await (const version of store.listVersions({ prefix })) {
    const { key } = version;
    if (isExcluded(key.slice(prefix.length))) continue;
    const object = version.deleteMarker ? undefined : version;
    if (key !== history?.key) {
      if (history) yield history;
      [history, hasReachedTime] = [
        { key, now: version.isLatest ? object : undefined, past: undefined },
        false,
      ];
    }
    if (hasReachedTime) continue;
    hasReachedTime = Date.parse(version.modified) <= time;
    [history.past, history.oldest] = hasReachedTime ? [object, undefined] : [undefined, version];
  }
  if (history) yield history;
}

/** A key with no version as old as the time is deleted only if it surely did not exist then. */
function reasonToLeave(
  { key, now, oldest }: KeyHistory,
  { versioning, rules = [] }: BucketSettings,
): string | undefined {
  if (versioning !== 'on') return 'it is not in a bucket whose versioning is on';
  if (!now || !oldest) return undefined;
  if (oldest.versionId === 'null') return 'it was stored without versioning, so what it held then is unknown';
  const mayHaveExpired = ({ disabled, prefix = '', keepVersionsMs }: ExpiryRule): boolean =>
    !disabled &&
    key.startsWith(prefix, bucketKeyOf(key).length) &&
    endOfSpan(Date.parse(oldest.modified), keepVersionsMs) <= Date.now();
  return rules.some(mayHaveExpired) ? 'its version of that time may have expired' : undefined;
}

async function restoreKey(
  store: Store,
  run: Run,
  { key, now, past }: KeyHistory,
): Promise<BulkOutcome | undefined> {
  if (!now && !past) return undefined;
  if (now && past && isSame(now, past)) return 'unchanged';
  const outcome = past ? 'restored' : 'deleted';
  if (run.dryRun) return outcome;
  const options = { ifVersion: now?.version ?? 0, signal: run.signal };
  if (!past) {
    await store.delete(key, options);
    return outcome;
  }
  const change = await shareOrCopy(store, key, past.versionId, options);
  run.addResult({ cost: change.cost });
  return outcome;
}

/** A writer can seal a false hash over the same bytes, so the computed attributes count too. */
function isSame(now: Version, past: Version): boolean {
  if (now.versionId === past.versionId) return true;
  const stateOf = ({ stamp, size, attributes, computed }: Version): unknown => [
    stamp,
    size,
    attributes,
    computed,
  ];
  return !now.problem && !past.problem && isDeepStrictEqual(stateOf(now), stateOf(past));
}

/** Puts one version back, on the same terms as `restore`: nothing is destroyed, and no limit stands in the way. */
export async function putBack(
  store: Store,
  key: string,
  versionId: string,
  options: ChangeOptions,
): Promise<Change> {
  if ((await cachedSettings(store)(key)).versioning !== 'on') throw notVersioned(key);
  return shareOrCopy(store, key, versionId, options);
}

function shareOrCopy(store: Store, key: string, versionId: string, options: ChangeOptions): Promise<Change> {
  return store.restoreVersion(key, versionId, options).catch((error: unknown) => {
    // Whoever did the harm could have used up the versions that may share these bytes, to stop a restore.
    if (!isOverShared(error)) throw error;
    return store.copy(key, key, { versionId, ...options });
  });
}

/** Without versioning, a delete or a replacement would destroy what the key holds now. */
function notVersioned(key: string): RdcdsError {
  const problem = `${quote(key)} is not in a bucket whose versioning is on, so it cannot be restored.`;
  return new RdcdsError('INVALID_ARGUMENT', problem, { details: { key } });
}
