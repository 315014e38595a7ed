import { checkArguments, lockFrom, versionIdFrom } from '../api/arguments.js';
import type { GroupedListOptions, VerifyOptions } from '../api/options.js';
import type { CommonPrefix, Stat } from '../api/results.js';
import type { Store } from '../api/store.js';
import { checkedAttributes } from '../attributes/label.js';
import { checkedLabel } from '../attributes/labels.js';
import { existing } from '../catalog/records.js';
import {
  appendRecipe,
  commitRecipe,
  labelRecipe,
  putRecipe,
  updateRecipe,
  writeRecipe,
} from '../changing/recipes.js';
import { checkLevel } from '../connecting/levels.js';
import type { Router } from '../groups/router.js';
import type { Changes } from './changes.js';

type ObjectMethods = Pick<
  Store,
  | 'put'
  | 'write'
  | 'append'
  | 'update'
  | 'get'
  | 'getStream'
  | 'stat'
  | 'list'
  | 'setAttributes'
  | 'delete'
  | 'rename'
>;

export function objectMethods(router: Router, changes: Changes): ObjectMethods {
  async function* list(options: Partial<GroupedListOptions> = {}): AsyncGenerator<Stat | CommonPrefix> {
    checkArguments({ list: options });
    for await (const [{ labels }, entry] of router.list(options, options.delimiter))
      yield typeof entry === 'string' ? { prefix: entry } : await labels.stat(entry);
  }

  return {
    put: (key, data, options = {}) =>
      changes.withInput(data, (input) => {
        checkArguments({ key, put: options });
        const label = checkedLabel(options);
        const recipe = putRecipe(input, options.compact ?? router.first.client.compact, lockFrom(options));
        return changes.make(key, options, recipe, { sealerAt: ({ labels }) => labels.sealerOf(label) });
      }),
    write: (key, offset, data, options = {}) =>
      changes.withInput(data, (input) => {
        checkArguments({ key, offset, change: options });
        return changes.make(key, options, writeRecipe(key, input, offset));
      }),
    append: (key, data, options = {}) =>
      changes.withInput(data, (input) => {
        checkArguments({ key, change: options });
        return changes.make(key, options, appendRecipe(input));
      }),
    update: (key, increment, options = {}) =>
      changes.withInput(increment, (input) => {
        checkArguments({ key, update: options });
        return changes.make(key, options, updateRecipe(key, input, options.offset ?? 0));
      }),
    async get(key, options = {}) {
      checkArguments({ key, get: options });
      return router.call(key, options, ({ reads, labels }, task) =>
        reads.get(task, key, options, (record) => labels.stat(record)),
      );
    },
    async getStream(key, options = {}) {
      checkArguments({ key, read: options });
      // Unlike `router.call`, this leaves the task running, for the stream to use.
      const task = router.newTask(options);
      return task.run(() =>
        router.retryAtOwner(task, key, ({ reads, labels }) =>
          reads.getStream(task, key, options, (record) => labels.stat(record)),
        ),
      );
    },
    async stat(key, options = {}) {
      checkArguments({ key, verified: options });
      return statAt(router, key, options);
    },
    list: list as Store['list'],
    async setAttributes(key, given, options = {}) {
      checkArguments({ key, label: options });
      const attributes = checkedAttributes('attributes', given);
      return changes.make(
        key,
        options,
        { versionId: versionIdFrom(options.versionId), ...labelRecipe(attributes) },
        {
          sealerAt: ({ labels }) => labels.resealerOf(attributes),
        },
      );
    },
    async delete(key, options = {}) {
      checkArguments({ key, delete: options });
      const { ifType, bypassGovernance } = options;
      const versionId = versionIdFrom(options.versionId);
      return changes.delete(key, options, {
        ifType,
        versionId,
        bypassGovernance,
        ...commitRecipe({ kind: 'delete' }),
      });
    },
    async rename(from, to, options = {}) {
      checkArguments({ key: from });
      checkArguments({ key: to, rename: options });
      const { ifSourceVersion = null } = options;
      return changes.make(to, options, commitRecipe({ kind: 'rename', source: from, ifSourceVersion }), {
        otherKey: from,
      });
    },
  };
}

export function statAt(router: Router, key: string, options: VerifyOptions): Promise<Stat> {
  return router.call(key, options, async ({ cluster, catalog, labels }, { check }) => {
    const { verify = catalog.verify } = options;
    checkLevel(cluster.shape, verify);
    const versionId = versionIdFrom(options.versionId);
    const { record } = await catalog.lookUp(key, { versionId, verify, check });
    return labels.stat(existing({ key, versionId }, record));
  });
}
