// Walks a folder in the order in which the store lists keys, so that the two can be compared without holding either
// in memory. It follows no link.
import { isUtf8 } from 'node:buffer';
import type { BigIntStats, Dirent } from 'node:fs';
import { lstat, readdir } from 'node:fs/promises';
import { ignoring } from '@rdcds/platform/files';
import { RdcdsError } from '@rdcds/protocol';
import type { Stat } from '../api/results.js';
import { CLUSTER_FOLDER, CLUSTER_FOLDER_REASON, isDraftName } from './paths.js';
import type { IsExcluded } from './selection.js';

const LOOKS_AT_ONCE = 64;

export type Entry = {
  /** Relative to the root, with a slash at the end if it is a folder. */
  path: string;
  /** The path's bytes as the disk has them, which may not be UTF-8. */
  bytes: Buffer;
} & (
  | { kind: 'file'; stats: BigIntStats }
  | { kind: 'folder'; isEmpty: boolean }
  | { kind: 'draft' }
  | { kind: 'other'; reason: string }
  | { kind: 'misnamed' | 'unreadable'; error: unknown }
);

export type FileEntry = Extract<Entry, { kind: 'file' }>;

interface Child {
  path: string;
  bytes: Buffer;
  dirent: Dirent<Buffer>;
}

/** Yields each folder before its contents. It throws only if the root cannot be read. */
export async function* walk(root: string, isExcluded: IsExcluded): AsyncGenerator<Entry> {
  const childrenOf = async (folder: string): Promise<Child[]> => {
    const dirents = await readdir(`${root}/${folder}`, { withFileTypes: true, encoding: 'buffer' });
    const start = Buffer.from(folder);
    return dirents
      .map((dirent) => {
        const bytes = Buffer.concat([start, dirent.name, Buffer.from(dirent.isDirectory() ? '/' : '')]);
        return { path: bytes.toString(), bytes, dirent };
      })
      .sort((a, b) => Buffer.compare(a.bytes, b.bytes));
  };

  async function* visit(children: Child[]): AsyncGenerator<Entry> {
    for (let at = 0; at < children.length; at += LOOKS_AT_ONCE) {
      const batch = children.slice(at, at + LOOKS_AT_ONCE).filter(({ path }) => !isExcluded(path));
      for (const entry of await Promise.all(batch.map((child) => describe(root, child)))) {
        if (entry?.kind === 'folder') yield* enter(entry);
        else if (entry) yield entry;
      }
    }
  }

  async function* enter({ path, bytes }: Entry): AsyncGenerator<Entry> {
    let children: Child[];
    try {
      children = await childrenOf(path);
    } catch (error) {
      yield { path, bytes, kind: 'unreadable', error };
      return;
    }
    yield { path, bytes, kind: 'folder', isEmpty: children.length === 0 };
    yield* visit(children);
  }

  yield* visit(await childrenOf(''));
}

/** Returns undefined if the child was deleted after its folder was read. */
async function describe(root: string, { path, bytes, dirent }: Child): Promise<Entry | undefined> {
  if (!isUtf8(bytes)) {
    const error = new RdcdsError('IO_ERROR', 'Its name is not UTF-8, so no key can stand for it.');
    return { path, bytes, kind: 'misnamed', error };
  }
  if (path === CLUSTER_FOLDER) return { path, bytes, kind: 'other', reason: CLUSTER_FOLDER_REASON };
  if (dirent.isDirectory()) return { path, bytes, kind: 'folder', isEmpty: false };
  if (isDraftName(dirent.name.toString())) return { path, bytes, kind: 'draft' };
  try {
    const stats = await lstat(`${root}/${path}`, { bigint: true }).catch(ignoring('ENOENT'));
    if (!stats) return undefined;
    if (stats.isFile()) return { path, bytes, kind: 'file', stats };
    return { path, bytes, kind: 'other', reason: `it is ${kindOf(stats)}` };
  } catch (error) {
    return { path, bytes, kind: 'unreadable', error };
  }
}

export function kindOf(stats: BigIntStats): string {
  if (stats.isFile()) return 'a file';
  if (stats.isDirectory()) return 'a folder';
  return stats.isSymbolicLink() ? 'a symbolic link' : 'a device, a FIFO or a socket';
}

/** What the disk and the store have at one path. At least one of them has something. */
interface Pair {
  path: string;
  entry: Entry | undefined;
  object: Stat | undefined;
}

/** Merges a walk and a listing, which are in the same order. */
export async function* pairUp(
  entries: AsyncIterable<Entry> | Iterable<Entry>,
  objects: AsyncIterable<Stat>,
  prefix: string,
): AsyncGenerator<Pair> {
  const listing = objects[Symbol.asyncIterator]();
  const draw = async (): Promise<{ object: Stat; path: string; bytes: Buffer } | undefined> => {
    const { done, value: object } = await listing.next();
    if (done) return undefined;
    const path = object.key.slice(prefix.length);
    return { object, path, bytes: Buffer.from(path) };
  };
  let next = await draw();
  for await (const entry of entries) {
    for (; next && Buffer.compare(next.bytes, entry.bytes) < 0; next = await draw())
      yield { path: next.path, entry: undefined, object: next.object };
    const object = next?.bytes.equals(entry.bytes) ? next.object : undefined;
    yield { path: entry.path, entry, object };
    if (object) next = await draw();
  }
  for (; next; next = await draw()) yield { path: next.path, entry: undefined, object: next.object };
}
