// The SDK's methods, in one file for each subject. Each checks its arguments, and hands over to the group that owns its key.
import type { Store } from '../api/store.js';
import { copy } from '../copying/copy.js';
import type { Router } from '../groups/router.js';
import { bucketMethods } from './buckets.js';
import { Changes } from './changes.js';
import { historyMethods } from './history.js';
import { objectMethods } from './objects.js';
import { upkeepMethods } from './upkeep.js';
import { uploadMethods } from './uploads.js';
import { vectorMethods } from './vectors.js';

export function storeOf(router: Router): Store {
  const changes = new Changes(router);
  const store: Store = {
    ...objectMethods(router, changes),
    ...uploadMethods(router, changes),
    ...bucketMethods(router, changes),
    ...historyMethods(router, changes),
    ...vectorMethods(router, changes),
    ...upkeepMethods(router),
    copy: (from, to, options) => copy(store, from, to, options),
    // These three are loaded on first use, since their libraries would slow the start of every program.
    async push(dir, prefix, options) {
      const { compact, coder } = router.first.client;
      const defaults = { compact, segmentBytes: coder.layout.segmentBytes };
      return (await import('../folders/push.js')).push(store, defaults, dir, prefix, options);
    },
    async pull(prefix, dir, options) {
      const defaults = { cluster: router.first.clusterId, verify: router.first.client.catalog.verify };
      return (await import('../folders/pull.js')).pull(store, defaults, prefix, dir, options);
    },
    restore: async (prefix, options) =>
      (await import('../folders/restore.js')).restore(store, prefix, options),
    async close() {
      await router.close();
      changes.close();
    },
  };
  return store;
}
