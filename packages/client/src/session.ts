// Puts one client together from its parts, and gives them the SDK's face. Only this file knows them all: each
// part is handed just those that it uses. Time, chance and the network come from outside, so a simulator can
// run it.
import { type Layout, RdcdsError } from '@rdcds/protocol';
import { Labels } from './attributes/labels.js';
import { SealingKeys } from './attributes/sealing-keys.js';
import { Buckets } from './buckets.js';
import { Changes, outcomeUnknown } from './changes/changes.js';
import {
  addRecipe,
  appendRecipe,
  commitRecipe,
  createRecipe,
  labelRecipe,
  putRecipe,
  updateRecipe,
  writeRecipe,
} from './changes/recipes.js';
import { Source } from './changes/source.js';
import { Catalog } from './cluster/catalog.js';
import { Cluster, type ClusterOptions } from './cluster/cluster.js';
import { Coder } from './coder.js';
import { refresh } from './maintenance/refresh.js';
import { repair } from './maintenance/repair.js';
import { scrub } from './maintenance/scrub.js';
import { upgrade } from './maintenance/upgrade.js';
import { checkArguments, type Data, type GroupedListOptions, optionsOf } from './options.js';
import { checkLevel, Reads } from './reads/reads.js';
import { existing } from './records.js';
import type { Change, CommonPrefix, Stat } from './results.js';
import { status } from './status.js';
import type { Store } from './store.js';
import { Ids } from './task.js';
import { Uploads } from './uploads.js';

interface SessionOptions extends ClusterOptions {
  layout: Layout;
  minSecrecy: number;
  compact: boolean;
  verify: number;
}

interface Session {
  cluster: Cluster;
  catalog: Catalog;
  coder: Coder;
  ids: Ids;
  changes: Changes;
  reads: Reads;
  labels: Labels;
  minSecrecy: number;
  compact: boolean;
}

export function createSession(options: SessionOptions): Session {
  const { shape, layout, pool, runtime, minSecrecy, compact } = options;
  const cluster = new Cluster(options);
  const catalog = new Catalog(cluster, options.verify);
  const coder = new Coder(shape, layout, pool, runtime);
  const ids = new Ids(runtime.nonce());
  const changes = new Changes({ cluster, catalog, coder, ids, minSecrecy });
  const reads = new Reads({ cluster, catalog, coder, ids });
  const labels = new Labels(new SealingKeys({ cluster, catalog, coder, changes, reads }), runtime);
  return { cluster, catalog, coder, ids, changes, reads, labels, minSecrecy, compact };
}

