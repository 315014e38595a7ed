// The caller's data on its way into a change. A change may commit only if it has had every byte, as the
// caller meant it: a stream that is spent or cut short, or a buffer that changes under the call, must fail
// it.
import { isAnyArrayBuffer, isUint8Array } from 'node:util/types';
import { crc32 } from '@node-rs/crc32';
import { MIB, RdcdsError } from '@rdcds/protocol';
import type { Data } from '../api/options.js';
import { closedError } from '../connecting/faults.js';
import { type ChunkReader, invalidData, openReader, SpentStream } from './chunk-readers.js';

/** A stream up to this long is held in memory, so that it can be coded again after a conflict. */
const HOLD_BYTES = 8 * MIB;

/** How much one call has read from an iterable. */
interface Drawn {
  bytes: number;
  checksum: number;
  isAll: boolean;
}

/**
 * A caller may pass the same iterable again after a failure. The iterable may then start afresh, or go on where it
 * stopped, which would store an object without its beginning. To tell which, the client compares what the iterable
 * yields with what the last call drew from it.
 */
const lastDrawn = new WeakMap<object, Drawn>();

/** The bytes of one change: in memory, or in a stream that can be read only once. */
export class Input {
  private bytes: Uint8Array | undefined;
  private checkBytes: (() => void) | undefined;
  private readonly held: Uint8Array[] = [];
  private readonly reader: ChunkReader | undefined;
  private readonly drawn: Drawn = { bytes: 0, checksum: 0, isAll: false };
  private readonly earlier: Drawn | undefined;
  private spent: SpentStream | undefined;
  /** The first half of a surrogate pair, whose second may start the next string. */
  private halfPair = '';
  private interrupt: ((error: unknown) => void) | undefined;
  private isClosed = false;
  private hasFlowed = false;
  private hasFailed = false;
  private observer: ((bytes: Uint8Array) => void) | undefined;

  constructor(private readonly data: Data) {
    if (typeof data !== 'object' || data === null || !(Symbol.asyncIterator in data)) {
      this.bytes = toBytes(data, 'data must be bytes, a string or a stream');
      if (typeof data !== 'string') this.checkBytes = watchBuffer(this.bytes);
      return;
    }
    this.earlier = lastDrawn.get(data);
    try {
      this.reader = openReader(data);
    } catch (error) {
      this.noteSpent(error);
    }
  }

  /** All the bytes, if they are in memory. */
  get whole(): Uint8Array | undefined {
    return this.bytes;
  }

  /** The stream has failed, or has given bytes that were not kept. Either way, the change cannot start over. */
  get isUsedUp(): boolean {
    return this.hasFlowed || this.hasFailed;
  }

  /** Throws if the stream was used before. The constructor does not, since the repeat of a finished change needs no data. */
  checkUnspent(): void {
    if (this.spent) throw this.spent;
  }

  /** Throws if the caller's buffer is not what it was when the call began. */
  checkUnchanged(): void {
    this.checkBytes?.();
  }

  /** Reads a short stream to its end, after which `whole` has it. */
  async hold(limitBytes: number = HOLD_BYTES): Promise<void> {
    try {
      while (!this.bytes && this.drawn.bytes <= limitBytes) {
        const chunk = await this.next();
        // A copy, since a producer may reuse its buffer.
        if (chunk) this.held.push(Buffer.from(chunk));
        else this.bytes = Buffer.concat(this.held.splice(0));
      }
    } catch (error) {
      this.noteSpent(error);
    }
  }

  /** Reads a stream that is too long to be held in memory. */
  async *chunks(): AsyncGenerator<Uint8Array> {
    this.hasFlowed = true;
    for (const chunk of this.held.splice(0)) {
      this.observer?.(chunk);
      yield chunk;
    }
    for (;;) {
      const before = this.drawn.checksum;
      const chunk = await this.next();
      if (!chunk) return;
      // The stream's running checksum has just passed over the chunk, so the watch needs no first pass of its own.
      const checkChunk = watchBuffer(chunk, { before, after: this.drawn.checksum });
      this.observer?.(chunk);
      yield chunk;
      checkChunk();
    }
  }

  /**
   * Shows `observer` every byte once, in order. Bytes that go through `chunks` are shown as they pass. The returned
   * function reads and shows all the others.
   */
  observe(observer: (bytes: Uint8Array) => void): () => Promise<void> {
    this.observer = observer;
    return async () => {
      if (this.bytes) observer(this.bytes);
      else for await (const _ of this.chunks());
    };
  }

