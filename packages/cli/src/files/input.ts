// Where a change gets its data. The chunks end only after the last byte, and throw if there is any doubt of
// that, so nothing is committed. No read waits on a thread for a quiet writer, which would keep the process
// from exiting. Node's `process.stdin` is trusted only with pipes, sockets and terminals: a block device, a
// directory or a socket of messages it reads as empty.
import { constants, fstatSync, open } from 'node:fs';
import { stat } from 'node:fs/promises';
import { Socket } from 'node:net';
import { isatty, ReadStream } from 'node:tty';
import { promisify } from 'node:util';
import { quote, systemCodeOf } from '@rdcds/protocol';
import { LocalError, wrongCall } from '../terminal/failure.js';
import { unlessAborted } from '../terminal/interruption.js';
import { note } from '../terminal/output.js';
import { showBytes } from '../terminal/units.js';
import { descriptorOf } from './descriptors.js';
import { onFile, systemFailure } from './file-error.js';
import { readSteadyFile, readToEnd } from './file-reading.js';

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
