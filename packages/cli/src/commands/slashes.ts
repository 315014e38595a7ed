// Keys and prefixes are plain text, but people type them as folders. These checks catch the cases where that misleads.
import type { Store } from '@rdcds/client';
import { quote } from '@rdcds/protocol';
import { wrongCall } from '../terminal/failure.js';
import { note } from '../terminal/output.js';

/** The new key for a `cp` or `mv` of one object. A TO that ends in a slash is the folder to put it in. */
export function targetKey(from: string, to: string): string {
  if (!to.endsWith('/')) return to;
  if (from.endsWith('/')) throw wrongCall(`${quote(from)} is a folder, which needs --recursive.`);
  return to + from.slice(from.lastIndexOf('/') + 1);
}

export function checkFolderPrefix(prefix: string, deletes: boolean): void {
  if (isFolder(prefix)) return;
  if (deletes) {
    throw wrongCall(
      `--delete needs a prefix that ends in a slash, such as ${quote(`${prefix}/`)}. ${coverageOf(prefix)}`,
    );
  }
  note(`Warning: the prefix does not end in a slash, so the file "a" is the key ${quote(`${prefix}a`)}.`);
}

/** Without a final slash, TO runs into the names after it. `cp` warns of that, and `mv` refuses it. */
export function checkPrefixPair(from: string, to: string, moves: boolean): void {
  if (to.startsWith(from))
    throw wrongCall(`${quote(to)} is itself under ${quote(from)}. Choose a prefix outside it.`);
  if (isFolder(from) && isFolder(to)) return;
  const rest = isFolder(from) ? 'a' : '/a';
  const example = `${quote(from + rest)} would become ${quote(to + rest)}`;
  if (moves && isFolder(from)) throw wrongCall(`${example}. End TO with a slash: ${quote(`${to}/`)}.`);
  note(`Warning: ${example}. ${isFolder(from) ? 'TO does not end in a slash.' : coverageOf(from)}`);
}

/** An unset shell variable must not stand for the whole store. */
export function checkNotEveryKey(prefix: string, { all }: { all?: boolean }): void {
  if (prefix === '' && !all)
    throw wrongCall('The empty prefix is every key. If you mean that, pass --all too.');
}

/**
 * Whoever types `photo` seldom means the keys in the folder `photos/`, or those beside a folder `photo/`. A prefix such
 * as `logs/2025-`, which does not end in a letter or digit, is plainly meant as the start of several names.
 */
export async function checkNotBeyondFolder(
  store: Store,
  prefix: string,
  withVersions = false,
): Promise<void> {
  if (isFolder(prefix)) return;
  const folder = `${prefix}/`;
  const refusal = (name: string): Error =>
    wrongCall(`${quote(prefix)} also covers ${quote(name)}. End it with a slash, or pass --all.`);
  let hasFolder = false;
  let neighbour: string | undefined;
  const options = { prefix, delimiter: '/' };
  for await (const entry of withVersions ? store.listVersions(options) : store.list(options)) {
    const name = 'key' in entry ? entry.key : entry.prefix;
    if (name === folder) hasFolder = true;
    else if ('prefix' in entry && /[\p{L}\p{N}]$/u.test(prefix)) throw refusal(name);
    else if (name !== prefix) neighbour ??= name;
    if (hasFolder && neighbour) throw refusal(neighbour);
  }
}

export function warnUnlessFolder(prefix: string): void {
  if (!isFolder(prefix)) note(`Warning: ${coverageOf(prefix)}`);
}

/** A sentence that points to --recursive if `key` also names a folder that has keys, and otherwise nothing. */
export async function folderHint(store: Store, key: string, verb = 'delete'): Promise<string> {
  const prefix = key.endsWith('/') ? key : `${key}/`;
  try {
    for await (const _ of store.list({ prefix, pageSize: 1 }))
      return ` To ${verb} the keys under ${quote(prefix)}, pass that with --recursive.`;
  } catch {
    // The command already has its result, which a failure here must not replace.
  }
  return '';
}

function coverageOf(prefix: string): string {
  return `${quote(prefix)} has no slash at its end, so it also covers keys like ${quote(`${prefix}2/a`)}.`;
}

function isFolder(prefix: string): boolean {
  return prefix === '' || prefix.endsWith('/');
}
