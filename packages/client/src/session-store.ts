import { RdcdsError } from '@rdcds/protocol';
import { appendRecipe, deleteRecipe, putRecipe, updateRecipe, writeRecipe } from './changes/byte-recipes.js';
import { Changing, outcomeUnknown, type Recipe } from './changes/change.js';
import { Source } from './changes/source.js';
import { addRecipe, closeRecipe, createRecipe } from './changes/vector-recipes.js';
import { refresh } from './maintenance/refresh.js';
import { repair } from './maintenance/repair.js';
import { scrub } from './maintenance/scrub.js';
import { type ChangeOptions, checkArguments, type Data } from './options.js';
import { get, getStream, getVector } from './reads/get.js';
import { existing, listRecords, lookUp, statOf } from './records.js';
import type { Change, Stat } from './results.js';
import type { Session } from './session.js';
import { status } from './status.js';
import type { Store } from './store.js';

/** The SDK's methods: each checks its arguments, and hands over. */
export function storeOf(session: Session): Store {
  const change = (key: string, options: ChangeOptions, recipe: Recipe): Promise<Change> =>
    new Changing(session, key, options, recipe).run();
  const stat = async (key: string): Promise<Stat> => statOf(existing(key, await lookUp(session, key)));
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

  return {
    put: (key, data, options = {}) =>
      withSource(data, (source) => {
        checkArguments({ key, change: options });
        return change(key, options, putRecipe(session, source));
      }),
    write: (key, offset, data, options = {}) =>
      withSource(data, (source) => {
        checkArguments({ key, offset, change: options });
        return change(key, options, writeRecipe(session, key, source, offset));
      }),
    append: (key, data, options = {}) =>
      withSource(data, (source) => {
        checkArguments({ key, change: options });
        return change(key, options, appendRecipe(session, source));
      }),
    update: (key, increment, options = {}) =>
      withSource(increment, (source) => {
        checkArguments({ key, update: options });
        return change(key, options, updateRecipe(session, key, source, options.offset ?? 0));
      }),
    async get(key, options = {}) {
      checkArguments({ key, get: options });
      return get(session, key, options);
    },
    async getStream(key, options = {}) {
      checkArguments({ key, read: options });
      return getStream(session, key, options);
    },
    async stat(key) {
      checkArguments({ key });
      return stat(key);
    },
    async *list(options = {}) {
      checkArguments({ list: options });
      for await (const record of listRecords(session, options)) yield statOf(record);
    },
    async delete(key, options = {}) {
      checkArguments({ key, change: options });
      return { deleted: (await change(key, options, deleteRecipe)).version > 0 };
    },
    status: () => status(session),

    async createVector(key, options) {
      checkArguments({ key, vector: options });
      return change(key, options, createRecipe(session, options));
    },
    async add(key, values, options = {}) {
      checkArguments({ key, change: options });
      return change(key, options, addRecipe(session, key, values));
    },
    async closeVector(key, options = {}) {
      checkArguments({ key, change: options });
      const { id = session.newId() } = options;
      await change(key, { ...options, id }, closeRecipe);
      return stat(key).catch((error: unknown) => {
        // UNAVAILABLE would promise that nothing changed.
        throw error instanceof RdcdsError && error.code === 'UNAVAILABLE' ? outcomeUnknown(id, error) : error;
      });
    },
    async getVector(key, options = {}) {
      checkArguments({ key, transfer: options });
      return getVector(session, key, options);
    },

    async repair(options = {}) {
      checkArguments({ repair: options });
      return repair(session, options);
    },
    async scrub(options = {}) {
      checkArguments({ maintenance: options });
      return scrub(session, options);
    },
    async refresh(options = {}) {
      checkArguments({ maintenance: options });
      return refresh(session, options);
    },
    async close() {
      await session.close();
      for (const source of sources) source.close();
    },
  };
}
