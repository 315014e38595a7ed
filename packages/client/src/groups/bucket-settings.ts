// A bucket's settings must hold in every group that owns some of its keys. Each has a copy, with a revision that rises
// with every change. A mover takes the copies along with the keys.
import {
  type BucketSettings,
  bucketKeyOf,
  type Command,
  gapIn,
  isBefore,
  type KeyRange,
  overlapOf,
  RdcdsError,
  type Rejection,
  rangeOfBucket,
  type SettingsEntry,
  SINCE_FORMAT,
} from '@rdcds/protocol';
import { retry, Setback } from '../calls/retry.js';
import type { Task } from '../calls/task.js';
import type { Level } from '../connecting/levels.js';
import type { QuestionOptions } from '../connecting/question.js';
import type { ClusterClient } from './cluster-client.js';
import { type Group, ownedBy } from './group.js';
import type { Router } from './router.js';

/** `key` is the bucket's name and a slash. `change` is given the latest settings, and may be called again. */
export function changeSettings(
  router: Router,
  task: Task,
  key: string,
  change: (before: BucketSettings) => BucketSettings,
): Promise<void> {
  const { check } = task;
  let isPartlyDone = false;
  const tryOnce = async (): Promise<void> => {
    const owners = await ownersOf(router, key);
    let latest: SettingsEntry = { key, revision: 0, settings: {} };
    for (const { client } of owners) {
      await client.catalog.requireFormat(SINCE_FORMAT.history, check);
      const { value: entry } = await client.catalog.settings(key).next();
      if (entry?.key === key && entry.revision > latest.revision) latest = entry;
    }
    const command = {
      type: 'settings',
      key,
      revision: latest.revision + 1,
      settings: change(latest.settings),
    } as const;
    // Every admin goes through the groups in the same order, so the first group settles a race between two.
    for (const { client } of owners) {
      const onDoubt = (): void => {
        isPartlyDone = true;
      };
      const rejection = await submitSettings(client, command, { check, onDoubt });
      if (rejection) throw new Setback('CONFLICT', rejection.message);
      isPartlyDone = true;
    }
    if ((await ownersOf(router, key)).some((owner) => !owners.includes(owner)))
      throw new Setback('CONFLICT', "The bucket's keys keep moving between groups.");
  };
  return retry(task, tryOnce).catch((cause: unknown) => {
    if (!isPartlyDone || !(cause instanceof RdcdsError)) throw cause;
    const problem = `The settings may hold for only some of the bucket's keys. ${cause.message} Then set them again.`;
    throw new RdcdsError('OUTCOME_UNKNOWN', problem, { cause, details: cause.details });
  });
}

/** For the last step of a move, while the source lets no settings of the range change. */
export async function copySettings(
  source: Group,
  target: Group,
  range: KeyRange,
  verify: Level,
): Promise<void> {
  for await (const entry of source.client.catalog.settings(bucketKeyOf(range.from) || range.from, verify)) {
    if (!isBefore(entry.key, range.until)) return;
    await target.client.catalog.requireFormat(SINCE_FORMAT.history);
    const { rejection } = await target.client.catalog.submit({ type: 'settings', ...entry });
    // The target may have a later revision, if it owns other keys of the bucket.
    if (rejection && rejection.code !== 'STALE') throw new RdcdsError('CONFLICT', rejection.message);
  }
}

/** A new quota holds only once the group has counted the bucket, which each repeat of the command takes further. */
async function submitSettings(
  { catalog }: ClusterClient,
  command: Command,
  options: Pick<QuestionOptions, 'check' | 'onDoubt'>,
): Promise<Rejection | undefined> {
  const weightBytes = JSON.stringify(command).length;
  for (;;) {
    const { rejection, isCounting } = await catalog.submit(command, { ...options, weightBytes });
    if (!isCounting) return rejection;
    // The settings are stored by now, so a later failure must not say that nothing changed.
    options.onDoubt?.();
  }
}

/** In the order of their numbers. */
async function ownersOf(router: Router, key: string): Promise<Group[]> {
  const { first } = router;
  await first.client.cluster.probeStale();
  if (router.groups.length === 1 && !first.client.cluster.view.isGroup) return [first];
  await router.refreshTables();
  const range = rangeOfBucket(key);
  const owners = router.groups.filter(
    (group) => !group.failure && ownedBy(group).some((owned) => overlapOf(owned, range)),
  );
  const gap = gapIn(owners.flatMap(ownedBy), key);
  if (!gap?.startsWith(key))
    return owners.sort((a, b) => (router.numberOf(a) ?? 0) - (router.numberOf(b) ?? 0));
  // A call for that key says which group is missing, or else finishes a handover that a mover has left.
  await router.call(gap, {}, ({ catalog }) => catalog.lookUp(gap));
  throw new Setback('UNAVAILABLE', "Some of the bucket's keys are being handed to another group. Try again.");
}
