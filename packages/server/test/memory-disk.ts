import { systemRuntime } from '@rdcds/platform';
import { RowStore } from '../src/storage/row-store.js';

/** Each call of the result opens the disk again, as after a crash. */
export function memoryDisk(...options: Parameters<typeof memoryParts>): () => RowStore {
  const disk = memoryParts(...options);
  return () => new RowStore(disk, systemRuntime, { onFatal: () => undefined });
}

/** A disk in memory, with no room for files. */
export function memoryParts(
  journalBytes = 16 * 1024,
  beforeTransaction = (): Promise<void> | undefined => undefined,
) {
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
  const label = { format: 1, raise: async (format) => void Object.assign(label, { format }) };
  return {
    label,
    engine,
    journal,
    files: { listFrom: async () => [], remove: async () => undefined },
    packs: { cutAt: async () => undefined },
  };
}
