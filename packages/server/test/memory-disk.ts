import { systemRuntime } from '@rdcds/protocol';
import { Store } from '../src/storage/store.js';

/** A disk in memory. Each call of the result opens it again, as after a crash. */
export function memoryDisk(
  journalBytes = 16 * 1024,
  beforeTransaction = (): Promise<void> | undefined => undefined,
): () => Store {
  const rows = new Map<string, Uint8Array>();
  const file = Buffer.alloc(journalBytes);
  const sorted = () => [...rows].sort(([a], [b]) => (a < b ? -1 : 1));
  const engine = {
    get: (key) => rows.get(key),
    floor: (key) => sorted().findLast(([other]) => other <= key),
    scan: (from, to, limit) =>
      sorted()
        .filter(([key]) => key >= from && key < to)
        .slice(0, limit),
    async write(batch) {
      await beforeTransaction();
      for (const [text, value] of batch) {
        // A disk keeps one byte of each character.
        const key = Buffer.from(text, 'latin1').toString('latin1');
        if (value) rows.set(key, Buffer.from(value));
        else rows.delete(key);
      }
    },
  };
  const journal = { read: () => Buffer.from(file), write: async (at, bytes) => file.set(bytes, at) };
  return () => new Store({ engine, journal }, systemRuntime, { onCorrupt: () => undefined });
}
