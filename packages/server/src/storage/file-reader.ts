import { closeSync, openSync, readSync } from 'node:fs';
import { open } from 'node:fs/promises';
import type { FileRange } from './disk.js';

const SLOW_READ_MS = 5;
/** Time in the background per time stalled, which holds the stalls to a small share of the whole. */
const BACKOFF_FACTOR = 20;

/**
 * Reads parts of files. From the page cache that takes less than one trip through the thread pool,
 * so it reads in place, and turns to the pool for a while whenever the disk makes it wait.
 */
export class FileReader {
  private backgroundUntilMs = 0;

  async read(path: string, ranges: readonly FileRange[]): Promise<void> {
    const startedMs = performance.now();
    if (startedMs < this.backgroundUntilMs) return readInBackground(path, ranges);
    try {
      readInPlace(path, ranges);
    } finally {
      const tookMs = performance.now() - startedMs;
      if (tookMs > SLOW_READ_MS) this.backgroundUntilMs = startedMs + BACKOFF_FACTOR * tookMs;
    }
  }
}

function readInPlace(path: string, ranges: readonly FileRange[]): void {
  const descriptor = openSync(path, 'r');
  try {
    for (const { position, target } of ranges) {
      for (let done = 0; done < target.length; ) {
        done += progress(readSync(descriptor, target, done, target.length - done, position + done));
      }
    }
  } finally {
    closeSync(descriptor);
  }
}

async function readInBackground(path: string, ranges: readonly FileRange[]): Promise<void> {
  const file = await open(path, 'r');
  try {
    for (const { position, target } of ranges) {
      for (let done = 0; done < target.length; ) {
        done += progress((await file.read(target, done, target.length - done, position + done)).bytesRead);
      }
    }
  } finally {
    await file.close();
  }
}

function progress(bytesRead: number): number {
  if (bytesRead === 0) throw new Error('the file is cut short');
  return bytesRead;
}
