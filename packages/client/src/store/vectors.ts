import { hasCode } from '@rdcds/protocol';
import { checkArguments } from '../api/arguments.js';
import type { Store } from '../api/store.js';
import { outcomeUnknown } from '../changing/change.js';
import { commitRecipe } from '../changing/recipes.js';
import { addRecipe, createRecipe } from '../changing/vector-recipes.js';
import type { Router } from '../groups/router.js';
import type { Changes } from './changes.js';
import { statAt } from './objects.js';

type VectorMethods = Pick<Store, 'createVector' | 'add' | 'closeVector' | 'getVector'>;

export function vectorMethods(router: Router, changes: Changes): VectorMethods {
  return {
    async createVector(key, options) {
      checkArguments({ key, vector: options });
      return changes.make(key, options, createRecipe(options));
    },
    async add(key, values, options = {}) {
      checkArguments({ key, add: options });
      return changes.make(key, options, addRecipe(key, values, options));
    },
    async closeVector(key, options = {}) {
      checkArguments({ key, change: options });
      const { id = router.first.client.ids.next() } = options;
      const { repeated } = await changes.make(key, { ...options, id }, commitRecipe({ kind: 'close' }));
      const closed = await statAt(router, key, {}).catch((error: unknown) => {
        // The vector is closed by now, and UNAVAILABLE would promise that nothing changed.
        throw hasCode(error, 'UNAVAILABLE') ? outcomeUnknown(id, error) : error;
      });
      return { ...closed, ...(repeated && { repeated }) };
    },
    async getVector(key, options = {}) {
      checkArguments({ key, verified: options });
      return router.call(key, options, ({ reads }, task) => reads.getVector(task, key, options));
    },
  };
}
