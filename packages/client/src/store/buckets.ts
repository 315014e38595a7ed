// Bucket `b` is the keys that start with `b/`. It exists if it was created or has a key, so the SDK and S3 tools
// see the same objects. Its own record holds only its attributes, and is in the group that owns the key `b/`.
import {
  type BucketSettings,
  compareKeys,
  hasCode,
  isBucketName,
  notFound,
  type ObjectRecord,
  originOf,
  quote,
  RdcdsError,
  SINCE_FORMAT,
  type Slot,
  versionOf,
} from '@rdcds/protocol';
import { checkArguments } from '../api/arguments.js';
import type { SettingsChange } from '../api/history.js';
import type { ChangeOptions } from '../api/options.js';
import type { Bucket, Change } from '../api/results.js';
import type { Store } from '../api/store.js';
import { checkedAttributes } from '../attributes/label.js';
import { errorOf } from '../catalog/records.js';
import { makeChange } from '../changing/change.js';
import { commitRecipe, labelRecipe } from '../changing/recipes.js';
import { changeSettings } from '../groups/bucket-settings.js';
import type { ClusterClient } from '../groups/cluster-client.js';
import type { Router } from '../groups/router.js';
import type { Changes } from './changes.js';

const SLOT: Slot = ['bucket', 0];

type BucketMethods = Pick<
  Store,
  'createBucket' | 'statBucket' | 'listBuckets' | 'setBucketAttributes' | 'setBucketSettings' | 'deleteBucket'
>;

export function bucketMethods(router: Router, changes: Changes): BucketMethods {
  const methods: BucketMethods = {
    async createBucket(name, options = {}) {
      checkArguments({ name, bucket: options });
      const attributes = checkedAttributes('attributes', options.attributes ?? {});
      try {
        return await changes.make(`${name}/`, { ...options, ifVersion: 0 }, labelRecipe(attributes, SLOT), {
          sealerAt: ({ labels }) => labels.sealerOf({ attributes }),
        });
      } catch (error) {
        throw hasCode(error, 'CONFLICT')
          ? new RdcdsError('CONFLICT', `Bucket ${quote(name)} exists already.`)
          : error;
      }
    },
    async statBucket(name) {
      checkArguments({ name });
      const key = `${name}/`;
      const [created, settings] = await router.call(key, {}, async (client) => {
        const found = await client.catalog.lookUp(key, { slot: SLOT });
        return [found.record && (await describe(client, found.record)), found.settings] as const;
      });
      const bucket = created ?? (await impliedByKeys(router, name));
      if (!bucket) throw errorOf(notFound({ key, slot: SLOT }));
      return settings ? { ...bucket, settings } : bucket;
    },
    async *listBuckets(options = {}) {
      checkArguments({ none: options });
      const records = new Map<string, [ClusterClient, ObjectRecord] | undefined>();
      for await (const [, entry] of router.list({}, '/'))
        if (typeof entry === 'string') records.set(entry.slice(0, -1), undefined);
      for await (const found of router.records({ space: 'bucket' }))
        records.set(found[1].key.slice(0, -1), found);
      for (const name of [...records.keys()].filter(isBucketName).sort(compareKeys)) {
        const found = records.get(name);
        const bucket = found ? await describe(...found) : await impliedByKeys(router, name);
        if (bucket) yield bucket;
      }
    },
    async setBucketAttributes(name, given, options = {}) {
      checkArguments({ name, bucketChange: options });
      const attributes = checkedAttributes('attributes', given);
      const set = (conditions: ChangeOptions): Promise<Change> =>
        changes.make(`${name}/`, conditions, labelRecipe(attributes, SLOT), {
          sealerAt: ({ labels }) => labels.resealerOf(attributes),
        });
      try {
        return await set(options);
      } catch (error) {
        // A bucket that exists only by its keys is unknown to the group of its record, if those keys are in other groups.
        if (!hasCode(error, 'NOT_FOUND') || !hasGroups(router) || !(await impliedByKeys(router, name)))
          throw error;
        return set({ ...options, ifVersion: 0 });
      }
    },
    async setBucketSettings(name, given, options = {}) {
      checkArguments({ name, settings: given, signal: options });
      // The copy also leaves out fields that are undefined, which would erase those settings.
      const changed: SettingsChange = JSON.parse(JSON.stringify(given));
      const task = router.newTask(options);
      await task.complete(() =>
        changeSettings(router, task, `${name}/`, (before) => settingsAfter(name, before, changed)),
      );
      await methods.createBucket(name, options).catch((error: unknown) => {
        if (!hasCode(error, 'CONFLICT')) throw error;
      });
      return methods.statBucket(name);
    },
    async deleteBucket(name, options = {}) {
      checkArguments({ name, plain: options });
      const key = `${name}/`;
      const [home, { record, settings }] = await router.call(key, options, async (client) => {
        const found = await client.catalog.lookUp(key, { slot: SLOT });
        if (hasGroups(router)) await checkEmpty(router, client, name, options.id);
        return [client, found] as const;
      });
      const { version, repeated } = await changes.make(key, options, commitRecipe({ kind: 'delete' }, SLOT));
      // A repeat deletes nothing, so a record that it finds is of a new bucket, which keeps its settings.
      const isMadeAgain = repeated && record !== undefined;
      // The bucket is gone by now, and an error would promise that nothing changed. An upload that is left expires by
      // itself, and settings that are left go with the next delete.
      await Promise.allSettled([
        abortUploads(router, key, home, version, options.signal),
        settings && !isMadeAgain && changeSettings(router, router.newTask(options), key, () => ({})),
      ]);
      return { deleted: version > 0 };
    },
  };
  return methods;
}

