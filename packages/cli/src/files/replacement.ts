import { randomBytes } from 'node:crypto';
import { constants, rmSync } from 'node:fs';
import { access, type FileHandle, lstat, open, readlink, realpath, rename, stat } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import { onFile, unlessMissing } from './file-error.js';

/** New content for a file, written beside it. The file is as it was until `commit`. */
export class Replacement {
  private constructor(
    readonly file: FileHandle,
    private readonly draft: string,
    private readonly target: string,
  ) {
    process.once('exit', this.removeDraft);
  }

  /** The draft takes the owner of the file that it replaces and, unless `mode` is given, its mode. */
  static async begin(path: string, mode?: number): Promise<Replacement> {
    const old = await unlessMissing(stat(path));
    if (old) await access(path, constants.W_OK);
    const target = await followLinks(path);
    const draft = join(dirname(target), `.rdcds-${randomBytes(6).toString('hex')}.tmp`);
    const file = await open(draft, 'wx', mode ?? (old ? 0o600 : 0o666));
    if (old) {
      // Only root may give a file away, and some file systems have no modes.
      await file.chown(old.uid, old.gid).catch(() => {});
      await file.chmod(mode ?? old.mode & 0o777).catch(() => {});
    }
    return new Replacement(file, draft, target);
  }

  async commit(): Promise<void> {
    await this.file.sync();
    await rename(this.draft, this.target);
    await syncDirectory(dirname(this.target));
  }

  async close(): Promise<void> {
    process.off('exit', this.removeDraft);
    await this.file.close();
    this.removeDraft();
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
        const draft = await Replacement.begin(path, 0o600);
        drafts.set(path, draft);
        await draft.file.writeFile(text);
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

/** Unlike `realpath`, this also follows a link to a file that does not exist yet. */
async function followLinks(path: string): Promise<string> {
  if (!(await unlessMissing(lstat(path)))?.isSymbolicLink()) return path;
  return followLinks(resolve(await realpath(dirname(path)), await readlink(path)));
}
