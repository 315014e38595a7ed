import type { Stat, Store } from '@rdcds/client';
import { quote } from '@rdcds/protocol';
import type { IsExcluded } from './exclusions.js';

/** The keys that a command works on. */
export interface Selection {
  store: Store;
  prefix: string;
  isExcluded: IsExcluded;
}

export async function* objectsOf({ store, prefix, isExcluded }: Selection): AsyncGenerator<Stat> {
  for await (const object of store.list({ prefix }))
    if (!isExcluded(object.key.slice(prefix.length))) yield object;
}

export async function* sizesOf(selection: Selection): AsyncGenerator<number> {
  for await (const { size } of objectsOf(selection)) yield size;
}

/** What to add to the result of a command on `key`, if it also names a folder that has keys. */
export async function folderHint(store: Store, key: string, verb = 'delete'): Promise<string> {
  const prefix = key.endsWith('/') ? key : `${key}/`;
  try {
    for await (const _ of store.list({ prefix, pageSize: 1 }))
      return `. To ${verb} the keys under ${quote(prefix)}, pass that with --recursive`;
  } catch {
    // The command has its result, which a hint must not replace.
  }
  return '';
}