function settingsAfter(name: string, before: BucketSettings, changed: SettingsChange): BucketSettings {
  const {
    rules = [],
    quotaBytes = null,
    ...after
  } = {
    ...before,
    ...(changed.lock && { versioning: 'on' as const }),
    ...changed,
  };
  if (after.lock && after.versioning !== 'on')
    throw new RdcdsError(
      'CONFLICT',
      `Bucket ${quote(name)} has locks, so its versioning cannot be suspended.`,
    );
  return { ...after, ...(rules.length > 0 && { rules }), ...(quotaBytes !== null && { quotaBytes }) };
}

function hasGroups(router: Router): boolean {
  return router.groups.some(({ client }) => client.cluster.view.isGroup);
}

/**
 * The commit that deletes a bucket checks only its own group for keys, so this checks the others. If one of them gets a
 * key just afterwards, the bucket simply exists again.
 */
async function checkEmpty(
  router: Router,
  { catalog }: ClusterClient,
  name: string,
  id: string | undefined,
): Promise<void> {
  const query = { prefix: `${name}/`, pageSize: 1 };
  const versions = catalog.hasFormat(SINCE_FORMAT.history) && {
    space: 'version' as const,
    withCurrent: true,
  };
  if ((await router.records({ ...query, ...versions }).next()).done) return;
  if (id !== undefined && (await catalog.lookUp(`${name}/`, { slot: SLOT, id })).receipt) return;
  throw new RdcdsError(
    'CONFLICT',
    `The bucket ${quote(name)} still has keys or versions. Delete them first.`,
  );
}

/** `deletedAt` is the version at which `home`, the group of the bucket's record, deleted it, or 0 if there was none. */
async function abortUploads(
  router: Router,
  prefix: string,
  home: ClusterClient,
  deletedAt: number,
  signal: AbortSignal | undefined,
): Promise<void> {
  for await (const [client, record] of router.records({ prefix, space: 'upload' })) {
    // An upload that began after the deletion belongs to a new bucket of that name. Versions can show this only within
    // one group.
    if (client === home ? originOf(record) < deletedAt : deletedAt > 0)
      await makeChange(client, record.key, { signal }, commitRecipe({ kind: 'delete' }, record.slot));
  }
}

/** The bucket, if it has a key. */
async function impliedByKeys(router: Router, name: string): Promise<Bucket | undefined> {
  for await (const [, { modified }] of router.records({ prefix: `${name}/`, pageSize: 1 }))
    return { name, version: 0, created: new Date(modified).toISOString(), attributes: {} };
  return undefined;
}

async function describe({ labels }: ClusterClient, record: ObjectRecord): Promise<Bucket> {
  const { key, modified, sealed } = record;
  const { attributes, problem } = await labels.read(record, sealed);
  return {
    name: key.slice(0, -1),
    version: versionOf(record),
    created: new Date(modified).toISOString(),
    attributes,
    ...(problem && { problem }),
  };
}
