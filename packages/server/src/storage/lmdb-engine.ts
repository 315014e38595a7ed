import { mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { lstat, mkdir, rename, rm, stat, writeFile } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import { ignoring } from '@rdcds/platform/files';
import { KIB, MIB, messageOf } from '@rdcds/protocol';
import type { open as openDatabase, RangeOptions, RootDatabase, RootDatabaseOptionsWithPath } from 'lmdb';
import type { KeyValueEngine, RawRow } from './disk.js';
import { storageFailure } from './failures.js';
import { SYNCS_ON_WRITE, syncDirectory, syncFile } from './file-io.js';
import { PAST_ALL_KEYS } from './rows.js';

const MEMORY_FOLDER = '/dev/shm';
const LOCK_TABLE_BYTES = 16 * KIB;
/** A database is shrunk only if that frees this much, and at least half of its size. */
const MIN_SHRINK_BYTES = 4 * MIB;
/** A database with more data than this is not shrunk, since the node is down while it is copied. */
const MAX_COPIED_BYTES = 256 * MIB;
const COPIED_ROWS_AT_ONCE = 2000;

interface Space {
  usedBytes: number;
  freeBytes: number;
}

interface TreeStats {
  treeBranchPageCount: number;
  treeLeafPageCount: number;
  overflowPages: number;
}

export interface LmdbEngine extends KeyValueEngine {
  /**
   * Replaces a file that is mostly free pages by a compact copy. If it resolves to true, the engine has been closed.
   */
  shrink(): Promise<boolean>;
}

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

export function openLmdb(open: typeof openDatabase, path: string): LmdbEngine {
  const options = {
    noSubdir: true,
    encoding: 'binary',
    keyEncoder,
    // If this were on, a commit would resolve before it is on the disk.
    overlappingSync: false,
    // If this were on, a full disk would reject promises that no caller can catch.
    eventTurnBatching: false,
  };
  const database = withLocksInMemory(path, (alias) =>
    open<Uint8Array, string>({ ...options, path: alias } as RootDatabaseOptionsWithPath),
  );
  const range = (bounds: RangeOptions): RawRow[] =>
    Array.from(database.getRange(bounds), ({ key, value }) => [key, value]);

  // If writing a commit's meta page fails, LMDB refuses everything, and later writes would hang. This throws instead.
  const checkUsable = (): void => {
    try {
      database.resetReadTxn();
      database.getBinaryFast('\0');
    } catch (error) {
      throw storageFailure(error);
    }
  };

  let reusableBytes: number | undefined;

  const engine: LmdbEngine = {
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
      reusableBytes = undefined;
      // LMDB relies on `O_DSYNC` for a commit's meta page, which on macOS leaves it in the drive's cache.
      if (!SYNCS_ON_WRITE) await syncFile(path);
    },
    freeze() {
      const transaction = database.useReadTransaction();
      let isOpen = true;
      return {
        scan: (start, end, limit) => range({ start, end, limit, transaction }),
        close() {
          if (isOpen) transaction.done();
          isOpen = false;
        },
      };
    },
    reusableBytes() {
      reusableBytes ??= spaceIn(database).freeBytes;
      return reusableBytes;
    },
    shrink: () => shrink(open, engine, path, spaceIn(database)),
    close: () => database.close(),
  };
  return engine;
}

function spaceIn(database: RootDatabase<Uint8Array, string>): Space {
  // `free` describes the tree that lists the free pages, and not the free pages themselves.
  const stats = database.getStats() as TreeStats & {
    free: TreeStats;
    pageSize: number;
    lastPageNumber: number;
  };
  const pagesOf = (tree: TreeStats): number =>
    tree.treeBranchPageCount + tree.treeLeafPageCount + tree.overflowPages;
  const metaPages = 2;
  const usedBytes = (metaPages + pagesOf(stats) + pagesOf(stats.free)) * stats.pageSize;
  return { usedBytes, freeBytes: Math.max(0, (stats.lastPageNumber + 1) * stats.pageSize - usedBytes) };
}

async function shrink(
  open: typeof openDatabase,
  old: LmdbEngine,
  path: string,
  space: Space,
): Promise<boolean> {
  const { usedBytes, freeBytes } = space;
  const folder = `${path}.new`;
  const copy = join(folder, 'rows');
  const removeCopy = (): Promise<void> => rm(folder, { recursive: true, force: true });
  await removeCopy();
  if (freeBytes < Math.max(MIN_SHRINK_BYTES, usedBytes) || usedBytes > MAX_COPIED_BYTES) return false;
  // A file that is linked or mounted from elsewhere must stay there.
  const [file, parent] = await Promise.all([lstat(path), stat(dirname(path))]);
  if (!file.isFile() || file.dev !== parent.dev) return false;
  try {
    await mkdir(folder, { mode: 0o700 });
    // LMDB would let every user read a file that it creates.
    await writeFile(copy, '', { mode: 0o600 });
    await copyRows(old, openLmdb(open, copy));
    await syncFile(copy);
  } catch {
    // Most likely the disk has no room for the copy. The database works as it is.
    await removeCopy();
    return false;
  }
  await old.close();
  // A file that is mounted by itself cannot be replaced. It is then opened again as it is.
  await rename(copy, path).catch(ignoring('EBUSY'));
  await removeCopy();
  await syncDirectory(dirname(path));
  return true;
}

/** Copies row by row. lmdb's compacting copy is quicker, but a later write to that copy can crash the process. */
async function copyRows(source: LmdbEngine, target: LmdbEngine): Promise<void> {
  try {
    for (let from = '\0'; ; ) {
      const rows = source.scan(from, PAST_ALL_KEYS, COPIED_ROWS_AT_ONCE);
      const last = rows.at(-1);
      if (!last) return;
      await target.write(new Map(rows));
      from = `${last[0]}\0`;
    }
  } finally {
    await target.close();
  }
}

/**
 * Opens a database with its lock table in memory, where the system allows. LMDB maps that table from a file beside
 * the path that it opens, and every read writes to it. On a disk that hangs, that would freeze the main thread. So
 * the database is opened through a link in /dev/shm. No other process needs the locks, as the data directory has a
 * lock of its own.
 */
function withLocksInMemory<T>(path: string, open: (path: string) => T): T {
  let folder: string | undefined;
  let alias = path;
  try {
    folder = mkdtempSync(join(MEMORY_FOLDER, 'rdcds-'));
    const link = join(folder, 'rows');
    // The table is written in full, so that a lack of memory is an error here and not a crash later.
    writeFileSync(`${link}-lock`, Buffer.alloc(LOCK_TABLE_BYTES));
    symlinkSync(resolve(path), link);
    alias = link;
  } catch {
    // There is no usable /dev/shm, so the lock table stays on the disk.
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
  // These codes are fatal. Any other failure, such as a full disk, leaves the database as it was, and can be retried.
  return /MDB_(CORRUPTED|PAGE_NOTFOUND|INVALID|PROBLEM|PANIC)/.test(messageOf(cause))
    ? storageFailure(cause)
    : cause;
}
