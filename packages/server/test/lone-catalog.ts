import { createShape } from '@rdcds/coding';
import { DAY_MS, Layout } from '@rdcds/protocol';
import { Catalog } from '../src/catalog/catalog.js';
import { memoryDisk } from './memory-disk.js';

export const shape = createShape({ nodes: 1, readThreshold: 1, storageFactor: 1, constrained: 0 });
const runs = [{ segment: 0, count: 1, round: 0, participants: [0] }];

/** The catalog of a lone node at format 3. Each command is proposed at the time of its index. */
export function newCatalog() {
  const open = memoryDisk();
  let store = open();
  const catalogIn = () => new Catalog(store, 'A', shape, new Layout(shape));
  let catalog = catalogIn();
  const next = () => catalog.state.applied.index + 1;
  const apply = (command) => catalog.apply(command, { index: next(), term: 1 }, next());
  const change = (key, operation, extras = {}) =>
    apply({
      ...{ type: 'change', key, id: `${next()}`, generated: false },
      ...{ attempt: `${catalog.epoch}.${next()}`, epoch: catalog.epoch },
      ...{ ifVersion: null, operation, secrecy: 0, runs: operation.size > 0 ? runs : [], ...extras },
    });
  apply({ type: 'upgrade', format: 3 });
  return {
    get catalog() {
      return catalog;
    },
    apply,
    change,
    versionOf: (key, operation, extras?) => change(key, operation, extras).outcome.receipt.version,
    set: (settings) => apply({ type: 'settings', key: 'b/', revision: next(), settings }),
    tick: (time = DAY_MS) => apply({ type: 'tick', epoch: catalog.epoch + 1, time }),
    async restart() {
      await store.flush();
      store.stop();
      store = open();
      catalog = catalogIn();
    },
  };
}
