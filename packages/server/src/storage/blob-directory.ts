import fs from 'node:fs';
import { mkdir, readdir, rmdir, unlink } from 'node:fs/promises';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { systemCodeOf } from '@rdcds/protocol';
import { DirectorySync, syncDirectory } from './directory-sync.js';
import type { BlobFiles, FileRange } from './disk.js';
import { DURABLE_WRITES, writeDurably } from './durable-writes.js';
import { FileReader } from './file-reader.js';

const FILES_PER_FOLDER = 1024;
const FREE_SPACE_MAX_AGE_MS = 100;
const CREATE = fs.constants.O_CREAT | fs.constants.O_TRUNC | DURABLE_WRITES;

const open = promisify(fs.open);

/** Blob files on a real disk, as `<id / 1024>/<id>`. */
export class BlobDirectory implements BlobFiles {
  private newest: { folder: number; made: Promise<DirectorySync> } | undefined;
  private readonly reader = new FileReader();
  private free = { bytes: 0, atMs: Number.NEGATIVE_INFINITY };

  constructor(private readonly root: string) {}

  async write(id: number, bytes: Uint8Array): Promise<void> {
    const folder = await this.makeFolder(folderOf(id));
    this.free.bytes -= bytes.length;
    const descriptor = await open(this.pathOf(id), CREATE, 0o600);
    try {
      await writeDurably(descriptor, bytes, 0);
    } finally {
      fs.closeSync(descriptor);
    }
    await folder.sync();
  }

  read(id: number, ranges: readonly FileRange[]): Promise<void> {
    return this.reader.read(this.pathOf(id), ranges);
  }

  async remove(ids: readonly number[]): Promise<void> {
    for (const id of ids) await unlink(this.pathOf(id)).catch(ignore('ENOENT'));
    for (const folder of new Set(ids.map(folderOf))) {
      await syncDirectory(this.folderPath(folder)).catch(ignore('ENOENT'));
      // Files may still be on their way into the two newest folders.
      if (folder < (this.newest?.folder ?? 0) - 1) {
        await rmdir(this.folderPath(folder)).catch(ignore('ENOENT', 'ENOTEMPTY', 'EEXIST'));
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
    const now = performance.now();
    if (now - this.free.atMs > FREE_SPACE_MAX_AGE_MS) {
      const { bavail, bsize } = fs.statfsSync(this.root);
      this.free = { bytes: bavail * bsize, atMs: now };
    }
    return this.free.bytes;
  }

  private makeFolder(folder: number): Promise<DirectorySync> {
    if (this.newest?.folder !== folder) {
      const path = this.folderPath(folder);
      const made = mkdir(path, { recursive: true })
        .then(() => syncDirectory(this.root))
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

async function listNumbers(path: string): Promise<number[]> {
  return (await readdir(path)).filter((name) => /^\d+$/.test(name)).map(Number);
}

function folderOf(id: number): number {
  return Math.floor(id / FILES_PER_FOLDER);
}

function ignore(...codes: string[]): (error: unknown) => void {
  return (error) => {
    if (!codes.includes(systemCodeOf(error) ?? '')) throw error;
  };
}
