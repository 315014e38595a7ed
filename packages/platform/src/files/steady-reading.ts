// Reads a regular file that another program may be changing. The result is the file as it was at one moment, or else
// the reading fails. A file that is only appended to, such as a log, passes with a warning.
import { type BigIntStats, fstatSync, read } from 'node:fs';
import { promisify } from 'node:util';
import { crc32 } from '@node-rs/crc32';
import { MIB, RdcdsError } from '@rdcds/protocol';

/** FAT has the coarsest timestamps of any file system. Two writes this close together may leave the same time. */
const TICK_MS = 2000;
const PAGE_BYTES = 4096;

const readFd = promisify(read);

interface OpenFile {
  fd: number;
  /** What messages call the file. */
  name: string;
  /** Taken when the file was opened. */
  stats: BigIntStats;
  /** False if the shell opened the file, since something may then have read a part of it. */
  isAtStart: boolean;
  signal: AbortSignal | undefined;
  onWarning(message: string): void;
}

/** The caller may keep each chunk. */
export async function* readSteadyFile(file: OpenFile): AsyncGenerator<Uint8Array> {
  const { fd, name, stats: before, signal } = file;
  const isFresh = Date.now() - Number(before.ctimeMs) < TICK_MS;
  let last = before;
  const checkNotRewritten = (): void => {
    const now = fstatSync(fd, { bigint: true });
    const isRewritten = now.size === before.size && now.size > 0n && now.mtimeNs !== before.mtimeNs;
    if (now.size < last.size || isRewritten) throw changed(name);
    last = now;
  };
  let [bytes, checksum] = [0, 0];
  for await (const chunk of readToEnd(fd, Number(before.size), signal)) {
    checkNotRewritten();
    bytes += chunk.length;
    checksum = crc32(chunk, checksum);
    yield chunk;
  }
  checkNotRewritten();

  // Files under /proc and /sys report a false size and differ with every reading, so they must not be read again.
  const isTouched = last.size > 0n && (last.ctimeNs !== before.ctimeNs || last.size !== before.size);
  if (!isTouched && !(isFresh && bytes === Number(last.size))) return;
  // Timestamps cannot tell an append or a rename from a rewrite, so compare a second reading with the first.
  const start = file.isAtStart ? 0 : Number(last.size) - bytes;
  const isShort = start < 0 || start + bytes < before.size;
  if (isShort || (await checksumOf(fd, start, start + bytes, signal)) !== checksum) throw changed(name);
  if (last.size > before.size)
    file.onWarning(`${name} grew while it was read. Took its first ${bytes} bytes.`);
}

async function* readToEnd(
  fd: number,
  expectedBytes: number,
  signal?: AbortSignal,
): AsyncGenerator<Uint8Array> {
  for (let leftBytes = expectedBytes; ; ) {
    signal?.throwIfAborted();
    // A buffer that just fits spares the garbage collector. One byte more shows the end without another read.
    const buffer = Buffer.allocUnsafeSlow(
      leftBytes < 0 ? MIB : Math.min(MIB, leftBytes ? leftBytes + 1 : PAGE_BYTES),
    );
    const { bytesRead } = await readFd(fd, buffer, 0, buffer.length, null);
    if (bytesRead === 0) return;
    leftBytes -= bytesRead;
    const isFull = bytesRead === buffer.length;
    yield isFull ? buffer : Buffer.from(buffer.subarray(0, bytesRead));
    if (leftBytes === 0 && !isFull) return;
  }
}

async function checksumOf(fd: number, start: number, end: number, signal?: AbortSignal): Promise<number> {
  const buffer = Buffer.allocUnsafeSlow(Math.min(MIB, end - start));
  let checksum = 0;
  for (let at = start; at < end; ) {
    signal?.throwIfAborted();
    const { bytesRead } = await readFd(fd, buffer, 0, Math.min(buffer.length, end - at), at);
    if (bytesRead === 0) break;
    checksum = crc32(buffer.subarray(0, bytesRead), checksum);
    at += bytesRead;
  }
  return checksum;
}

function changed(name: string): RdcdsError {
  return new RdcdsError(
    'IO_ERROR',
    `${name} changed while it was read, so nothing was stored. Try again when nothing writes to it.`,
  );
}
