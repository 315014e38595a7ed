// Reads and durable writes of files. They all run in the thread pool, because a disk can hang at any moment, and
// the node must go on answering to report that.
import fs, { closeSync, existsSync, openSync, readFileSync, statSync } from 'node:fs';
import { readdir, rename, writeFile } from 'node:fs/promises';
import { promisify } from 'node:util';
import { MIB } from '@rdcds/protocol';
import type { FileRange, JournalFile } from './disk.js';
import { corruptDatabase } from './failures.js';

/** Only on Linux does `O_DSYNC` flush the drive's cache. Elsewhere each write needs a separate sync. */
export const SYNCS_ON_WRITE: boolean = process.platform === 'linux';

/** The flags with which a file must be opened for `writeDurably`. */
export const DURABLE_WRITES: number = fs.constants.O_WRONLY | (SYNCS_ON_WRITE ? fs.constants.O_DSYNC : 0);

// Bare descriptors cost much less than `FileHandle`s.
const open = promisify(fs.open);
const read = promisify(fs.read);
const write = promisify(fs.write);
const writev = promisify(fs.writev);
const fsync = promisify(fs.fsync);
const fdatasync = promisify(fs.fdatasync);

export async function withFile(
  path: string,
  flags: number | string,
  use: (descriptor: number) => Promise<void>,
): Promise<void> {
  const descriptor = await open(path, flags, 0o600);
  try {
    await use(descriptor);
  } finally {
    // What was written is synced already, so closing has nothing left to report.
    fs.close(descriptor, () => undefined);
  }
}

export async function writeDurably(descriptor: number, bytes: Uint8Array, position: number): Promise<void> {
  for (let done = 0; done < bytes.length; ) {
    done += (await write(descriptor, bytes, done, bytes.length - done, position + done)).bytesWritten;
  }
  if (!SYNCS_ON_WRITE) await fdatasync(descriptor);
}

/** Writes the buffers one after another from `position` on. It does not sync them. */
export async function writeBuffers(
  descriptor: number,
  buffers: readonly Uint8Array[],
  position: number,
): Promise<void> {
  for (let [rest, at] = [buffers, position]; rest.length > 0; ) {
    let { bytesWritten: done } = await writev(descriptor, rest, at);
    at += done;
    rest = rest.flatMap((buffer) => {
      const skipped = Math.min(done, buffer.length);
      done -= skipped;
      return skipped < buffer.length ? [buffer.subarray(skipped)] : [];
    });
  }
}

export async function listNumbers(path: string): Promise<number[]> {
  return (await readdir(path)).filter((name) => /^\d+$/.test(name)).map(Number);
}

/** Lets reads that start together share one descriptor, since opening and closing a file costs more than a read. */
export class FileReads {
  private readonly open = new Map<string, { descriptor: Promise<number>; readers: number }>();

  async read(path: string, ranges: readonly FileRange[]): Promise<void> {
    const file = this.open.get(path) ?? { descriptor: open(path, 'r'), readers: 0 };
    if (file.readers++ === 0) {
      this.open.set(path, file);
      // Later reads open the file again. Otherwise, under steady load, they would never notice that it had been
      // replaced.
      const stopSharing = (): void => void this.open.delete(path);
      file.descriptor.then(stopSharing, stopSharing);
    }
    const descriptor = await file.descriptor;
    const results = await Promise.allSettled(ranges.map((range) => readWhole(descriptor, range)));
    if (--file.readers === 0) fs.close(descriptor, () => undefined);
    for (const result of results) if (result.status === 'rejected') throw result.reason;
  }
}

async function readWhole(descriptor: number, { position, target }: FileRange): Promise<void> {
  for (let done = 0; done < target.length; ) {
    const { bytesRead } = await read(descriptor, target, done, target.length - done, position + done);
    if (bytesRead === 0) throw new Error('the file is cut short');
    done += bytesRead;
  }
}

/** Syncs a file, and flushes the drive's cache on every system. */
export function syncFile(path: string): Promise<void> {
  return withFile(path, 'r+', fsync);
}

/** Makes the creation or removal of a directory's entries durable. */
export async function syncDirectory(path: string): Promise<void> {
  // Windows cannot open a directory, and journals its entries by itself.
  if (process.platform !== 'win32') await withFile(path, 'r', fsync);
}

const JOURNAL_BYTES = 4 * MIB;

/** The file is written in full at once, so that later writes change no metadata and need no free space. */
export async function createJournalFile(path: string): Promise<void> {
  await writeFile(`${path}.new`, Buffer.alloc(JOURNAL_BYTES), { mode: 0o600, flush: true });
  await rename(`${path}.new`, path);
}

export function openJournalFile(path: string): JournalFile & { close(): Promise<void> } {
  if (!existsSync(path) || statSync(path).size !== JOURNAL_BYTES) {
    throw corruptDatabase('its journal is missing or cut short');
  }
  const descriptor = openSync(path, DURABLE_WRITES);
  let writing = Promise.resolve();
  return {
    read: () => readFileSync(path),
    write(position, bytes) {
      writing = writeDurably(descriptor, bytes, position);
      return writing;
    },
    close: () => writing.catch(() => undefined).then(() => closeSync(descriptor)),
  };
}
