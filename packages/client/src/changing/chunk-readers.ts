// Reads any kind of stream that a caller may pass. Each kind has its own ways to look finished when it was cut short,
// which would store a truncated object. These readers say `done` only at a true end.
import { isErrored, isReadable, Readable } from 'node:stream';
import { ReadableStream } from 'node:stream/web';
import { isGeneratorObject } from 'node:util/types';
import { RdcdsError } from '@rdcds/protocol';

export interface ChunkReader {
  next(): Promise<IteratorResult<unknown>>;
  close(): Promise<void>;
}

export function invalidData(problem: string): RdcdsError {
  return new RdcdsError('INVALID_ARGUMENT', `Invalid data: ${problem}.`);
}

export class SpentStream extends RdcdsError {
  constructor(reason: string) {
    super('INVALID_ARGUMENT', `Invalid data: the stream is spent, since ${reason}. Pass a new one.`);
  }
}

/** The members that this file uses of the streams of Node, `readable-stream`, `streamx` and `minipass`. */
type EventStream = AsyncIterable<unknown> &
  Pick<Readable, 'on' | 'destroy'> &
  Partial<Pick<Readable, 'destroyed' | 'readable' | 'errored'>> & { aborted?: unknown; rstCode?: unknown };

/** The streams and generators that any client has been given. Each can be read once. */
const claimed = new WeakSet<object>();
/** The iterators that a call is reading now. */
const inUse = new WeakSet<object>();

/** Throws a `SpentStream` if it is known that `data` cannot give all of its bytes. */
export function openReader(data: AsyncIterable<unknown>): ChunkReader {
  if (data instanceof ReadableStream) return webReader(data);
  return isEventStream(data) ? eventReader(data) : iteratorReader(data);
}

function claim(stream: object): void {
  if (claimed.has(stream)) throw new SpentStream('it was given to another call');
  claimed.add(stream);
}

function iteratorReader(data: AsyncIterable<unknown>): ChunkReader {
  const iterator =
    typeof data[Symbol.asyncIterator] === 'function' ? data[Symbol.asyncIterator]() : undefined;
  if (typeof iterator?.next !== 'function') throw invalidData('its `Symbol.asyncIterator` gives no iterator');
  // A generator can be read only once. Any other iterator may have rewound itself, so it can be used again.
  if (isGeneratorObject(iterator)) claim(iterator);
  if (inUse.has(iterator)) throw new SpentStream('another call is reading it');
  inUse.add(iterator);
  return {
    async next() {
      const result = await iterator.next();
      if (typeof result === 'object' && result !== null) return result;
      throw invalidData("an iterator's `next` must give `{ done, value }`");
    },
    async close() {
      inUse.delete(iterator);
      await iterator.return?.();
    },
  };
}

function webReader(stream: ReadableStream): ChunkReader {
  if (stream.locked && !claimed.has(stream)) throw invalidData('the stream is locked by another reader');
  claim(stream);
  // These take web streams too, though their types do not say so.
  const probed = stream as unknown as Readable;
  if (Readable.isDisturbed(probed) && !isReadable(probed) && !isErrored(probed))
    throw new SpentStream('it has been read to its end, or cancelled');
  // Unlike an iterator, a reader can cancel while a read is waiting.
  const reader = stream.getReader();
  return {
    next: () => reader.read() as Promise<IteratorResult<unknown>>,
    async close() {
      const cancelled = reader.cancel();
      reader.releaseLock();
      await cancelled;
    },
  };
}

function isEventStream(data: AsyncIterable<unknown>): data is EventStream {
  const { on, destroy, pipe } = data as Partial<Readable>;
  return [on, destroy, pipe].every((method) => typeof method === 'function');
}

function eventReader(stream: EventStream): ChunkReader {
  claim(stream);
  let hasEnded = false;
  let failure: unknown = stream.errored ?? undefined;
  // Its error reaches the caller when we read. Until then it must not crash the process.
  stream.on('error', (error) => {
    failure ??= error;
  });
  if (!failure && (stream.destroyed || stream.readable === false))
    throw new SpentStream('it has been read to its end, or destroyed');
  stream.on('end', () => {
    hasEnded = true;
  });

  // Node's streams emit `data` for every chunk, whoever reads it. More of those than we took means a second reader.
  let untaken = 0;
  if ('readableFlowing' in stream) stream.on('data', () => untaken++);

  const checkUnbroken = (): void => {
    if (failure && !hasEnded) throw failure;
    if (stream.destroyed && !hasEnded) throw invalidData('the stream was closed before its end');
  };
  const reader = iteratorReader(stream);
  const read = async (): Promise<IteratorResult<unknown>> => {
    // Node's own iterator reports a break by itself. Others may wait for ever, or take it for the end.
    if (!('errored' in stream)) checkUnbroken();
    const result = await reader.next();
    if (!result.done) {
      untaken--;
      return result;
    }
    checkUnbroken();
    // An HTTP/2 body that is cut off ends like a whole one.
    if (stream.aborted === true || stream.rstCode) throw invalidData('the stream was aborted before its end');
    if (untaken > 0) throw invalidData('another reader took part of the stream');
    return result;
  };

  // The first read starts at once, since a flowing stream drops whatever comes before it.
  let first: Promise<IteratorResult<unknown>> | undefined = read();
  first.catch(() => undefined);
  return {
    next() {
      const result = first ?? read();
      first = undefined;
      return result;
    },
    async close() {
      if (!hasEnded) stream.destroy();
      await reader.close();
    },
  };
}
