// Reading a file that another program may be changing. What comes out is the file as it was at one moment,
// or the reading fails. A file that is only appended to, such as a log, passes with a warning.
import { type BigIntStats, constants, fstatSync, open, read } from 'node:fs';
import { stat } from 'node:fs/promises';
import { Socket } from 'node:net';
import { isatty, ReadStream } from 'node:tty';
import { promisify } from 'node:util';
import { crc32 } from '@node-rs/crc32';
import { MIB, quote, systemCodeOf } from '@rdcds/protocol';
import { LocalError, wrongCall } from '../terminal/failure.js';
import { unlessAborted } from '../terminal/interruption.js';
import { note, showBytes } from '../terminal/output.js';
import { descriptorOf, whenReady } from './descriptors.js';
import { onFile, systemFailure } from './file-error.js';

/** The coarsest clock of a file system, FAT's. Two writes this close may leave the same time. */
const TICK_MS = 2000;
const PAGE_BYTES = 4096;

const readFd = promisify(read);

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
  for await (const chunk of readToEnd(fd, signal, Number(before.size))) {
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
export async function* readToEnd(
  fd: number,
  signal?: AbortSignal,
  expectedBytes = Number.POSITIVE_INFINITY,
): AsyncGenerator<Uint8Array> {
  for (let leftBytes = expectedBytes; ; ) {
    // A megabyte for each of many small files would keep the garbage collector busy. A byte to spare shows the end
    // without another read.
    const buffer = Buffer.allocUnsafeSlow(
      leftBytes < 0 ? MIB : Math.min(MIB, leftBytes ? leftBytes + 1 : PAGE_BYTES),
    );
    const chunk = await readInto(buffer, fd, null, signal);
    if (chunk.length === 0) return;
    leftBytes -= chunk.length;
    yield chunk.length === buffer.length ? buffer : Buffer.from(chunk);
    if (leftBytes === 0 && chunk.length < buffer.length) return;
  }
}

async function checksumOf(fd: number, start: number, end: number, signal?: AbortSignal): Promise<number> {
  const buffer = Buffer.allocUnsafeSlow(Math.min(MIB, end - start));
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
  const reading = whenReady(() => readFd(fd, buffer, 0, buffer.length, position));
  return buffer.subarray(0, (await unlessAborted(signal, reading)).bytesRead);
}

function changed(name: string): LocalError {
  return new LocalError(
    'IO_ERROR',
    `${name} changed while it was read, so nothing was stored. Try again when nothing writes to it.`,
  );
}

// Where a change gets its data. The chunks end only after the last byte, and throw if there is any doubt of
// that, so nothing is committed. No read waits on a thread for a quiet writer, which would keep the process
// from exiting. Node's `process.stdin` is trusted only with pipes, sockets and terminals: a block device, a
// directory or a socket of messages it reads as empty.

export interface Input {
  /** For messages. */
  name: string;
  isTerminal: boolean;
  /** Of a regular file when it was opened. Fewer bytes come if it is read from an offset. */
  size: number | undefined;
  /** It was read to its end, and had no byte. */
  provedEmpty?: boolean;
  /** To be called once. */
  chunks(signal?: AbortSignal): AsyncIterable<Uint8Array>;
}

/** Opens FILE at once, so that a wrong path fails before the cluster hears anything. */
export async function openInput(path: string, maxBytes: number): Promise<Input> {
  const handed = await descriptorOf('read', path);
  const fd = await onFile('read', path, () => openSource(path, handed));
  const name = fd === 0 ? 'Standard input' : quote(path);
  const stats = fstatSync(fd, { bigint: true });
  if (stats.isDirectory()) throw wrongCall(`${name} is a directory, not a file.`);
  const size = stats.isFile() ? Number(stats.size) : undefined;
  if (size !== undefined && size > maxBytes) throw tooLarge(name, maxBytes);
  const stream = streamOf(fd, name);

  const read = (signal: AbortSignal | undefined): AsyncIterable<Uint8Array> => {
    if (stream) return readStream(stream, fd, name, signal);
    if (stats.isFile()) return readSteadyFile({ fd, name, stats, isAtStart: fd !== 0 }, signal);
    return readToEnd(fd, signal);
  };
  const input: Input = {
    name,
    isTerminal: isatty(fd),
    size,
    async *chunks(signal) {
      if (input.isTerminal) note('Reading from the terminal. End with Ctrl-D.');
      let bytes = 0;
      try {
        for await (const chunk of read(signal)) {
          bytes += chunk.length;
          yield chunk;
        }
      } catch (error) {
        throw systemFailure('read', fd === 0 ? 'standard input' : name, error);
      }
      input.provedEmpty = bytes === 0;
    },
  };
  return input;
}

export async function readWhole(input: Input, maxBytes: number, signal?: AbortSignal): Promise<Buffer> {
  const chunks: Uint8Array[] = [];
  let bytes = 0;
  for await (const chunk of input.chunks(signal)) {
    bytes += chunk.length;
    if (bytes > maxBytes) throw tooLarge(input.name, maxBytes);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

/** Like a shell, this waits until a FIFO has a writer. */
async function openSource(path: string, handed: number | undefined): Promise<number> {
  if (handed === 0) return handed;
  const stats = await stat(path);
  if (stats.isSocket()) {
    if (handed !== undefined) return handed;
    throw wrongCall(`${quote(path)} is a socket, which cannot be opened as a file.`);
  }
  const { O_RDONLY, O_NONBLOCK, O_NOCTTY } = constants;
  return promisify(open)(path, stats.isCharacterDevice() ? O_RDONLY | O_NONBLOCK | O_NOCTTY : O_RDONLY);
}

/** For the kinds of descriptor that the event loop can wait for. */
function streamOf(fd: number, name: string): Socket | undefined {
  const stats = fstatSync(fd);
  let stream: Socket;
  try {
    if (fd === 0 && process.stdin instanceof Socket) stream = process.stdin;
    else if (isatty(fd)) stream = new ReadStream(fd);
    else if (stats.isFIFO() || stats.isSocket()) stream = new Socket({ fd, allowHalfOpen: true });
    else return undefined;
  } catch (error) {
    if (systemCodeOf(error) !== 'ERR_INVALID_FD_TYPE') throw error;
    throw wrongCall(`${name} is a socket of messages, not a stream of bytes.`);
  }
  // An error that comes before the first read is thrown by that read.
  return stream.on('error', () => {});
}

async function* readStream(
  stream: Socket,
  fd: number,
  name: string,
  signal: AbortSignal | undefined,
): AsyncGenerator<Uint8Array> {
  // The stream stays open, since its descriptor is asked again below and is restored at exit.
  const chunks = stream.iterator({ destroyOnReturn: false });
  for (;;) {
    const { done, value } = await unlessAborted(signal, chunks.next());
    if (done) break;
    yield value;
  }
  // Node takes a hangup for the end of the data. A socket that was reset says so on the next read.
  if (stream instanceof ReadStream) {
    if (!isatty(fd)) throw new LocalError('IO_ERROR', `${name} hung up before Ctrl-D.`);
  } else if (fstatSync(fd).isSocket()) yield* readToEnd(fd, signal);
}

function tooLarge(name: string, maxBytes: number): Error {
  return wrongCall(`${name} is larger than the limit of ${showBytes(maxBytes)}.`);
}
