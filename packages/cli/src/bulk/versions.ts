// Removes keys with all their versions, for good. A key's latest version goes last, and only if all the others have
// gone. Otherwise a run that was cut short, or met a lock, would bring an earlier version back as the current object.
import type { Store, Version } from '@rdcds/client';
import { type Run, runBulk, type Selection, UnfinishedUploads } from '@rdcds/client/bulk';
import { quote, RdcdsError } from '@rdcds/protocol';
import pLimit from 'p-limit';
import { showBulk } from '../commands/bulk.js';
import { withStore } from '../commands/client.js';
import type { KeyFlags } from '../commands/keys.js';
import { canAsk, confirm } from '../terminal/confirmation.js';
import { Interruption } from '../terminal/failure.js';
import { counted, showBytes } from '../terminal/output.js';

const VERSIONS_AT_ONCE = 8;

interface KeyVersions {
  key: string;
  /** Newest first. */
  versions: Pick<Version, 'versionId' | 'version' | 'size'>[];
}

export async function removeVersionsUnder(
  selection: Selection,
  asks: boolean,
  flags: KeyFlags,
): Promise<void> {
  const { store, prefix, isExcluded } = selection;
  async function* listed(): AsyncGenerator<KeyVersions> {
    for await (const entry of byKey(store.listVersions({ prefix })))
      if (!isExcluded(entry.key.slice(prefix.length))) yield entry;
  }
  const agreed = asks ? await askToRemove(listed(), ` under ${quote(prefix)}`) : listed();
  const work = async (run: Run): Promise<void> => {
    for await (const entry of agreed) await removeKey(run, store, entry, flags);
    if (!run.dryRun) await (await UnfinishedUploads.of(selection)).abortAll(run.signal);
  };
  await showBulk(flags, { action: 'deleted' }, (options) => runBulk(options, { work }));
}

/** The keys are named one by one, so a script needs no --yes. */
export function removeVersionsOfKeys(keys: string[], flags: KeyFlags): Promise<void> {
  return withStore(flags, async (store) => {
    async function* listed(): AsyncGenerator<KeyVersions> {
      for (const key of keys)
        yield (await byKey(store.listVersions({ key })).next()).value ?? { key, versions: [] };
    }
    const agreed = !flags.yes && !flags.dryRun && canAsk() ? await askToRemove(listed(), '') : listed();
    const work = async (run: Run): Promise<void> => {
      for await (const entry of agreed) await removeKey(run, store, entry, flags);
    };
    await showBulk(flags, { action: 'deleted' }, (options) => runBulk(options, { work }));
  });
}

async function* byKey(listing: AsyncIterable<Version>): AsyncGenerator<KeyVersions, undefined> {
  let entry: KeyVersions | undefined;
  for await (const { key, versionId, version, size } of listing) {
    if (key !== entry?.key) {
      if (entry) yield entry;
      entry = { key, versions: [] };
    }
    entry.versions.push({ versionId, version, size });
  }
  if (entry) yield entry;
}

/** Returns the versions that the user has agreed to lose. */
async function askToRemove(listing: AsyncIterable<KeyVersions>, where: string): Promise<KeyVersions[]> {
  const listed: KeyVersions[] = [];
  for await (const entry of listing) listed.push(entry);
  const sizes = listed.flatMap(({ versions }) => versions.map(({ size }) => size));
  const amount = `${counted(sizes.length, 'version')} (${showBytes(sizes.reduce((sum, size) => sum + size, 0))})`;
  if (!(await confirm(`Delete ${amount} of ${counted(listed.length, 'key')}${where} for good?`)))
    throw new Interruption('Nothing was deleted.');
  return listed;
}

async function removeKey(
  run: Run,
  store: Store,
  { key, versions }: KeyVersions,
  { bypassGovernance }: KeyFlags,
): Promise<void> {
  const [latest, ...earlier] = versions;
  if (!latest) return run.skip(key, 'it did not exist');
  const remove = ({ versionId, version }: KeyVersions['versions'][number]): Promise<unknown> => {
    // Only the id `null` can come to mean another object than the one that was listed.
    const ifVersion = versionId === 'null' ? version : undefined;
    return store.delete(key, { versionId, ifVersion, bypassGovernance, signal: run.signal });
  };
  await run.start(key, 0, async () => {
    if (run.dryRun) return 'deleted';
    const locks: RdcdsError[] = [];
    const limit = pLimit(VERSIONS_AT_ONCE);
    await limit.map(earlier, (version) =>
      remove(version).catch((error: unknown) => {
        if (isLock(error)) return void locks.push(error);
        limit.clearQueue();
        throw error;
      }),
    );
    if (locks[0]) throw locks[0].within(`${locks.length + 1} of its ${versions.length} versions are left`);
    await remove(latest);
    return 'deleted';
  });
}

function isLock(error: unknown): error is RdcdsError {
  return error instanceof RdcdsError && Boolean(error.details.lockMode ?? error.details.legalHold);
}
