import { Readable } from 'node:stream';
import { isAnyArrayBuffer, isUint8Array } from 'node:util/types';
import { MIB, RdcdsError } from '@rdcds/protocol';
import type { Data } from '../options.js';

/** A stream up to this long is held in memory, so that it can be coded again after a conflict. */
const HOLD_BYTES = 8 * MIB;

/** The bytes of one change: at hand, or in a stream that can be read once. */
export class Source {
  private bytes: Uint8Array | undefined;
  private held: Uint8Array[] = [];
  private readonly iterator: AsyncIterator<unknown> | undefined;
  private interrupt: ((error: Error) => void) | undefined;
  private isClosed = false;

  constructor(private readonly data: Data) {
    if (typeof data === 'object' && data !== null && Symbol.asyncIterator in data) {
      // Its error reaches us when we read. Until then it must not crash the process.
      if (data instanceof Readable) data.on('error', () => undefined);
      if ('locked' in data && data.locked === true)
        throw new RdcdsError('INVALID_ARGUMENT', 'Invalid data: the stream is locked by another reader.');
      this.iterator = data[Symbol.asyncIterator]();
    } else this.bytes = toBytes(data, 'data must be bytes, a string or a stream');
  }

  /** All of it, if it is at hand. */
  get whole(): Uint8Array | undefined {
    return this.bytes;
  }

  /** Reads a short stream to its end, after which `whole` has it. */
  async hold(): Promise<void> {
    for (let total = 0; !this.bytes && total <= HOLD_BYTES; ) {
      const chunk = await this.next();
      // A copy, since a producer may reuse its buffer.
      if (chunk) this.held.push(Buffer.from(chunk));
      else this.bytes = Buffer.concat(this.held.splice(0));
      total += chunk?.length ?? 0;
    }
  }

  async *chunks(): AsyncGenerator<Uint8Array> {
    if (this.bytes) yield this.bytes;
    else {
      yield* this.held.splice(0);
      for (let chunk = await this.next(); chunk; chunk = await this.next()) yield chunk;
    }
  }

  /** Frees the stream, read to its end or not, and fails a read that is still waiting for it. */
  close(): void {
    this.isClosed = true;
    if (!this.bytes) this.interrupt?.(closed());
    if (this.data instanceof Readable && !this.data.readableEnded) this.data.destroy();
    Promise.resolve(this.iterator?.return?.()).catch(() => undefined);
  }

  private async next(): Promise<Uint8Array | undefined> {
    if (this.isClosed) throw closed();
    const result = await new Promise<IteratorResult<unknown> | undefined>((resolve, reject) => {
      this.interrupt = reject;
      Promise.resolve(this.iterator?.next()).then(resolve, reject);
    });
    return !result || result.done ? undefined : toBytes(result.value, 'a stream must yield bytes or strings');
  }
}

/** A call that has ended by itself has its own outcome, so only closing the client shows this. */
function closed(): RdcdsError {
  return new RdcdsError('UNAVAILABLE', 'This client is closed.');
}

function toBytes(value: unknown, rule: string): Uint8Array {
  if (isUint8Array(value)) return value;
  if (typeof value === 'string') return Buffer.from(value);
  if (isAnyArrayBuffer(value)) return new Uint8Array(value);
  const kind = value === null ? 'null' : Array.isArray(value) ? 'an array' : typeof value;
  throw new RdcdsError('INVALID_ARGUMENT', `Invalid data: ${rule}, but got ${kind}.`);
}
