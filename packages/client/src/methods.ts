// The SDK's methods. Each checks and keeps its arguments, and hands over to the group that owns its key.
import { RdcdsError } from '@rdcds/protocol';
import { checkedAttributes } from './attributes/label.js';
import { keepLabel } from './attributes/labels.js';
import { Buckets } from './buckets.js';
import { outcomeUnknown, type Recipe } from './changes/changes.js';
import {
  addRecipe,
  appendRecipe,
  commitRecipe,
  createRecipe,
  keepValues,
  labelRecipe,
  putRecipe,
  updateRecipe,
  writeRecipe,
} from './changes/recipes.js';
import { Source } from './changes/source.js';
import { acrossGroups, statusOfAll } from './groups/reports.js';
import type { Router, Routing } from './groups/router.js';
import { refresh } from './maintenance/refresh.js';
import { repair } from './maintenance/repair.js';
import { scrub } from './maintenance/scrub.js';
import { upgrade } from './maintenance/upgrade.js';
import {
  type ChangeOptions,
  checkArguments,
  type Data,
  type GroupedListOptions,
  optionsOf,
} from './options.js';
import { checkLevel } from './reads/reads.js';
import { existing } from './records.js';
import type { Change, CommonPrefix, Part, Stat } from './results.js';
import type { Session } from './session.js';
import type { Store } from './store.js';
import { afterNumberOf } from './uploads.js';

