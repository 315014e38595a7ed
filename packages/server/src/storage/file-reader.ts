import { closeSync, openSync, readSync } from 'node:fs';
import { open } from 'node:fs/promises';
import type { FileRange } from './disk.js';
import { InPlaceWhileFast } from './in-place.js';

/** Reads parts of files. */
export class FileReader {
  private readonly pace = new InPlaceWhileFast();

  read(path: string, ranges: readonly FileRange[]): Promise<void> {
    return this.pace.run(
      () => readInPlace(path, ranges),
      () => readInBackground(path, ranges),
    );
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
