// Pack files on a real disk. All writes that are waiting go out together, under one sync. No file stays open, so one
// that is deleted or moved under the node shows at once, and takes no more writes that a start would not find.
import { randomBytes } from 'node:crypto';
import fs, { constants } from 'node:fs';
import { mkdir, stat, unlink } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import type { Columns } from '@rdcds/coding/shares';
import { type Deferred, deferred } from '@rdcds/platform';
import { systemCodeOf } from '@rdcds/protocol';
import { BLOCK_BYTES, DirectIo } from './direct-io.js';
import type { FileRange, PackFiles } from './disk.js';
import { FileReads, ignoring, listNumbers, syncDirectory, withFile, writeParts } from './file-io.js';
import type { NativeModules } from './native-modules.js';

const PADDING = Buffer.alloc(BLOCK_BYTES);
const PROBE_BYTES = 16 * BLOCK_BYTES;

const fdatasync = promisify(fs.fdatasync);
const fsync = promisify(fs.fsync);
const ftruncate = promisify(fs.ftruncate);

type PunchHole = NativeModules['punchHole'];

/** A way to read and write the files. */
interface Access {
  flags: number;
  reads: FileReads;
  write: typeof writeParts;
}

/** Bytes for one run of one file. */
interface Group {
  pack: number;
  position: number;
  end: number;
  parts: Uint8Array[];
  written: Deferred<void>;
}

export class PackDirectory implements PackFiles {
  readonly blockBytes = BLOCK_BYTES;
  private readonly waiting: Group[] = [];
  private readonly cached: Access = { flags: 0, reads: new FileReads(), write: writeParts };
  private isWriting = false;
  /** The file whose name is known to be on the disk. */
  private namedPack: number | undefined;

  /** `onWrite` is told of the bytes that the disk is about to lose. */
  static async open(
    root: string,
    punchHole: PunchHole,
    onWrite: (bytes: number) => void,
    isDirect: boolean,
  ): Promise<PackDirectory> {
    const hasHoles = await makesHoles(`${root}.probe`, punchHole);
    return new PackDirectory(root, hasHoles, punchHole, onWrite, isDirect ? directAccess() : undefined);
  }

  private constructor(
    private readonly root: string,
    readonly hasHoles: boolean,
    private readonly punchHole: PunchHole,
    private readonly onWrite: (bytes: number) => void,
    private direct: Access | undefined,
  ) {}

  write(pack: number, position: number, bytes: Uint8Array): Promise<void> {
    this.onWrite(bytes.length);
    let group = this.waiting.at(-1);
    const gap = position - (group?.end ?? 0);
    if (group?.pack !== pack || gap < 0 || gap >= BLOCK_BYTES) {
      group = { pack, position, end: position, parts: [], written: deferred() };
      this.waiting.push(group);
    } else if (gap > 0) group.parts.push(PADDING.subarray(0, gap));
    group.parts.push(bytes);
    group.end = position + bytes.length;
    // A turn later, so that all the calls of one request share the sync.
    if (!this.isWriting) setImmediate(() => void this.writeWaiting());
    this.isWriting = true;
    return group.written.promise;
  }

  read(pack: number, ranges: readonly FileRange[]): Promise<void> {
    return this.withAccess(({ reads }) => reads.read(this.pathOf(pack), ranges));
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

  /** One group at a time: a sync that fails would otherwise take with it bytes whose own sync then succeeds. */
  private async writeWaiting(): Promise<void> {
    for (let group = this.waiting.shift(); group; group = this.waiting.shift())
      await this.writeGroup(group).then(group.written.resolve, group.written.reject);
    this.isWriting = false;
  }

  private async writeGroup({ pack, position, parts }: Group): Promise<void> {
    const writeWith = (flags: number): Promise<void> =>
      this.withAccess((access) =>
        withFile(this.pathOf(pack), flags | access.flags, (descriptor) =>
          access.write(descriptor, parts, position).then(() => fdatasync(descriptor)),
        ),
      );
    try {
      if (this.namedPack === pack) return await writeWith(constants.O_WRONLY);
    } catch (error) {
      // Somebody has deleted it. Repair mends what was in it, but only if it can write.
      if (systemCodeOf(error) !== 'ENOENT') throw error;
    }
    this.namedPack = undefined;
    await mkdir(this.root, { recursive: true, mode: 0o700 });
    await writeWith(constants.O_WRONLY | constants.O_CREAT);
    await Promise.all([this.root, dirname(this.root), dirname(dirname(this.root))].map(syncDirectory));
    this.namedPack = pack;
  }

  /** A file system that has no direct I/O, or larger blocks, says EINVAL. From then on the page cache serves. */
  private async withAccess(use: (access: Access) => Promise<void>): Promise<void> {
    try {
      if (this.direct) return await use(this.direct);
    } catch (error) {
      if (systemCodeOf(error) !== 'EINVAL') throw error;
      this.direct = undefined;
    }
    return use(this.cached);
  }

  private pathOf(pack: number): string {
    return join(this.root, String(pack));
  }
}

function directAccess(): Access | undefined {
  const io = DirectIo.create();
  const flags = constants.O_DIRECT;
  return io && { flags, reads: new FileReads(flags, io.read.bind(io)), write: io.write.bind(io) };
}

/** Found by trying, since some file systems refuse and others write zeros. A full disk counts as one without. */
async function makesHoles(path: string, punchHole: PunchHole): Promise<boolean> {
  try {
    let blocks = 0;
    await withFile(path, 'w', async (descriptor) => {
      await writeParts(descriptor, [randomBytes(2 * PROBE_BYTES)], 0);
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