export function storeOf(router: Router): Store {
  const buckets = new Buckets(router);
  const sources = new Set<Source>();

  const change = (
    key: string,
    options: ChangeOptions,
    recipeOf: (session: Session) => Recipe,
    routing?: Omit<Routing, 'signal'>,
  ): Promise<Change> =>
    router.at(key, (session) => session.changes.make(key, options, recipeOf(session)), {
      signal: options.signal,
      ...routing,
    });

  const stat = (key: string, level?: number): Promise<Stat> =>
    router.at(key, async ({ cluster, catalog, labels }) => {
      const verify = level ?? catalog.verify;
      checkLevel(cluster, verify);
      return labels.stat(existing({ key }, (await catalog.lookUp(key, { verify })).record));
    });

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
    for await (const [{ labels }, entry] of router.list(options, options.delimiter))
      yield typeof entry === 'string' ? { prefix: entry } : await labels.entry(entry);
  }

  return {
    put: (key, data, options = {}) =>
      withSource(data, (source) => {
        checkArguments({ key, put: options });
        const label = keepLabel(options);
        const recipeOf = (session: Session): Recipe => ({
          sealer: session.labels.sealerOf(label),
          ...putRecipe(session, source, options.compact ?? session.compact),
        });
        return change(key, options, recipeOf, { source });
      }),
    write: (key, offset, data, options = {}) =>
      withSource(data, (source) => {
        checkArguments({ key, offset, change: options });
        return change(key, options, (session) => writeRecipe(session, key, source, offset), { source });
      }),
    append: (key, data, options = {}) =>
      withSource(data, (source) => {
        checkArguments({ key, change: options });
        return change(key, options, ({ coder }) => appendRecipe(coder, source), { source });
      }),
    update: (key, increment, options = {}) =>
      withSource(increment, (source) => {
        checkArguments({ key, update: options });
        return change(key, options, ({ coder }) => updateRecipe(coder, key, source, options.offset ?? 0), {
          source,
        });
      }),
    async get(key, options = {}) {
      checkArguments({ key, get: options });
      return router.at(key, ({ reads }) => reads.get({ key }, options), options);
    },
    async getStream(key, options = {}) {
      checkArguments({ key, read: options });
      return router.at(
        key,
        ({ reads, labels }) => reads.getStream(key, options, (record) => labels.stat(record)),
        options,
      );
    },
    async stat(key, options = {}) {
      checkArguments({ key });
      return stat(key, optionsOf('stat', options).verify);
    },
    list: list as Store['list'],
    async setAttributes(key, given, options = {}) {
      checkArguments({ key, change: options });
      const attributes = checkedAttributes('attributes', given);
      return change(key, options, ({ labels }) => ({
        ...labelRecipe(),
        sealer: labels.resealerOf(attributes),
      }));
    },
    async delete(key, options = {}) {
      checkArguments({ key, change: options });
      const { version, repeated } = await change(key, options, () => commitRecipe({ kind: 'delete' }));
      return { deleted: version > 0, ...(repeated && { repeated }) };
    },
    async rename(from, to, options = {}) {
      checkArguments({ key: from });
      checkArguments({ key: to, rename: options });
      const { ifSourceVersion = null } = options;
      return change(to, options, () => commitRecipe({ kind: 'rename', source: from, ifSourceVersion }), {
        beside: from,
      });
    },
    status: () => statusOfAll(router),

    async createUpload(key, options = {}) {
      checkArguments({ key, upload: options });
      const kept = { ...options, attributes: keepLabel(options).attributes };
      return router.at(key, ({ uploads }) => uploads.create(key, kept), options);
    },
    async statUpload(key, uploadId) {
      checkArguments({ key, uploadId });
      return router.at(key, ({ uploads }) => uploads.stat(key, uploadId));
    },
    async *listUploads(options = {}) {
      checkArguments({ uploadList: options });
      const afterNumber = afterNumberOf(options.afterUploadId);
      for await (const [{ uploads }, record] of router.records({ ...options, space: 'upload', afterNumber }))
        yield await uploads.describe(record);
    },
    putPart: (key, uploadId, number, data, options = {}) =>
      withSource(data, (source) => {
        checkArguments({ key, uploadId, number, part: options });
        const kept = { ...options, computed: keepLabel(options).computed };
        return router.at(key, ({ uploads }) => uploads.putPart(key, uploadId, number, source, kept), {
          ...options,
          source,
        });
      }),
    async *listParts(key, options = {}) {
      checkArguments({ key, partList: options });
      // It goes on in the next group, if the key moves while it is listed.
      let parts: AsyncGenerator<Part> | undefined;
      let owner: Session | undefined;
      let { after } = options;
      for (;;) {
        const { done, value } = await router.at(key, async (session) => {
          const running =
            session === owner && parts ? parts : session.uploads.listParts(key, { ...options, after });
          parts = undefined;
          const result = await running.next();
          [parts, owner] = [running, session];
          return result;
        });
        if (done) return;
        after = value.number;
        yield value;
      }
    },
    async completeUpload(key, uploadId, parts, options = {}) {
      checkArguments({ key, uploadId, parts, complete: options });
      const { attributes, computed } = keepLabel(options);
      const kept = { ...options, attributes: options.attributes && attributes, computed };
      const chosen = parts.map(({ number, version }) => ({ number, version }));
      return router.at(key, ({ uploads }) => uploads.complete(key, uploadId, chosen, kept), options);
    },
    async abortUpload(key, uploadId, options = {}) {
      checkArguments({ key, uploadId, plain: options });
      return router.at(key, ({ uploads }) => uploads.abort(key, uploadId, options), options);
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
      const kept = { ...options };
      return change(key, options, ({ coder }) => createRecipe(coder, kept));
    },
    async add(key, values, options = {}) {
      checkArguments({ key, change: options });
      const kept = keepValues(values);
      return change(key, options, ({ coder }) => addRecipe(coder, key, kept));
    },
    async closeVector(key, options = {}) {
      checkArguments({ key, change: options });
      const { id = router.first.session.ids.next() } = options;
      const { repeated } = await change(key, { ...options, id }, () => commitRecipe({ kind: 'close' }));
      const closed = await stat(key).catch((error: unknown) => {
        // UNAVAILABLE would promise that nothing changed.
        throw error instanceof RdcdsError && error.code === 'UNAVAILABLE' ? outcomeUnknown(id, error) : error;
      });
      return { ...closed, ...(repeated && { repeated }) };
    },
    async getVector(key, options = {}) {
      checkArguments({ key, verified: options });
      return router.at(key, ({ reads }) => reads.getVector(key, options), options);
    },

    async repair(options = {}) {
      checkArguments({ repair: options });
      if (options.node !== undefined && options.group === undefined && router.members.length > 1)
        throw new RdcdsError(
          'INVALID_ARGUMENT',
          `Each group numbers its own nodes. Name the group of node ${options.node} too.`,
        );
      return acrossGroups(router, options, (session, onProgress) =>
        repair(session, { ...options, onProgress }),
      );
    },
    async scrub(options = {}) {
      checkArguments({ maintenance: options });
      return acrossGroups(router, options, (session, onProgress) =>
        scrub(session, { ...options, onProgress }),
      );
    },
    async refresh(options = {}) {
      checkArguments({ maintenance: options });
      return acrossGroups(router, options, (session, onProgress) =>
        refresh(session, { ...options, onProgress }),
      );
    },
    upgrade: () => acrossGroups(router, {}, ({ cluster, catalog }) => upgrade(cluster, catalog)),
    async close() {
      await router.close();
      for (const source of sources) source.close();
    },
  };
}
