import { constants } from 'node:fs';
import { mkdir, rmdir, unlink } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { ignoring } from '@rdcds/platform/files';
import { systemCodeOf } from '@rdcds/protocol';
import type { BlobFiles, FileRange } from './disk.js';
import { DURABLE_WRITES, FileReads, listNumbers, syncDirectory, withFile, writeDurably } from './file-io.js';
import { freeSpaceMeter } from './free-space.js';

const FILES_PER_FOLDER = 1024;
const FREE_SPACE_MAX_AGE_MS = 100;
const CREATE = constants.O_CREAT | constants.O_TRUNC | DURABLE_WRITES;

/** Blob files on a real disk, as `<id / 1024>/<id>`. */
export class BlobDirectory implements BlobFiles {
  private readonly reads = new FileReads();
  private newest: { folder: number; made: Promise<unknown> } | undefined;
  private free = { bytes: 0, atMs: Number.NEGATIVE_INFINITY };
  private measuring: Promise<void> | undefined;
  private readonly measure: () => Promise<number>;

  constructor(private readonly root: string) {
    this.measure = freeSpaceMeter(root);
  }

  async write(id: number, bytes: Uint8Array): Promise<void> {
    this.spend(bytes.length);
    try {
      await this.create(id, bytes);
    } catch (error) {
      if (systemCodeOf(error) !== 'ENOENT') throw error;
      // The folder was deleted while the node ran. It is made again, so that a repair can write the lost shares.
      this.newest = undefined;
      await this.create(id, bytes);
    }
  }

  read(id: number, ranges: readonly FileRange[]): Promise<void> {
    return this.reads.read(this.pathOf(id), ranges);
  }

  async remove(ids: readonly number[]): Promise<void> {
    for (const id of ids) await unlink(this.pathOf(id)).catch(ignoring('ENOENT'));
    for (const folder of new Set(ids.map(folderOf))) {
      await syncDirectory(this.folderPath(folder)).catch(ignoring('ENOENT'));
      // Files may still be on their way into the two newest folders.
      if (folder < (this.newest?.folder ?? 0) - 1) {
        await rmdir(this.folderPath(folder)).catch(ignoring('ENOENT', 'ENOTEMPTY', 'EEXIST'));
      }
    }
  }

  async listFrom(firstId: number): Promise<number[]> {
    await mkdir(this.root, { recursive: true, mode: 0o700 });
    const folders = (await listNumbers(this.root)).filter((folder) => folder >= folderOf(firstId));
    const ids = await Promise.all(folders.map((folder) => listNumbers(this.folderPath(folder))));
    return ids.flat().filter((id) => id >= firstId);
  }

  freeBytes(): number {
    if (performance.now() - this.free.atMs > FREE_SPACE_MAX_AGE_MS) void this.measureSpace();
    return this.free.bytes;
  }

  /** Subtracts bytes that are being written, which keeps `freeBytes` about right until the next measurement. */
  spend(bytes: number): void {
    this.free.bytes -= bytes;
  }

  /** Brings `freeBytes` up to date. If that fails, the last figure stands. */
  measureSpace(): Promise<void> {
    this.measuring ??= this.measure()
      .catch(() => this.free.bytes)
      .then((bytes) => {
        this.free = { bytes, atMs: performance.now() };
        this.measuring = undefined;
      });
    return this.measuring;
  }

  private async create(id: number, bytes: Uint8Array): Promise<void> {
    await this.makeFolder(folderOf(id));
    await withFile(this.pathOf(id), CREATE, (descriptor) => writeDurably(descriptor, bytes, 0));
    await syncDirectory(this.folderPath(folderOf(id)));
  }

  private makeFolder(folder: number): Promise<unknown> {
    if (this.newest?.folder !== folder) {
      const made = mkdir(this.folderPath(folder), { recursive: true, mode: 0o700 }).then(() =>
        Promise.all([this.root, dirname(this.root)].map(syncDirectory)),
      );
      made.catch(() => {
        this.newest = undefined;
      });
      this.newest = { folder, made };
    }
    return this.newest.made;
  }

  private folderPath(folder: number): string {
    return join(this.root, String(folder));
  }

  private pathOf(id: number): string {
    return join(this.folderPath(folderOf(id)), String(id));
  }
}

function folderOf(id: number): number {
  return Math.floor(id / FILES_PER_FOLDER);
}
