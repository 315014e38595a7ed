// Where in its folder a pull may write. A key becomes a file only if it is a plain relative path, each of its
// folders is a real one of exactly that name, and no other key has a claim to the same place on the disk.
import { type BigIntStats, lstatSync } from 'node:fs';
import { mkdir, readdir } from 'node:fs/promises';
import type { Stat } from '@rdcds/client';
import { quote, RdcdsError } from '@rdcds/protocol';
import { wrongCall } from '../terminal/failure.js';
import { isDraftName } from './draft.js';
import { foldersOf } from './exclusions.js';
import { CLUSTER_FOLDER, CLUSTER_FOLDER_REASON, kindOf } from './walk.js';

/** Other separators, streams, devices, and endings that Windows drops. */
const NO_NAME_ON_WINDOWS = /[\p{Cc}<>:"\\|?*]|[ .]$|^(con|prn|aux|nul|(com|lpt)[\d¹²³])(\.|$)/iu;

/** In bytes on Linux, and elsewhere in UTF-16. */
const MAX_NAME_LENGTH = 255;

/** S3 tools stand an empty object for a folder. */
export function isFolderPath(path: string): boolean {
  return path === '' || path.endsWith('/');
}

/** Why neither command touches this object, if neither does. */
export function reasonToSkip(path: string, { type }: Stat): string | undefined {
  if (type === 'vector') return 'it is a vector';
  return path.startsWith(CLUSTER_FOLDER) ? CLUSTER_FOLDER_REASON : undefined;
}

/** Why no pull can write this object, if none can. */
export function problemWithObject(path: string, { size }: Stat): string | undefined {
  if (isFolderPath(path) && size > 0)
    return 'it has bytes but no file name, so only `rdcds get` can fetch it';
  return problemWithPath(path);
}

/** Why no file or folder can have this path, if none can. */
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

/** It must hear of paths in the order of a listing, since it keeps only what later ones can meet. */
export class Destination {
  /** Folders that are known to be real. */
  private folders: string[] = [];
  /** Files that keys have claimed. */
  private files: string[] = [];
  /** The last work on each path, under a spelling that all its variants share. */
  private readonly writing = new Map<string, Promise<unknown>>();

  constructor(
    private readonly root: string,
    private readonly dryRun: boolean,
  ) {}

  /** Of a folder that the walk has found. */
  noteFolder(folder: string): void {
    this.folders = [...this.folders.filter((known) => folder.startsWith(known)), folder];
  }

  /** Makes the folders of `path`, or throws why it can have no place. */
  async prepare(path: string, object: Stat): Promise<void> {
    const problem = problemWithObject(path, object);
    if (problem) throw wrongCall(`It has no place in the folder: ${problem}.`);
    this.files = this.files.filter((file) => path.startsWith(file));
    const rival = this.files.find((file) => path.startsWith(`${file}/`));
    if (rival !== undefined)
      throw conflict(`${quote(rival)} is a key too, and cannot be both a file and a folder.`);
    for (const folder of foldersOf(path)) if (!this.folders.includes(folder)) await this.makeFolder(folder);
    if (!isFolderPath(path)) this.files.push(path);
  }

  /** Runs `work` after that on any path which the disk may take for the same, so that it sees that one's file. */
  inTurn<T>(path: string, work: () => Promise<T>): Promise<T> {
    const spelling = path.normalize('NFD').toLowerCase().toUpperCase();
    const result = this.writing.get(spelling)?.then(work) ?? work();
    const turn: Promise<unknown> = result
      .catch(() => {})
      .then(() => this.writing.get(spelling) === turn && this.writing.delete(spelling));
    this.writing.set(spelling, turn);
    return result;
  }

  /** For a path at which the walk saw nothing of this kind. It throws if something else is there. */
  async look(path: string, kind: 'a file' | 'a folder'): Promise<BigIntStats | undefined> {
    // Mostly nothing is there, which only this form can say without the cost of an error.
    const stats = lstatSync(`${this.root}/${path}`, { bigint: true, throwIfNoEntry: false });
    if (!stats) return undefined;
    const folder = foldersOf(path).at(-1) ?? '';
    if (!(await readdir(`${this.root}/${folder}`)).includes(path.slice(folder.length))) {
      throw conflict(
        `This disk takes ${quote(path)} for another name that is there, such as one in another case.`,
      );
    }
    if (kindOf(stats) !== kind)
      throw conflict(`${quote(path)} is ${kindOf(stats)} here, and was left alone.`);
    return stats;
  }

  private async makeFolder(folder: string): Promise<void> {
    const path = folder.slice(0, -1);
    if (!(await this.look(path, 'a folder')) && !this.dryRun) await mkdir(`${this.root}/${path}`);
    this.noteFolder(folder);
  }
}

function conflict(message: string): RdcdsError {
  return new RdcdsError('CONFLICT', message);
}
