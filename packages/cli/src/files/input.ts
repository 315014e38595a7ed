import { fstatSync, type Stats } from 'node:fs';
import { open } from 'node:fs/promises';
import { addAbortSignal, type Readable } from 'node:stream';
import { MIB, quote, releaseChunk } from '@rdcds/protocol';
import { wrongCall } from '../terminal/failure.js';
import { note } from '../terminal/output.js';
import { formatBytes } from '../terminal/units.js';
import { explainFileError, onFile } from './file-error.js';

export interface Input {
  /** For messages. */
  name: string;
  isTerminal: boolean;
  /** Undefined for a pipe. */
  size: number | undefined;
  chunks(signal?: AbortSignal): AsyncIterable<Uint8Array>;
}

/** Opens FILE at once, so that a wrong path fails before the cluster hears anything. */
export async function openInput(path: string, maxBytes: number): Promise<Input> {
  // /dev/stdin cannot be opened if it is a socket.
  const file =
    path === '-' || path === '/dev/stdin' ? undefined : await onFile('read', path, () => open(path));
  const name = file ? quote(path) : 'Standard input';
  const size = checkedSize(name, fstatSync(file?.fd ?? 0), maxBytes);
  const isTerminal = !file && process.stdin.isTTY === true;
  return {
    name,
    isTerminal,
    size,
    async *chunks(signal) {
      if (isTerminal) note('Reading from the terminal. End with Ctrl-D.');
      const stream: Readable = file?.createReadStream({ highWaterMark: MIB }) ?? process.stdin;
      try {
        yield* signal ? addAbortSignal(signal, stream) : stream;
      } catch (error) {
        throw explainFileError('read', path, error);
      }
    },
  };
}

/** For a reader that is done with each chunk when it draws the next, as the SDK is. */
export async function* readOnce(input: Input, signal: AbortSignal): AsyncGenerator<Uint8Array> {
  for await (const chunk of input.chunks(signal)) {
    yield chunk;
    releaseChunk(chunk);
  }
}

export async function readWhole(input: Input, maxBytes: number): Promise<Buffer> {
  const chunks: Uint8Array[] = [];
  let bytes = 0;
  for await (const chunk of input.chunks()) {
    bytes += chunk.length;
    if (bytes > maxBytes) throw tooLarge(input.name, maxBytes);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

function checkedSize(name: string, stats: Stats, maxBytes: number): number | undefined {
  // Node reads a directory on standard input as empty.
  if (stats.isDirectory()) throw wrongCall(`${name} is a directory, not a file.`);
  if (!stats.isFile()) return undefined;
  if (stats.size > maxBytes) throw tooLarge(name, maxBytes);
  return stats.size;
}

function tooLarge(name: string, maxBytes: number): Error {
  return wrongCall(`${name} is larger than the limit of ${formatBytes(maxBytes)}.`);
}
