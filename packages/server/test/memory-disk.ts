import { systemRuntime } from '@rdcds/platform';
import { Rows } from '../../../test/simulation/world/rows.js';
import { RowStore } from '../src/storage/row-store.js';

/** Returns a function that opens the same disk again at each call, as after a crash. */
export function memoryDisk(...options: Parameters<typeof memoryParts>): () => RowStore {
  const disk = memoryParts(...options);
  return () => new RowStore(disk, systemRuntime, { onFatal: () => undefined });
}

/** A disk in memory, with no room for files. */
export function memoryParts(
  journalBytes = 16 * 1024,
  beforeTransaction = (): Promise<void> | undefined => undefined,
) {
  const rows = new Rows();
  const file = Buffer.alloc(journalBytes);
  const engine = {
    get: (key) => rows.get(key),
    floor: (key) => rows.floor(key),
    scan: (from, to, limit) => rows.scan(from, to, limit),
    async write(batch) {
      await beforeTransaction();
      for (const [text, value] of batch) {
        // A real disk stores only the low byte of each character of a key.
        const key = Buffer.from(text, 'latin1').toString('latin1');
        rows.set(key, value && Buffer.from(value));
      }
    },
  };
  const journal = { read: () => Buffer.from(file), write: async (at, bytes) => file.set(bytes, at) };
  const label = { format: 2, raise: async (format) => void Object.assign(label, { format }) };
  return {
    label,
    engine,
    journal,
    files: { listFrom: async () => [], remove: async () => undefined },
    packs: { cutAt: async () => undefined },
  };
}
