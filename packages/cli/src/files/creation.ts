import { mkdir, open, readdir, rm, rmdir, stat } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { quote, RdcdsError, systemCodeOf } from '@rdcds/protocol';
import { onFile, unlessMissing } from './file-error.js';
import { syncDirectory } from './replacement.js';

/**
 * Makes new files, and takes them all back if the work fails. A directory built aside and renamed would be
 * simpler, but in a container the target and its parts are mount points.
 */
export async function createAllOrNothing(work: (creation: Creation) => Promise<void>): Promise<void> {
  const creation = new Creation();
  try {
    await work(creation);
  } catch (error) {
    await creation.undo();
    throw error;
  }
}

export class Creation {
  private readonly undoSteps: (() => Promise<void>)[] = [];

  /** Never overwrites. */
  async file(path: string, text: string, mode = 0o600): Promise<void> {
    await onFile('write', path, async () => {
      await this.directory(dirname(path));
      const file = await open(path, 'wx', mode).catch((error: unknown) => {
        if (systemCodeOf(error) !== 'EEXIST') throw error;
        throw new RdcdsError('CONFLICT', `${quote(path)} already exists, and is never overwritten.`);
      });
      this.undoSteps.push(() => rm(path));
      try {
        await file.writeFile(text);
        await file.sync();
      } finally {
        await file.close();
      }
      await syncDirectory(dirname(path));
    });
  }

  /** Lets `fill` put what it likes into a directory, which may exist already. */
  async contents(path: string, fill: () => Promise<void>): Promise<void> {
    await onFile('write', path, () => this.directory(path));
    const before = await onFile('read', path, () => readdir(path));
    this.undoSteps.push(async () => {
      const added = (await readdir(path)).filter((name) => !before.includes(name));
      for (const name of added) await rm(join(path, name), { recursive: true });
    });
    await fill();
  }

  async undo(): Promise<void> {
    for (const step of this.undoSteps.toReversed()) await step().catch(() => {});
  }

  private async directory(path: string): Promise<void> {
    if (await unlessMissing(stat(path))) return;
    await this.directory(dirname(path));
    await mkdir(path, { recursive: true });
    this.undoSteps.push(() => rmdir(path));
    await syncDirectory(dirname(path));
  }
}
