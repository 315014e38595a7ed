// Keeps the large buffers of a transfer away from the garbage collector, by reusing or freeing them.

import { MessageChannel, type MessagePort } from 'node:worker_threads';
import { KIB, MIB } from '@rdcds/protocol';

const MIN_POOLED_BYTES = 64 * KIB;
/**
 * A large allocation starts 16 bytes into a page, and AMD's Zen 3 copies 20 times more slowly to just past
 * its source's place in a page. The kernel's sources start on pages, so skip to the next cache line.
 */
const LEAD_BYTES = 48;

/**
 * Recycles large buffers: mapping fresh memory costs more than coding it.
 * Giving a buffer back is optional, and only safe once no socket or file write can still see it.
 */
export class BufferPool {
  private readonly idle = new Map<number, ArrayBuffer[]>();
  private readonly lent = new WeakSet<ArrayBufferLike>();
  private idleBytes = 0;

  constructor(private readonly maxIdleBytes: number = 32 * MIB) {}

  /** The contents are arbitrary. */
  readonly take = (bytes: number): Buffer => {
    if (bytes < MIN_POOLED_BYTES) return Buffer.allocUnsafe(bytes);
    const capacity = LEAD_BYTES + sizeClass(bytes);
    let memory = this.idle.get(capacity)?.pop();
    if (memory) this.idleBytes -= capacity;
    else memory = Buffer.allocUnsafeSlow(capacity).buffer;
    this.lent.add(memory);
    return Buffer.from(memory, LEAD_BYTES, bytes);
  };

  /** Takes any view of a lent buffer, and ignores memory that is not the pool's. */
  readonly give = ({ buffer }: Uint8Array): void => {
    if (!this.lent.delete(buffer)) return;
    // Start afresh rather than hoard sizes that nobody asks for any more.
    if (this.idleBytes + buffer.byteLength > this.maxIdleBytes) {
      this.idle.clear();
      this.idleBytes = 0;
    }
    const peers = this.idle.get(buffer.byteLength) ?? [];
    peers.push(buffer as ArrayBuffer);
    this.idle.set(buffer.byteLength, peers);
    this.idleBytes += buffer.byteLength;
  };
}

/** Four sizes per doubling, so that at most a fifth of a buffer is waste. */
function sizeClass(bytes: number): number {
  const step = 2 ** (Math.floor(Math.log2(bytes)) - 2);
  return Math.ceil(bytes / step) * step;
}

/** Smaller chunks cost less to collect than to release, and may share their memory. */
const MIN_RELEASED_BYTES = 16 * KIB;

let nowhere: MessagePort | undefined;

/**
 * Frees a chunk of a stream, which must not be used again. Left to the garbage collector, the chunks of
 * a transfer cause a full collection every few dozen megabytes.
 */
export function releaseChunk({ buffer, length }: Uint8Array): void {
  if (length < MIN_RELEASED_BYTES || length !== buffer.byteLength) return;
  // What is transferred to a closed port is freed at once. Node 20 has no `ArrayBuffer.prototype.transfer`.
  if (!nowhere) {
    nowhere = new MessageChannel().port1;
    nowhere.close();
  }
  nowhere.postMessage(null, [buffer as ArrayBuffer]);
}
