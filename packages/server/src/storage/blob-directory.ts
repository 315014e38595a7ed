import fs from 'node:fs';
import { mkdir, readdir, rm, rmdir } from 'node:fs/promises';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { systemCodeOf } from '@rdcds/protocol';
import type { BlobFiles, FileRange } from './disk.js';

const FILES_PER_FOLDER = 1024;

// Bare descriptors cost much less per file than `FileHandle`s.
const open = promisify(fs.open);
const close = promisify(fs.close);
const read = promisify(fs.read);
const write = promisify(fs.write);
const fdatasync = promisify(fs.fdatasync);
const fsync = promisify(fs.fsync);

/** Blob files on a real disk, as `<id / 1024>/<id>`. */
export class BlobDirectory implements BlobFiles {
  private newest: { folder: number; made: Promise<void> } | undefined;

  constructor(private readonly root: string) {}

  async write(id: number, bytes: Uint8Array): Promise<void> {
    await this.makeFolder(folderOf(id));
    await withFile(this.pathOf(id), 'w', async (descriptor) => {
      for (let done = 0; done < bytes.length; ) {
        done += (await write(descriptor, bytes, done, bytes.length - done, done)).bytesWritten;
      }
      await fdatasync(descriptor);
    });
    await syncDirectory(this.folderPath(folderOf(id)));
  }

  read(id: number, ranges: readonly FileRange[]): Promise<void> {
    return withFile(this.pathOf(id), 'r', async (descriptor) => {
      for (const { position, target } of ranges) {
        for (let done = 0; done < target.length; ) {
          const { bytesRead } = await read(descriptor, target, done, target.length - done, position + done);
          if (bytesRead === 0) throw new Error('the file is cut short');
          done += bytesRead;
        }
      }
    });
  }

  async remove(ids: readonly number[]): Promise<void> {
    for (const id of ids) await rm(this.pathOf(id), { force: true });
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
    const { bavail, bsize } = fs.statfsSync(this.root);
    return bavail * bsize;
  }

  private makeFolder(folder: number): Promise<void> {
    if (this.newest?.folder !== folder) {
      const made = mkdir(this.folderPath(folder), { recursive: true }).then(() => syncDirectory(this.root));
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

/** Makes the creation or removal of a directory's entries durable. */
export async function syncDirectory(path: string): Promise<void> {
  // Windows cannot open a directory, and journals its entries by itself.
  if (process.platform !== 'win32') await withFile(path, 'r', fsync);
}

async function withFile(
  path: string,
  flags: string,
  use: (descriptor: number) => Promise<void>,
): Promise<void> {
  const descriptor = await open(path, flags, 0o600);
  try {
    await use(descriptor);
  } finally {
    await close(descriptor);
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
