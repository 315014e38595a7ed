import type { Bucket, BucketSettings, LockMode, SettingsChange, Store } from '@rdcds/client';
import { describeSettings, describeUsage, KEEP_VERSIONS_RULE } from '@rdcds/client/wording';
import { hasCode, unlessNotFound } from '@rdcds/protocol';
import { type Command, Option } from 'commander';
import { parseSize } from '../terminal/arguments.js';
import { wrongCall } from '../terminal/failure.js';
import { counted, note, print, printJson, showBytes, showKey, table } from '../terminal/output.js';
import { parseSpan } from '../terminal/times.js';
import { type ClientFlags, defineClient, withStore } from './client.js';

const NUMBERS = { showBytes, counted };

interface BucketFlags extends ClientFlags {
  versioning?: 'on' | 'suspended';
  lock?: LockMode | 'none';
  lockFor?: number;
  keepVersions?: number | 'forever';
  quota?: number | 'none';
}

export function addBucketCommand(program: Command): void {
  defineClient(program, 'bucket', 'create a bucket if need be, and show or change its settings', [
    'rdcds bucket backups --versioning on --keep-versions 90d',
    'rdcds bucket backups --lock governance --lock-for 30d',
    'rdcds bucket clinic-a --quota 500GB',
  ])
    .argument('<name>', 'it holds the keys that start with NAME and a slash')
    .addOption(
      new Option('--versioning <state>', 'keep what is replaced or deleted').choices(['on', 'suspended']),
    )
    .addOption(
      new Option('--lock <mode>', 'lock each new version, and turn versioning on for good').choices([
        'governance',
        'compliance',
        'none',
      ]),
    )
    .option('--lock-for <time>', 'how long each lock lasts', parseSpan)
    .option(
      '--keep-versions <time>',
      'remove a version this long after it is replaced, or `forever`',
      (text) => (text === 'forever' || text === 'none' ? 'forever' : parseSpan(text)),
    )
    .option(
      '--quota <size>',
      'the most that it may hold, with earlier versions and unfinished uploads, or `none`',
      (text) => (text === 'none' ? text : parseSize(text)),
    )
    .action(bucket);
}

async function bucket(typed: string, flags: BucketFlags): Promise<void> {
  const name = typed.replace(/\/$/, '');
  const locks = flags.lock !== undefined && flags.lock !== 'none';
  if (locks && flags.lockFor === undefined) throw wrongCall('--lock needs --lock-for, such as 30d.');
  if (!locks && flags.lockFor !== undefined)
    throw wrongCall('--lock-for needs --lock governance or --lock compliance.');
  if (locks && flags.versioning === 'suspended')
    throw wrongCall('--lock turns versioning on, so it cannot be suspended too.');
  const { usageOf } = await import('@rdcds/client/bulk');
  await withStore(flags, async (store) => {
    const before = await unlessNotFound(store.statBucket(name));
    const changes = changesOf(flags, before?.settings ?? {});
    const { settings = {}, ...after } =
      Object.keys(changes).length > 0
        ? await store.setBucketSettings(name, changes)
        : (before ?? (await create(store, name)));
    if (!before) note(`Created the bucket ${showKey(name)}.`);
    if (typeof flags.keepVersions === 'number' && !settings.versioning)
      note('Warning: no version is kept until you pass --versioning on.');
    const usage = await usageOf(store, `${name}/`);
    if (flags.json) printJson({ ...after, settings, usage });
    else
      print(
        ...table([
          ['Bucket', showKey(name)],
          ...describeSettings(settings, NUMBERS),
          ...describeUsage(usage, NUMBERS),
        ]),
      );
  });
}

async function create(store: Store, name: string): Promise<Bucket> {
  await store.createBucket(name).catch((error: unknown) => {
    if (!hasCode(error, 'CONFLICT')) throw error;
  });
  return store.statBucket(name);
}

function changesOf(flags: BucketFlags, before: BucketSettings): SettingsChange {
  const { versioning, lock, lockFor, keepVersions, quota } = flags;
  const changes: SettingsChange = versioning ? { versioning } : {};
  if (quota !== undefined) changes.quotaBytes = quota === 'none' ? null : quota;
  if (lock && lock !== 'none') changes.lock = { mode: lock, forMs: lockFor };
  // An empty `lock` still turns locks on, so only a bucket that has them gets one.
  if (lock === 'none' && before.lock) changes.lock = {};
  if (keepVersions !== undefined)
    changes.rules = before.rules?.filter(({ id }) => id !== KEEP_VERSIONS_RULE) ?? [];
  if (typeof keepVersions === 'number')
    changes.rules?.push({ id: KEEP_VERSIONS_RULE, keepVersionsMs: keepVersions, removeMarkers: true });
  return changes;
}
