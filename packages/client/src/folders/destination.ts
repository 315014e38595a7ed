// Keeps a pull inside its folder. A key becomes a file only if it is a plain relative path, each of its folders is a
// real folder of exactly that name, and no other key needs the same place on the disk.
import { type BigIntStats, lstatSync } from 'node:fs';
import { mkdir, readdir } from 'node:fs/promises';
import { quote, RdcdsError } from '@rdcds/protocol';
import type { Stat } from '../api/results.js';
import { KeyQueues } from '../calls/concurrency.js';
import { foldersOf, isFolderPath, problemWithObject } from './paths.js';
import { kindOf } from './walk.js';

/** Paths must be given in the order of a listing, since it forgets those that no later path can collide with. */
export class Destination {
  /** The folders that are known to exist, and to be no links. */
  private folders: string[] = [];
  /** The paths at which earlier keys become files. */
  private files: string[] = [];
  private readonly queues = new KeyQueues();

  constructor(
    private readonly root: string,
    private readonly dryRun: boolean,
  ) {}

  /** Records a folder that exists, so that it need not be checked again. */
  noteFolder(folder: string): void {
    this.folders = [...this.folders.filter((known) => folder.startsWith(known)), folder];
  }

  /** Makes the folders of `path`, or throws if the object cannot be written there. */
  async prepare(path: string, object: Stat): Promise<void> {
    const problem = problemWithObject(path, object);
    if (problem) throw new RdcdsError('INVALID_ARGUMENT', `It has no place in the folder: ${problem}.`);
    this.files = this.files.filter((file) => path.startsWith(file));
    const rival = this.files.find((file) => path.startsWith(`${file}/`));
    if (rival !== undefined)
      throw conflict(`${quote(rival)} is a key too, and cannot be both a file and a folder.`);
    for (const folder of foldersOf(path)) if (!this.folders.includes(folder)) await this.makeFolder(folder);
    if (!isFolderPath(path)) this.files.push(path);
  }

  /** A disk may ignore case and Unicode form, so work on paths that differ only in those runs one after the other. */
  inTurn<T>(path: string, work: () => Promise<T>): Promise<T> {
    return this.queues.run(path.normalize('NFD').toLowerCase().toUpperCase(), work);
  }

  /** Looks at a path where the walk found nothing of this kind. It throws if something else is there. */
  async look(path: string, kind: 'a file' | 'a folder'): Promise<BigIntStats | undefined> {
    // Usually nothing is there, and only the synchronous call can say so without the cost of an exception.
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
    if (!(await this.look(path, 'a folder')) && !this.dryRun)
      // With `recursive`, it is no error if another pull has just made the folder.
      await mkdir(`${this.root}/${path}`, { recursive: true });
    this.noteFolder(folder);
  }
}

function conflict(message: string): RdcdsError {
  return new RdcdsError('CONFLICT', message);
}
