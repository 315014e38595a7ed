// Keys and prefixes are plain text, but people type them as folders. This is where the two would part.
import { quote } from '@rdcds/protocol';
import { wrongCall } from '../terminal/failure.js';
import { note } from '../terminal/output.js';

/** The key that one object gets. A TO that ends in a slash is the folder to put it in. */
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

/** A move that glues a folder's names to TO is refused, since it leaves no original to go back to. */
export function checkPrefixPair(from: string, to: string, moves: boolean): void {
  if (isFolder(from) && isFolder(to)) return;
  const rest = isFolder(from) ? 'a' : '/a';
  const example = `${quote(from + rest)} would become ${quote(to + rest)}`;
  if (moves && isFolder(from)) throw wrongCall(`${example}. End TO with a slash: ${quote(`${to}/`)}.`);
  note(`Warning: ${example}. ${isFolder(from) ? 'TO does not end in a slash.' : coverageOf(from)}`);
}

export function warnUnlessFolder(prefix: string): void {
  if (!isFolder(prefix)) note(`Warning: ${coverageOf(prefix)}`);
}

function coverageOf(prefix: string): string {
  return `${quote(prefix)} has no slash at its end, so it also covers keys like ${quote(`${prefix}2/a`)}.`;
}

function isFolder(prefix: string): boolean {
  return prefix === '' || prefix.endsWith('/');
}
