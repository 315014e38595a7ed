// Reading a file that another program may be changing. What comes out is the file as it was at one moment,
// or the reading fails. A file that is only appended to, such as a log, passes with a warning.
import { type BigIntStats, fstatSync, read } from 'node:fs';
import { promisify } from 'node:util';
import { crc32 } from '@node-rs/crc32';
import { MIB } from '@rdcds/protocol';
import { LocalError } from '../terminal/failure.js';
import { unlessAborted } from '../terminal/interruption.js';
import { note } from '../terminal/output.js';
import { whenReady } from './descriptors.js';

/** The coarsest clock of a file system, FAT's. Two writes this close may leave the same time. */
const TICK_MS = 2000;

interface OpenFile {
  fd: number;
  name: string;
  /** From when it was opened. */
  stats: BigIntStats;
  /** False if the shell opened it, and may have moved on in it. */
  isAtStart: boolean;
}

export async function* readSteadyFile(file: OpenFile, signal?: AbortSignal): AsyncGenerator<Uint8Array> {
  const { fd, name, stats: before } = file;
  const isFresh = Date.now() - Number(before.ctimeMs) < TICK_MS;
  let last = before;
  const look = (): void => {
    const now = fstatSync(fd, { bigint: true });
    const isRewritten = now.size === before.size && now.size > 0n && now.mtimeNs !== before.mtimeNs;
    if (now.size < last.size || isRewritten) throw changed(name);
    last = now;
  };
  let [bytes, checksum] = [0, 0];
  for await (const chunk of readToEnd(fd, signal)) {
    look();
    bytes += chunk.length;
    checksum = crc32(chunk, checksum);
    yield chunk;
  }
  look();

  // Files under /proc and /sys claim a size that they do not have, and differ with every reading.
  const isTouched = last.size > 0n && (last.ctimeNs !== before.ctimeNs || last.size !== before.size);
  if (!isTouched && !(isFresh && bytes === Number(last.size))) return;
  // The times cannot tell an append or a rename from a rewrite, so read it again.
  const start = file.isAtStart ? 0 : Number(last.size) - bytes;
  const isShort = start < 0 || start + bytes < before.size;
  if (isShort || (await checksumOf(fd, start, start + bytes, signal)) !== checksum) throw changed(name);
  if (last.size > before.size)
    note(`Warning: ${name} grew while it was read. Took its first ${bytes} bytes.`);
}

/** From wherever the descriptor stands. Each chunk is the caller's to keep. */
export async function* readToEnd(fd: number, signal?: AbortSignal): AsyncGenerator<Uint8Array> {
  for (;;) {
    const buffer = Buffer.allocUnsafeSlow(MIB);
    const chunk = await readInto(buffer, fd, null, signal);
    if (chunk.length === 0) return;
    yield chunk.length === buffer.length ? buffer : Buffer.from(chunk);
  }
}

async function checksumOf(fd: number, start: number, end: number, signal?: AbortSignal): Promise<number> {
  const buffer = Buffer.allocUnsafeSlow(MIB);
  let checksum = 0;
  for (let at = start; at < end; ) {
    const chunk = await readInto(buffer.subarray(0, end - at), fd, at, signal);
    if (chunk.length === 0) break;
    checksum = crc32(chunk, checksum);
    at += chunk.length;
  }
  return checksum;
}

async function readInto(
  buffer: Buffer,
  fd: number,
  position: number | null,
  signal: AbortSignal | undefined,
): Promise<Buffer> {
  const reading = whenReady(() => promisify(read)(fd, buffer, 0, buffer.length, position));
  return buffer.subarray(0, (await unlessAborted(signal, reading)).bytesRead);
}

function changed(name: string): LocalError {
  return new LocalError(
    'IO_ERROR',
    `${name} changed while it was read, so nothing was stored. Try again when nothing writes to it.`,
  );
}
