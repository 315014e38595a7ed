// Which keys can be files. A path here is a key without the prefix, and the path of a folder ends in a slash.
import { quote } from '@rdcds/protocol';
import type { Stat } from '../api/results.js';

/** `rdcds up` keeps a cluster's secrets and live data here, which must never be sent, overwritten or deleted. */
export const CLUSTER_FOLDER = '.rdcds/';
export const CLUSTER_FOLDER_REASON = "it is a cluster's own folder";

/** Windows takes these for separators, streams or devices, or drops their last character. */
const NO_NAME_ON_WINDOWS = /[\p{Cc}<>:"\\|?*]|[ .]$|^(con|prn|aux|nul|(com|lpt)[\d¹²³])(\.|$)/iu;
/** Linux counts bytes, and other systems count UTF-16 units. */
const MAX_NAME_LENGTH = 255;

/** `a/` and `a/b/`, for `a/b/c` or `a/b/`. */
export function foldersOf(path: string): string[] {
  return Array.from(path.matchAll(/\//g), ({ index }) => path.slice(0, index + 1));
}

/** S3 tools store a folder as an empty object whose key ends in a slash. */
export function isFolderPath(path: string): boolean {
  return path === '' || path.endsWith('/');
}

export function isDraftName(name: string): boolean {
  return /^\.rdcds-[\da-f]{32}\.part$/i.test(name);
}

/** Why `push` and `pull` leave this object alone, or undefined if they do not. */
export function reasonToSkip(path: string, { type }: Stat): string | undefined {
  if (type === 'vector') return 'it is a vector';
  return path.startsWith(CLUSTER_FOLDER) ? CLUSTER_FOLDER_REASON : undefined;
}

/** Why this object cannot become a file or folder, or undefined if it can. */
export function problemWithObject(path: string, { size }: Stat): string | undefined {
  if (isFolderPath(path) && size > 0) return 'it has bytes but no file name, so only `get` can fetch it';
  return problemWithPath(path);
}

export function problemWithPath(path: string, platform = process.platform): string | undefined {
  if (path.startsWith('/')) return 'what follows the prefix starts with a slash';
  for (const name of path === '' ? [] : path.replace(/\/$/, '').split('/')) {
    const isImpossible = ['', '.', '..'].includes(name) || name.includes('\0') || isDraftName(name);
    if (isImpossible || (platform === 'win32' && NO_NAME_ON_WINDOWS.test(name)))
      return `no file can be named ${quote(name)}`;
    if ((platform === 'linux' ? Buffer.byteLength(name) : name.length) > MAX_NAME_LENGTH)
      return 'a name in it is too long for a file';
  }
  return undefined;
}
