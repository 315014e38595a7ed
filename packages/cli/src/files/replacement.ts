import { randomBytes } from 'node:crypto';
import { constants, rmSync, type Stats } from 'node:fs';
import { access, type FileHandle, open, rename, stat } from 'node:fs/promises';
import { dirname, join } from 'node:path';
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
