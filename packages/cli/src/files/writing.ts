// Writes files so that a failure leaves the old ones as they were.

import { randomBytes } from 'node:crypto';
import { constants, rmSync, type Stats } from 'node:fs';
import { access, type FileHandle, mkdir, open, readdir, rm, rmdir, stat } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { ignoring, onFile, overwrite, renameOrOverwrite } from '@rdcds/platform/files';
import { quote, RdcdsError, systemCodeOf } from '@rdcds/protocol';
import { followLinks } from './descriptors.js';

const PRIVATE = 0o600;

/** New content for a file, written beside it. Until `commit` the file is as it was, and the draft private. */
export class Replacement {
  private constructor(
    readonly file: FileHandle,
    private readonly draft: string,
    private readonly target: string,
    private readonly access: Pick<Stats, 'uid' | 'gid' | 'mode'>,
  ) {
    process.once('exit', this.removeDraft);
  }

  /** The new file will have the owner of the one that it replaces and, unless `mode` is given, its mode. */
  static async begin(path: string, mode?: number): Promise<Replacement> {
    const old = await stat(path).catch(ignoring('ENOENT'));
    if (old) await access(path, constants.W_OK);
    const target = await followLinks(path);
    const name = `.rdcds-${randomBytes(6).toString('hex')}.tmp`;
    let draft = join(dirname(target), name);
    // For a new file, the draft starts with the default mode, to learn what the umask or the folder's access list
    // gives.
    const file = await open(draft, 'wx', old || mode ? PRIVATE : 0o666).catch((error: unknown) => {
      // The file may be writable in a folder that is not, as when it is mounted into a container.
      if (!old || mode || !['EROFS', 'EACCES'].includes(systemCodeOf(error) ?? '')) throw error;
      draft = join(tmpdir(), name);
      return open(draft, 'wx', PRIVATE);
    });
    const model = old ?? (await file.stat());
    await file.chmod(PRIVATE).catch(() => {});
    return new Replacement(file, draft, target, { ...model, mode: mode ?? model.mode & 0o777 });
  }

  async commit(): Promise<void> {
    if (dirname(this.draft) !== dirname(this.target)) return overwrite(this.draft, this.target);
    await this.file.sync();
    // Only root may give a file away, and some file systems have no modes.
    await this.file.chown(this.access.uid, this.access.gid).catch(() => {});
    await this.file.chmod(this.access.mode).catch(() => {});
    await renameOrOverwrite(this.draft, this.target);
    await syncDirectory(dirname(this.target));
  }

  async close(): Promise<void> {
    try {
      await this.file.close();
    } finally {
      process.off('exit', this.removeDraft);
      this.removeDraft();
    }
  }

  private readonly removeDraft = (): void => rmSync(this.draft, { force: true });
}

/** Writes every draft before it replaces any file, so that a full disk changes nothing. */
export async function replaceSecretFiles(texts: ReadonlyMap<string, string>): Promise<void> {
  const drafts = new Map<string, Replacement>();
  process.setMaxListeners(process.getMaxListeners() + texts.size);
  try {
    for (const [path, text] of texts) {
      await onFile('write', path, async () => {
        const draft = await Replacement.begin(path, PRIVATE);
        drafts.set(path, draft);
        await draft.file.writeFile(text);
        await draft.file.sync();
      });
    }
    for (const [path, draft] of drafts) await onFile('write', path, () => draft.commit());
  } finally {
    for (const draft of drafts.values()) await draft.close();
  }
}

async function syncDirectory(path: string): Promise<void> {
  // Failures are ignored, since Windows cannot open a directory, and no system can open one without read permission.
  const directory = await open(path).catch(() => undefined);
  await directory?.sync().catch(() => {});
  await directory?.close();
}

/**
 * Makes new files, and removes them all if the work fails. Building a directory aside and renaming it would be simpler,
 * but in a container the target and its parts may be mount points.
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
    if (await stat(path).catch(ignoring('ENOENT'))) return;
    await this.directory(dirname(path));
    await mkdir(path, { recursive: true });
    this.undoSteps.push(() => rmdir(path));
    await syncDirectory(dirname(path));
  }
}
