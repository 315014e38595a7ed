// A download is written beside its file, and takes its name only when whole. The draft of a large one outlives a
// failure, under a name that stands for those very bytes, so the next pull goes on where it ends.
import { createHash, randomUUID } from 'node:crypto';
import { close, constants, fchmodSync, fsync, futimesSync, open, write } from 'node:fs';
import { chmod, lstat, lutimes, rename, rm } from 'node:fs/promises';
import { promisify } from 'node:util';
import { unlessMissing } from '../files/file-error.js';
import { showSeconds } from './likeness.js';

const { O_WRONLY, O_NOFOLLOW } = constants;
const PRIVATE = 0o600;

const [openFd, writeFd, closeFd] = [promisify(open), promisify(write), promisify(close)];

export function isDraftName(name: string): boolean {
  return /^\.rdcds-[\da-f]{32}\.part$/i.test(name);
}

export interface Labels {
  timeNs: bigint;
  /** Undefined for those of a new file. */
  permissions: number | undefined;
}

export class Draft {
  private isClosed = false;

  private constructor(
    readonly path: string,
    private readonly fd: number,
    private readonly isResumable: boolean,
    public sizeBytes: number,
  ) {}

  /** With a `content`, which names the bytes, it goes on with any draft of the same. */
  static async open(target: string, { permissions }: Labels, content?: string): Promise<Draft> {
    const hash = content === undefined ? randomUUID() : createHash('sha256').update(content).digest('hex');
    const folder = target.slice(0, target.lastIndexOf('/') + 1);
    const path = `${folder}.rdcds-${hash.replaceAll('-', '').slice(0, 32)}.part`;
    const earlier = content === undefined ? undefined : await unlessMissing(lstat(path));
    // Through a link of either kind the bytes would land elsewhere, and another user's bytes could be any.
    const isOurs = earlier?.isFile() && earlier.nlink === 1 && earlier.uid === (process.geteuid?.() ?? 0);
    if (earlier && isOurs && earlier.mode & 0o200)
      return new Draft(path, await openFd(path, O_WRONLY | O_NOFOLLOW), true, earlier.size);
    if (earlier) await rm(path);
    return new Draft(
      path,
      await openFd(path, 'wx', permissions === undefined ? 0o666 : PRIVATE),
      content !== undefined,
      0,
    );
  }

  async append(chunk: Uint8Array): Promise<void> {
    for (let done = 0; done < chunk.length; ) {
      const { bytesWritten } = await writeFd(this.fd, chunk, done, chunk.length - done, this.sizeBytes);
      done += bytesWritten;
      this.sizeBytes += bytesWritten;
    }
  }

  async commit(target: string, { timeNs, permissions }: Labels): Promise<void> {
    // A sync for each small file would take longer than the download.
    if (this.isResumable) await promisify(fsync)(this.fd);
    // These two cost less than handing them to a thread.
    try {
      if (permissions !== undefined) fchmodSync(this.fd, permissions);
    } catch {
      // Some file systems have no modes.
    }
    futimesSync(this.fd, new Date(), timeToSet(timeNs));
    await this.close();
    await rename(this.path, target);
  }

  /** After a failure. */
  async setAside(): Promise<void> {
    if (this.isResumable && this.sizeBytes > 0) await this.close();
    else await this.discard();
  }

  async discard(): Promise<void> {
    await this.close().catch(() => {});
    await rm(this.path, { force: true });
  }

  /** Only once, since the number may soon be another file's. */
  private async close(): Promise<void> {
    if (this.isClosed) return;
    this.isClosed = true;
    await closeFd(this.fd);
  }
}

export async function relabel(path: string, { timeNs, permissions }: Labels): Promise<void> {
  if (permissions !== undefined) await chmod(path, permissions).catch(() => {});
  await lutimes(path, new Date(), timeToSet(timeNs));
}

/** Node cuts a time down to a microsecond, so aim at the middle of one. As a number, it could not be negative. */
function timeToSet(timeNs: bigint): string {
  return showSeconds(timeNs - (timeNs % 1000n) + (timeNs < 0n ? -500n : 500n));
}
