// Writes files so that a failure leaves the old ones as they were.
import { randomBytes } from 'node:crypto';
import { constants, rmSync, type Stats } from 'node:fs';
import { access, type FileHandle, mkdir, open, readdir, rename, rm, rmdir, stat } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { quote, RdcdsError, systemCodeOf } from '@rdcds/protocol';
import { followLinks } from './descriptors.js';
import { onFile, unlessMissing } from './file-error.js';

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
    const old = await unlessMissing(stat(path));
    if (old) await access(path, constants.W_OK);
    const target = await followLinks(path);
    const draft = join(dirname(target), `.rdcds-${randomBytes(6).toString('hex')}.tmp`);
    // The empty draft shows what the umask, or the directory's access list, gives a new file.
    const file = await open(draft, 'wx', old || mode ? PRIVATE : 0o666);
    const model = old ?? (await file.stat());
    await file.chmod(PRIVATE).catch(() => {});
    return new Replacement(file, draft, target, { ...model, mode: mode ?? model.mode & 0o777 });
  }

  async commit(): Promise<void> {
    await this.file.sync();
    // Only root may give a file away, and some file systems have no modes.
    await this.file.chown(this.access.uid, this.access.gid).catch(() => {});
    await this.file.chmod(this.access.mode).catch(() => {});
    await rename(this.draft, this.target);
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

/** Writes every draft before it switches any, so that a full disk changes nothing. */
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

export async function syncDirectory(path: string): Promise<void> {
  // Windows cannot open a directory, and nobody can open one that is only writable.
  const directory = await open(path).catch(() => undefined);
  await directory?.sync().catch(() => {});
  await directory?.close();
}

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
