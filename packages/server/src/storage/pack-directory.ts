// Pack files on a real disk. Neighbouring writes that are waiting go out together, under one sync. No file stays
// open, so the node notices at once if one is deleted or moved, and never writes to a file that a restart would not
// find.

import { randomBytes } from 'node:crypto';
import fs, { constants } from 'node:fs';
import { mkdir, stat, unlink } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import type { Columns } from '@rdcds/coding/shares';
import { type Deferred, deferred } from '@rdcds/platform';
import { ignoring } from '@rdcds/platform/files';
import { KIB, systemCodeOf } from '@rdcds/protocol';
import type { FileRange, PackFiles } from './disk.js';
import { FileReads, listNumbers, syncDirectory, withFile, writeBuffers } from './file-io.js';
import type { NativeModules } from './native-modules.js';

const BLOCK_BYTES = 4 * KIB;
const PADDING = Buffer.alloc(BLOCK_BYTES);
const PROBE_BYTES = 16 * BLOCK_BYTES;

const fdatasync = promisify(fs.fdatasync);
const fsync = promisify(fs.fsync);
const ftruncate = promisify(fs.ftruncate);

type PunchHole = NativeModules['punchHole'];

/** Neighbouring writes to one pack, which share a sync. */
interface WriteBatch {
  pack: number;
  position: number;
  end: number;
  buffers: Uint8Array[];
  written: Deferred<void>;
}

export class PackDirectory implements PackFiles {
  readonly blockBytes: number = BLOCK_BYTES;
  private readonly waiting: WriteBatch[] = [];
  private readonly reads = new FileReads();
  private isWriting = false;
  /** The pack whose directory entry is known to be synced. */
  private durablePack: number | undefined;

  /** `onWrite` is told the size of each write, to keep the figure for free space current. */
  static async open(
    root: string,
    punchHole: PunchHole,
    onWrite: (bytes: number) => void,
  ): Promise<PackDirectory> {
    const hasHoles = await makesHoles(`${root}.probe`, punchHole);
    return new PackDirectory(root, hasHoles, punchHole, onWrite);
  }

  private constructor(
    private readonly root: string,
    readonly hasHoles: boolean,
    private readonly punchHole: PunchHole,
    private readonly onWrite: (bytes: number) => void,
  ) {}

  write(pack: number, position: number, bytes: Uint8Array): Promise<void> {
    this.onWrite(bytes.length);
    let batch = this.waiting.at(-1);
    const gap = position - (batch?.end ?? 0);
    if (batch?.pack !== pack || gap < 0 || gap >= BLOCK_BYTES) {
      batch = { pack, position, end: position, buffers: [], written: deferred() };
      this.waiting.push(batch);
    } else if (gap > 0) batch.buffers.push(PADDING.subarray(0, gap));
    batch.buffers.push(bytes);
    batch.end = position + bytes.length;
    // Writing starts in the next turn of the event loop, so that all the calls of one request share the sync.
    if (!this.isWriting) setImmediate(() => void this.writeWaiting());
    this.isWriting = true;
    return batch.written.promise;
  }

  read(pack: number, ranges: readonly FileRange[]): Promise<void> {
    return this.reads.read(this.pathOf(pack), ranges);
  }

  async free(pack: number, runs: Columns): Promise<void> {
    await withFile(this.pathOf(pack), 'r+', async (descriptor) => {
      for (const [position, bytes] of runs) await this.punchHole(descriptor, position, bytes);
      await fsync(descriptor);
      // A directory may have been moved to a disk without holes. The space then comes back with the whole file.
    }).catch(ignoring('ENOENT', 'ENOTSUP', 'EOPNOTSUPP', 'ENOSYS'));
  }

  async remove(pack: number): Promise<void> {
    await unlink(this.pathOf(pack)).catch(ignoring('ENOENT'));
    await syncDirectory(this.root).catch(ignoring('ENOENT'));
  }

  async cutAt(pack: number, position: number): Promise<void> {
    const packs = (await listNumbers(this.root).catch(ignoring('ENOENT'))) ?? [];
    for (const later of packs)
      if (later > pack || (later === pack && position === 0)) await this.remove(later);
    const size = (await stat(this.pathOf(pack)).catch(ignoring('ENOENT')))?.size ?? 0;
    if (size <= position) return;
    await withFile(this.pathOf(pack), 'r+', (descriptor) =>
      ftruncate(descriptor, position).then(() => fsync(descriptor)),
    );
  }

  /**
   * Writes one batch at a time. Otherwise a failed sync could drop another batch's bytes, whose own sync then
   * succeeds.
   */
  private async writeWaiting(): Promise<void> {
    for (let batch = this.waiting.shift(); batch; batch = this.waiting.shift())
      await this.writeBatch(batch).then(batch.written.resolve, batch.written.reject);
    this.isWriting = false;
  }

  private async writeBatch({ pack, position, buffers }: WriteBatch): Promise<void> {
    const writeWith = (flags: number): Promise<void> =>
      withFile(this.pathOf(pack), flags, (descriptor) =>
        writeBuffers(descriptor, buffers, position).then(() => fdatasync(descriptor)),
      );
    try {
      if (this.durablePack === pack) return await writeWith(constants.O_WRONLY);
    } catch (error) {
      // The pack was deleted while the node ran. It is made again, so that a repair can write the lost shares.
      if (systemCodeOf(error) !== 'ENOENT') throw error;
    }
    this.durablePack = undefined;
    await mkdir(this.root, { recursive: true, mode: 0o700 });
    await writeWith(constants.O_WRONLY | constants.O_CREAT);
    await Promise.all([this.root, dirname(this.root), dirname(dirname(this.root))].map(syncDirectory));
    this.durablePack = pack;
  }

  private pathOf(pack: number): string {
    return join(this.root, String(pack));
  }
}

/**
 * Tests whether punching a hole frees space, since some file systems refuse and others write zeros. A full disk fails.
 */
async function makesHoles(path: string, punchHole: PunchHole): Promise<boolean> {
  try {
    let blocks = 0;
    await withFile(path, 'w', async (descriptor) => {
      await writeBuffers(descriptor, [randomBytes(2 * PROBE_BYTES)], 0);
      await fdatasync(descriptor);
      blocks = (await stat(path)).blocks;
      await punchHole(descriptor, BLOCK_BYTES, PROBE_BYTES);
    });
    return 512 * (blocks - (await stat(path)).blocks) >= PROBE_BYTES;
  } catch {
    return false;
  } finally {
    await unlink(path).catch(() => undefined);
  }
}