/** The SDK's methods: each checks its arguments, and hands over. */
export function storeOf(session: Session): Store {
  const { cluster, catalog, coder, ids, changes, reads, labels, minSecrecy, compact } = session;
  const uploads = new Uploads({ catalog, coder, changes, labels, cluster, compact });
  const buckets = new Buckets({ catalog, changes, labels });
  const stat = async (key: string, verify = catalog.verify): Promise<Stat> =>
    labels.stat(existing({ key }, (await catalog.lookUp(key, { verify })).record));
  const sources = new Set<Source>();

  async function withSource(data: Data, use: (source: Source) => Promise<Change>): Promise<Change> {
    const source = new Source(data);
    sources.add(source);
    try {
      return await use(source);
    } finally {
      sources.delete(source);
      source.close();
    }
  }

  async function* list(options: Partial<GroupedListOptions> = {}): AsyncGenerator<Stat | CommonPrefix> {
    checkArguments({ list: options });
    for await (const entry of catalog.list(options, options.delimiter))
      yield typeof entry === 'string' ? { prefix: entry } : await labels.entry(entry);
  }

  return {
    put: (key, data, options = {}) =>
      withSource(data, (source) => {
        checkArguments({ key, put: options });
        const recipe = putRecipe({ cluster, coder }, source, options.compact ?? compact);
        return changes.make(key, options, { ...recipe, sealer: labels.sealerOf(options) });
      }),
    write: (key, offset, data, options = {}) =>
      withSource(data, (source) => {
        checkArguments({ key, offset, change: options });
        return changes.make(key, options, writeRecipe({ cluster, catalog, coder }, key, source, offset));
      }),
    append: (key, data, options = {}) =>
      withSource(data, (source) => {
        checkArguments({ key, change: options });
        return changes.make(key, options, appendRecipe(coder, source));
      }),
    update: (key, increment, options = {}) =>
      withSource(increment, (source) => {
        checkArguments({ key, update: options });
        return changes.make(key, options, updateRecipe(coder, key, source, options.offset ?? 0));
      }),
    async get(key, options = {}) {
      checkArguments({ key, get: options });
      return reads.get({ key }, options);
    },
    async getStream(key, options = {}) {
      checkArguments({ key, read: options });
      return reads.getStream(key, options, (record) => labels.stat(record));
    },
    async stat(key, options = {}) {
      checkArguments({ key });
      const { verify = catalog.verify } = optionsOf('stat', options);
      checkLevel(cluster, verify);
      return stat(key, verify);
    },
    list: list as Store['list'],
    async setAttributes(key, attributes, options = {}) {
      checkArguments({ key, change: options });
      return changes.make(key, options, { ...labelRecipe(), sealer: labels.resealerOf(attributes) });
    },
    async delete(key, options = {}) {
      checkArguments({ key, change: options });
      const { version, repeated } = await changes.make(key, options, commitRecipe({ kind: 'delete' }));
      return { deleted: version > 0, ...(repeated && { repeated }) };
    },
    async rename(from, to, options = {}) {
      checkArguments({ key: from });
      checkArguments({ key: to, rename: options });
      const { ifSourceVersion = null } = options;
      return changes.make(to, options, commitRecipe({ kind: 'rename', source: from, ifSourceVersion }));
    },
    status: () => status(cluster, minSecrecy),

    async createUpload(key, options = {}) {
      checkArguments({ key, upload: options });
      return uploads.create(key, options);
    },
    async statUpload(key, uploadId) {
      checkArguments({ key, uploadId });
      return uploads.stat(key, uploadId);
    },
    async *listUploads(options = {}) {
      checkArguments({ uploadList: options });
      yield* uploads.list(options);
    },
    putPart: (key, uploadId, number, data, options = {}) =>
      withSource(data, (source) => {
        checkArguments({ key, uploadId, number, part: options });
        return uploads.putPart(key, uploadId, number, source, options);
      }),
    async *listParts(key, options = {}) {
      checkArguments({ key, partList: options });
      yield* uploads.listParts(key, options);
    },
    async completeUpload(key, uploadId, parts, options = {}) {
      checkArguments({ key, uploadId, parts, complete: options });
      return uploads.complete(key, uploadId, parts, options);
    },
    async abortUpload(key, uploadId, options = {}) {
      checkArguments({ key, uploadId, plain: options });
      return uploads.abort(key, uploadId, options);
    },

    async createBucket(name, options = {}) {
      checkArguments({ name, bucket: options });
      return buckets.create(name, options);
    },
    async statBucket(name) {
      checkArguments({ name });
      return buckets.stat(name);
    },
    async *listBuckets(options = {}) {
      checkArguments({ none: options });
      yield* buckets.list();
    },
    async setBucketAttributes(name, attributes, options = {}) {
      checkArguments({ name, bucketChange: options });
      return buckets.setAttributes(name, attributes, options);
    },
    async deleteBucket(name, options = {}) {
      checkArguments({ name, plain: options });
      return buckets.delete(name, options);
    },

    async createVector(key, options) {
      checkArguments({ key, vector: options });
      return changes.make(key, options, createRecipe(coder, options));
    },
    async add(key, values, options = {}) {
      checkArguments({ key, change: options });
      return changes.make(key, options, addRecipe(coder, key, values));
    },
    async closeVector(key, options = {}) {
      checkArguments({ key, change: options });
      const { id = ids.next() } = options;
      const { repeated } = await changes.make(key, { ...options, id }, commitRecipe({ kind: 'close' }));
      const closed = await stat(key).catch((error: unknown) => {
        // UNAVAILABLE would promise that nothing changed.
        throw error instanceof RdcdsError && error.code === 'UNAVAILABLE' ? outcomeUnknown(id, error) : error;
      });
      return { ...closed, ...(repeated && { repeated }) };
    },
    async getVector(key, options = {}) {
      checkArguments({ key, verified: options });
      return reads.getVector(key, options);
    },

    async repair(options = {}) {
      checkArguments({ repair: options });
      return repair({ cluster, catalog, coder, ids }, options);
    },
    async scrub(options = {}) {
      checkArguments({ maintenance: options });
      return scrub({ cluster, catalog, coder, ids }, options);
    },
    async refresh(options = {}) {
      checkArguments({ maintenance: options });
      return refresh({ cluster, catalog, coder, ids, changes }, options);
    },
    upgrade: () => upgrade(cluster, catalog),
    async close() {
      await catalog.close();
      await cluster.close();
      for (const source of sources) source.close();
    },
  };
}