  /** Frees the stream, read to its end or not, and fails a read that is still waiting for it. */
  close(): void {
    if (this.isClosed || !this.reader) return;
    this.isClosed = true;
    if (!this.drawn.isAll) this.interrupt?.(closedError());
    if (!this.spent && !this.isBehindEarlier) lastDrawn.set(this.data as object, this.drawn);
    // The call has its outcome, which a failure to clean up must not replace.
    this.reader.close().catch(() => undefined);
  }

  private noteSpent(error: unknown): void {
    if (!(error instanceof SpentStream)) throw error;
    this.spent = error;
  }

  private async next(): Promise<Uint8Array | undefined> {
    this.checkUnspent();
    if (this.isClosed) throw closedError();
    if (this.drawn.isAll) return undefined;
    return new Promise((resolve, reject) => {
      this.interrupt = reject;
      this.reader
        ?.next()
        .then((result) => this.accept(result))
        .then(resolve, (error: unknown) => {
          this.hasFailed = true;
          reject(error);
        });
    });
  }

  /** A chunk that arrives after `close` is counted too, since the iterable will not give it to the next call. */
  private accept({ done = false, value }: IteratorResult<unknown>): Uint8Array | undefined {
    const chunk = this.encode(done ? new Uint8Array() : value);
    this.compareWithEarlier(chunk, done);
    this.drawn.bytes += chunk.length;
    this.drawn.checksum = checksumOf(chunk, this.drawn.checksum);
    this.drawn.isAll = done && !this.isClosed;
    return done && chunk.length === 0 ? undefined : chunk;
  }

  private encode(value: unknown): Uint8Array {
    const before = this.halfPair;
    if (typeof value === 'string') {
      const text = before + value;
      this.halfPair = /[\ud800-\udbff]/.test(text.slice(-1)) ? text.slice(-1) : '';
      return Buffer.from(this.halfPair ? text.slice(0, -1) : text);
    }
    this.halfPair = '';
    const bytes = toBytes(value, 'a stream must yield bytes or strings');
    return before ? Buffer.concat([Buffer.from(before), bytes]) : bytes;
  }

  /** An earlier call stopped midway through this iterable, and this one has not yet read as far. */
  private get isBehindEarlier(): boolean {
    return this.earlier?.isAll === false && this.drawn.bytes < this.earlier.bytes;
  }

  /** An iterable that is used again must start with the bytes that the earlier call read, and must not have become empty. */
  private compareWithEarlier(chunk: Uint8Array, isLast: boolean): void {
    const { earlier, drawn } = this;
    if (!earlier) return;
    const wasEmpty = earlier.isAll && earlier.bytes === 0;
    let isSpent = isLast && drawn.bytes + chunk.length === 0 && !wasEmpty;
    if (this.isBehindEarlier) {
      const rest = earlier.bytes - drawn.bytes;
      isSpent ||=
        chunk.length < rest
          ? isLast
          : checksumOf(chunk.subarray(0, rest), drawn.checksum) !== earlier.checksum;
    }
    if (!isSpent) return;
    this.spent = new SpentStream('an earlier call has read from it, and it did not start again');
    throw this.spent;
  }
}

/** Returns a check that throws if the caller's memory has been changed, shrunk or transferred since. */
export function watchBuffer(view: ArrayBufferView, known?: { before: number; after: number }): () => void {
  const { buffer, byteOffset, byteLength } = view;
  const bytes = byteLength === 0 ? new Uint8Array() : new Uint8Array(buffer, byteOffset, byteLength);
  const { before = 0, after = checksumOf(bytes) } = known ?? {};
  return () => {
    if (view.byteLength === byteLength && checksumOf(bytes, before) === after) return;
    throw new RdcdsError(
      'INVALID_ARGUMENT',
      'The buffer changed while the call was reading it, so nothing was written. Leave it alone until the call settles.',
    );
  };
}

function checksumOf(bytes: Uint8Array, before = 0): number {
  return bytes.length === 0 ? before : crc32(bytes, before);
}

function toBytes(value: unknown, rule: string): Uint8Array {
  if (typeof value === 'string') return Buffer.from(value);
  if (!isUint8Array(value) && !isAnyArrayBuffer(value)) {
    const kind = value === null ? 'null' : Array.isArray(value) ? 'an array' : typeof value;
    throw invalidData(`${rule}, but got ${kind}`);
  }
  try {
    const bytes = isUint8Array(value) ? value : new Uint8Array(value);
    // A view that has lost its memory looks empty, but its methods throw.
    bytes.at(0);
    return bytes;
  } catch {
    throw invalidData('the buffer is detached, as after a transfer to a worker');
  }
}
