// A download is written to a draft beside its file, and is renamed only when it is whole. Each draft has a unique name,
// so a pull can rename only its own. The draft of a large file is kept after a failure. Its name starts with a hash
// that identifies the object's bytes, so the next pull can find it and go on where it ends.
import { createHash, randomBytes } from 'node:crypto';
import { constants } from 'node:fs';
import { chmod, type FileHandle, lutimes, open, readdir, rename, rm } from 'node:fs/promises';
import { renameOrOverwrite } from '@rdcds/platform/files';
import { RdcdsError, systemCodeOf } from '@rdcds/protocol';
import { showSeconds } from './file-attributes.js';
import { isDraftName } from './paths.js';

const { O_WRONLY, O_APPEND, O_NOFOLLOW, O_NONBLOCK } = constants;
const PRIVATE = 0o600;
/** So many of the 32 hex digits in a draft's name identify its bytes. The rest are random. */
const CONTENT_DIGITS = 20;

// Drafts are not locked where this module has no binary, nor on Windows, where a lock would keep them from being read.
// One pull may then take another's draft, and the other fails for that file.
const locks =
  process.platform === 'win32' ? undefined : await import('fs-native-extensions').catch(() => undefined);

export interface TimeAndMode {
  timeNs: bigint;
  /** If undefined, the file gets the permissions of any new file. */
  permissions: number | undefined;
}

export class Draft {
  private constructor(
    readonly path: string,
    private readonly file: FileHandle,
    private readonly isResumable: boolean,
    public sizeBytes: number,
  ) {}

  /** Given a `contentId`, which identifies the bytes, it resumes an abandoned draft of them if there is one. */
  static async open(target: string, { permissions }: TimeAndMode, contentId?: string): Promise<Draft> {
    const folder = target.slice(0, target.lastIndexOf('/') + 1);
    const hash = contentId === undefined ? '' : createHash('sha256').update(contentId).digest('hex');
    const digits = hash.slice(0, CONTENT_DIGITS);
    const path = `${folder}.rdcds-${digits.padEnd(32, randomBytes(16).toString('hex'))}.part`;
    for (const name of contentId === undefined ? [] : await readdir(folder)) {
      const isSameContent = isDraftName(name) && name.startsWith(`.rdcds-${digits}`);
      const draft = isSameContent && (await Draft.takeOver(folder + name, path));
      if (draft) return draft;
    }
    const file = await open(path, 'ax', permissions === undefined ? 0o666 : PRIVATE);
    lock(file);
    return new Draft(path, file, contentId !== undefined, 0);
  }

  /** Removes a draft, unless a running pull holds it. */
  static async removeUnlessHeld(path: string): Promise<void> {
    const file = await openExisting(path);
    if (!file || lock(file)) await rm(path, { force: true }).finally(() => file?.close());
    else await file.close();
  }

  private static async takeOver(earlier: string, path: string): Promise<Draft | undefined> {
    const file = await openExisting(earlier);
    if (!file) return undefined;
    const isFree = lock(file);
    const stats = await file.stat();
    // A hard link would let our bytes land in another file, and another user's draft could hold anything.
    const isOurs = stats.isFile() && stats.nlink === 1 && stats.uid === (process.geteuid?.() ?? 0);
    const isTaken = isFree && isOurs && (await rename(earlier, path).catch(() => false)) !== false;
    if (isTaken) return new Draft(path, file, true, stats.size);
    await file.close();
    return undefined;
  }

  async append(chunk: Uint8Array): Promise<void> {
    await this.file.appendFile(chunk);
    this.sizeBytes += chunk.length;
  }

  async commit(target: string, timeAndMode: TimeAndMode): Promise<void> {
    // Without this, a power cut could leave wrong bytes under the right size and time, and no pull would notice.
    await this.file.sync();
    // Some file systems have no modes.
    if (timeAndMode.permissions !== undefined) await this.file.chmod(timeAndMode.permissions).catch(() => {});
    await this.file.utimes(new Date(), timeToSet(timeAndMode.timeNs));
    // Closing the draft releases its lock, so it is renamed first.
    const isRenamed = await renameOrOverwrite(this.path, target).catch((error: unknown) => {
      if (systemCodeOf(error) !== 'ENOENT') throw error;
      throw new RdcdsError('CONFLICT', 'Another pull or program took its draft away. Pull again.');
    });
    await this.file.close();
    if (!isRenamed) await setTimeAndMode(target, timeAndMode);
  }

  async keepIfResumable(): Promise<void> {
    if (this.isResumable && this.sizeBytes > 0) await this.file.close();
    else await this.discard();
  }

  async discard(): Promise<void> {
    await this.file.close().catch(() => {});
    await rm(this.path, { force: true });
  }
}

export async function setTimeAndMode(path: string, { timeNs, permissions }: TimeAndMode): Promise<void> {
  if (permissions !== undefined) await chmod(path, permissions).catch(() => {});
  await lutimes(path, new Date(), timeToSet(timeNs));
}

function openExisting(path: string): Promise<FileHandle | undefined> {
  return open(path, O_WRONLY | O_APPEND | O_NOFOLLOW | O_NONBLOCK).catch(() => undefined);
}

/** Returns false if another pull holds the file. A lock ends with its process, however that ends. */
function lock({ fd }: FileHandle): boolean {
  try {
    return locks?.tryLock(fd) ?? true;
  } catch {
    // Some file systems have no locks.
    return true;
  }
}

/**
 * Node truncates a time to microseconds, so this aims at the middle of one to survive rounding. It returns a string,
 * because Node replaces a negative number by the current time.
 */
function timeToSet(timeNs: bigint): string {
  return showSeconds(timeNs - (timeNs % 1000n) + (timeNs < 0n ? -500n : 500n));
}
