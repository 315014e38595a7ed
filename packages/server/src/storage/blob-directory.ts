import { constants } from 'node:fs';
import { mkdir, rmdir, statfs, unlink } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { systemCodeOf } from '@rdcds/protocol';
import type { BlobFiles, FileRange } from './disk.js';
import {
  DirectorySync,
  DURABLE_WRITES,
  FileReads,
  ignoring,
  listNumbers,
  syncDirectory,
  withFile,
  writeDurably,
} from './file-io.js';

const FILES_PER_FOLDER = 1024;
const FREE_SPACE_MAX_AGE_MS = 100;
const CREATE = constants.O_CREAT | constants.O_TRUNC | DURABLE_WRITES;

/** Blob files on a real disk, as `<id / 1024>/<id>`. */
export class BlobDirectory implements BlobFiles {
  private readonly reads = new FileReads();
  private newest: { folder: number; made: Promise<DirectorySync> } | undefined;
  private free = { bytes: 0, atMs: Number.NEGATIVE_INFINITY };
  private measuring: Promise<void> | undefined;

  constructor(private readonly root: string) {}

  async write(id: number, bytes: Uint8Array): Promise<void> {
    this.spend(bytes.length);
    try {
      await this.create(id, bytes);
    } catch (error) {
      if (systemCodeOf(error) !== 'ENOENT') throw error;
      // Somebody has deleted the folder. Repair mends what was in it, but only if it can write.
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

  /** Keeps `freeBytes` about right until the next measurement. */
  spend(bytes: number): void {
    this.free.bytes -= bytes;
  }

  /** Brings `freeBytes` up to date. If that fails, the last figure stands. */
  measureSpace(): Promise<void> {
    this.measuring ??= statfs(this.root)
      .then(
        ({ bavail, bsize }) => bavail * bsize,
        () => this.free.bytes,
      )
      .then((bytes) => {
        this.free = { bytes, atMs: performance.now() };
        this.measuring = undefined;
      });
    return this.measuring;
  }

  private async create(id: number, bytes: Uint8Array): Promise<void> {
    const folder = await this.makeFolder(folderOf(id));
    await withFile(this.pathOf(id), CREATE, (descriptor) => writeDurably(descriptor, bytes, 0));
    await folder.sync();
  }

  private makeFolder(folder: number): Promise<DirectorySync> {
    if (this.newest?.folder !== folder) {
      const path = this.folderPath(folder);
      const made = mkdir(path, { recursive: true, mode: 0o700 })
        .then(() => Promise.all([this.root, dirname(this.root)].map(syncDirectory)))
        .then(() => new DirectorySync(path));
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
