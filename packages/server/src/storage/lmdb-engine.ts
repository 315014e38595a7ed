import { mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { KIB, messageOf } from '@rdcds/protocol';
import type { open as openDatabase, RangeOptions, RootDatabaseOptionsWithPath } from 'lmdb';
import type { KeyValueEngine, RawRow } from './disk.js';
import { storageFailure } from './failures.js';
import { SYNCS_ON_WRITE, syncFile } from './file-io.js';

const MEMORY_FOLDER = '/dev/shm';
const LOCK_TABLE_BYTES = 16 * KIB;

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

export function openLmdb(open: typeof openDatabase, path: string): KeyValueEngine {
  const options = {
    noSubdir: true,
    encoding: 'binary',
    keyEncoder,
    // With this on, a commit resolves before it is on the disk.
    overlappingSync: false,
    // Its implicit batches reject promises that nobody can catch when the disk is full.
    eventTurnBatching: false,
  };
  const database = withLocksInMemory(path, (alias) =>
    open<Uint8Array, string>({ ...options, path: alias } as RootDatabaseOptionsWithPath),
  );
  const range = (bounds: RangeOptions): RawRow[] =>
    Array.from(database.getRange(bounds), ({ key, value }) => [key, value]);

  // After a failed write of the page that commits, LMDB refuses all, and lmdb would never answer another write.
  const checkUsable = (): void => {
    try {
      database.resetReadTxn();
      database.getBinaryFast('\0');
    } catch (error) {
      throw storageFailure(error);
    }
  };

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
        const cause = await causeOf(error);
        checkUsable();
        throw cause;
      }
      // LMDB trusts `O_DSYNC` with the page that commits, which on macOS stays in the drive's cache.
      if (!SYNCS_ON_WRITE) await syncFile(path);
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

/**
 * Every read writes to a table of locks that LMDB maps from beside the path that it opens. On a disk that hangs,
 * that would freeze the main thread. So where it can, this opens the database by a link from a folder in memory.
 * No other process needs those locks, as the data directory has a lock of its own.
 */
function withLocksInMemory<T>(path: string, open: (path: string) => T): T {
  let folder: string | undefined;
  let alias = path;
  try {
    folder = mkdtempSync(join(MEMORY_FOLDER, 'rdcds-'));
    const link = join(folder, 'rows');
    // Written out, so that a lack of room shows here and not as a crash.
    writeFileSync(`${link}-lock`, Buffer.alloc(LOCK_TABLE_BYTES));
    symlinkSync(resolve(path), link);
    alias = link;
  } catch {
    // The locks stay on the disk.
  }
  try {
    return open(alias);
  } finally {
    if (folder) rmSync(folder, { recursive: true });
  }
}

/** lmdb reports why a commit failed through a second promise. */
async function causeOf(error: unknown): Promise<unknown> {
  const detail = (error as { commitError?: Promise<never> }).commitError;
  const cause = detail ? await detail.catch((reason: unknown) => reason) : error;
  // Any other failure, such as a full disk, leaves the database as it was, so the write can be tried again.
  return /MDB_(CORRUPTED|PAGE_NOTFOUND|INVALID|PROBLEM|PANIC)/.test(messageOf(cause))
    ? storageFailure(cause)
    : cause;
}
