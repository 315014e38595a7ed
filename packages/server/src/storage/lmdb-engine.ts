import { messageOf } from '@rdcds/protocol';
import { open, type RangeOptions, type RootDatabaseOptionsWithPath } from 'lmdb';
import type { KeyValueEngine, RawRow } from './disk.js';
import { corruptDatabase } from './rows.js';

const keyEncoder = {
  writeKey: (key: string | Uint8Array, target: Buffer, start: number): number => {
    // lmdb passes bytes of its own for the ends of the key space.
    if (typeof key !== 'string') {
      target.set(key, start);
      return start + key.length;
    }
    for (let index = 0; index < key.length; index++) target[start + index] = key.charCodeAt(index);
    return start + key.length;
  },
  readKey: (source: Uint8Array, start: number, end: number): string =>
    Buffer.from(source.buffer, source.byteOffset + start, end - start).toString('latin1'),
};

export function openLmdb(path: string): KeyValueEngine {
  const options = {
    path,
    noSubdir: true,
    encoding: 'binary',
    keyEncoder,
    // With this on, a commit resolves before it is on the disk.
    overlappingSync: false,
    // Its implicit batches reject promises that nobody can catch when the disk is full.
    eventTurnBatching: false,
  };
  const database = open<Uint8Array, string>(options as RootDatabaseOptionsWithPath);
  const range = (bounds: RangeOptions): RawRow[] =>
    Array.from(database.getRange(bounds), ({ key, value }) => [key, value]);

  return {
    get: (key) => database.getBinaryFast(key),
    floor: (key) => range({ start: key, reverse: true, limit: 1 })[0],
    scan: (start, end, limit) => range({ start, end, limit }),
    async write(batch) {
      try {
        await database.batch(() => {
          for (const [key, value] of batch) void (value ? database.put(key, value) : database.remove(key));
        });
      } catch (error) {
        throw await causeOf(error);
      }
    },
    freeze() {
      const transaction = database.useReadTransaction();
      return {
        scan: (start, end, limit) => range({ start, end, limit, transaction }),
        close: () => transaction.done(),
      };
    },
    close: () => database.close(),
  };
}

/** lmdb reports why a commit failed through a second promise. */
async function causeOf(error: unknown): Promise<unknown> {
  const detail = (error as { commitError?: Promise<never> }).commitError;
  const cause = detail ? await detail.catch((reason: unknown) => reason) : error;
  return /MDB_(CORRUPTED|PAGE_NOTFOUND|INVALID|PROBLEM)/.test(messageOf(cause))
    ? corruptDatabase(messageOf(cause))
    : cause;
}
