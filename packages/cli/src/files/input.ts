// Where a change gets its data: a file, a pipe, a terminal or a device. The chunks throw if there is any doubt that
// the last byte has come, so that nothing is committed. No read blocks a thread while a writer is quiet, since that
// would keep the process from exiting. `process.stdin` is used only for pipes, sockets and terminals, because it reads
// a block device, a directory or a datagram socket as empty.
import { constants, fstatSync, open, read } from 'node:fs';
import { stat } from 'node:fs/promises';
import { Socket } from 'node:net';
import { isatty, ReadStream } from 'node:tty';
import { promisify } from 'node:util';
import { unlessAborted } from '@rdcds/platform';
import { onFile, readSteadyFile, systemFailure } from '@rdcds/platform/files';
import { MAX_OBJECT_BYTES, MIB, quote, RdcdsError, systemCodeOf } from '@rdcds/protocol';
import { wrongCall } from '../terminal/failure.js';
import { note } from '../terminal/output.js';
import { descriptorOf, whenReady } from './descriptors.js';

export interface Input {
  /** For messages. */
  name: string;
  isTerminal: boolean;
  /** True for a regular file or a named device such as /dev/null, which may well be empty on purpose. */
  isFile: boolean;
  /** The size of a regular file when it was opened. Fewer bytes come if it is read from an offset. */
  size: number | undefined;
  /** Set once the input has been read to its end without giving a byte. */
  provedEmpty?: boolean;
  /** It may be called only once. */
  chunks(signal?: AbortSignal): AsyncIterable<Uint8Array>;
}

/** Opens FILE at once, so that a wrong path fails before the cluster hears anything. */
export async function openInput(path: string): Promise<Input> {
  const handed = await descriptorOf('read', path);
  const fd = await onFile('read', path, () => openSource(path, handed));
  const name = fd === 0 ? 'Standard input' : quote(path);
  const stats = fstatSync(fd, { bigint: true });
  if (stats.isDirectory()) throw wrongCall(`${name} is a directory, not a file.`);
  const size = stats.isFile() ? Number(stats.size) : undefined;
  if (size !== undefined && size > MAX_OBJECT_BYTES)
    throw wrongCall(`${name} is larger than the limit of 1 TiB.`);
  const stream = streamOf(fd, name);

  const onWarning = (message: string): void => note(`Warning: ${message}`);
  const readChunks = (signal: AbortSignal | undefined): AsyncIterable<Uint8Array> => {
    if (stream) return readStream(stream, fd, name, signal);
    if (stats.isFile()) return readSteadyFile({ fd, name, stats, isAtStart: fd !== 0, signal, onWarning });
    return readDescriptor(fd, signal);
  };
  const input: Input = {
    name,
    isTerminal: isatty(fd),
    isFile: stats.isFile() || (handed === undefined && !stream),
    size,
    async *chunks(signal) {
      if (input.isTerminal) note('Reading from the terminal. End with Ctrl-D.');
      let bytes = 0;
      try {
        for await (const chunk of readChunks(signal)) {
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

/** A stream for a pipe, socket or terminal, which the event loop can wait for. Undefined for any other descriptor. */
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
  // Node reports a hangup or a reset as a normal end. So check that a terminal is still there, and read a socket once
  // more.
  if (stream instanceof ReadStream) {
    if (!isatty(fd)) throw new RdcdsError('IO_ERROR', `${name} hung up before Ctrl-D.`);
  } else if (fstatSync(fd).isSocket()) yield* readDescriptor(fd, signal);
}

async function* readDescriptor(fd: number, signal: AbortSignal | undefined): AsyncGenerator<Uint8Array> {
  const buffer = Buffer.allocUnsafeSlow(MIB);
  for (;;) {
    const { bytesRead } = await unlessAborted(
      signal,
      whenReady(() => promisify(read)(fd, buffer, 0, MIB, null)),
    );
    if (bytesRead === 0) return;
    yield Buffer.from(buffer.subarray(0, bytesRead));
  }
}
