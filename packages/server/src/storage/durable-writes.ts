import fs from 'node:fs';
import { promisify } from 'node:util';

/** Only on Linux does `O_DSYNC` flush the drive's cache, and so spare a call. */
const SYNCS_ON_WRITE = process.platform === 'linux';

/** The flags with which a file must be opened for the functions here. */
export const DURABLE_WRITES = fs.constants.O_WRONLY | (SYNCS_ON_WRITE ? fs.constants.O_DSYNC : 0);

// Bare descriptors cost much less than `FileHandle`s.
const write = promisify(fs.write);
const fdatasync = promisify(fs.fdatasync);

export async function writeDurably(descriptor: number, bytes: Uint8Array, position: number): Promise<void> {
  for (let done = 0; done < bytes.length; ) {
    done += (await write(descriptor, bytes, done, bytes.length - done, position + done)).bytesWritten;
  }
  if (!SYNCS_ON_WRITE) await fdatasync(descriptor);
}

export function writeDurablySync(descriptor: number, bytes: Uint8Array, position: number): void {
  for (let done = 0; done < bytes.length; ) {
    done += fs.writeSync(descriptor, bytes, done, bytes.length - done, position + done);
  }
  if (!SYNCS_ON_WRITE) fs.fdatasyncSync(descriptor);
}
