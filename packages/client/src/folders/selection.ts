import { quote, RdcdsError } from '@rdcds/protocol';
import { expand } from 'brace-expansion';
import ignore from 'ignore';
import type { FolderOptions } from '../api/folders.js';
import type { Stat } from '../api/results.js';
import type { Store } from '../api/store.js';

/** Takes a path that is relative to the folder or the prefix. The path of a folder ends in a slash. */
export type IsExcluded = (path: string) => boolean;

/** The keys that a call works on. */
export interface Selection {
  store: Store;
  prefix: string;
  isExcluded: IsExcluded;
}

/** A selection, and the local folder that corresponds to it. */
export interface Mirror extends Selection {
  root: string;
}

export function select(store: Store, prefix: string, exclude: readonly string[] = []): Selection {
  return { store, prefix, isExcluded: exclusionsOf(exclude) };
}

export function exclusionsOf(patterns: readonly string[]): IsExcluded {
  const options = { ignorecase: false, allowRelativePaths: true };
  const expanded = patterns.flatMap((pattern) => (pattern.includes('{') ? expand(pattern) : pattern));
  const rules = ignore(options).add(expanded.map(asGitignoreLine));
  // A matcher caches every path that it has seen, so each path gets a new one, which shares the compiled rules.
  return (path) => patterns.length > 0 && path !== '' && ignore(options).add(rules).ignores(path);
}

/** In a .gitignore file, a line that starts with "#" or "./", or has an unclosed "[", matches nothing, and "!" negates. */
function asGitignoreLine(pattern: string): string {
  return pattern.replace(/^[#!]|(?<!\\)\[(?!.*\])/gs, '\\$&').replace(/^\.\//, '/');
}

/** Refuses options under which a slip of the caller's would delete too much. */
export function mirrorOf(store: Store, dir: string, prefix: string, options: FolderOptions): Mirror {
  if (options.delete && !prefix.endsWith('/') && !(prefix === '' && options.all)) {
    const message =
      prefix === ''
        ? 'The empty prefix is every key, so `delete` needs `all` too.'
        : `With \`delete\` the prefix must end in a slash, since ${quote(prefix)} also covers ${quote(`${prefix}2/a`)}.`;
    throw new RdcdsError('INVALID_ARGUMENT', message);
  }
  return { ...select(store, prefix, options.exclude), root: dir.replace(/(?<=.)\/+$/, '') };
}

export async function* objectsOf({ store, prefix, isExcluded }: Selection): AsyncGenerator<Stat> {
  for await (const object of store.list({ prefix }))
    if (!isExcluded(object.key.slice(prefix.length))) yield object;
}

export async function* sizesOf(selection: Selection): AsyncGenerator<number> {
  for await (const { size } of objectsOf(selection)) yield size;
}
