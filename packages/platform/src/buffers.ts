// Keeps the large buffers of a transfer away from the garbage collector, by reusing them.

import { KIB, MIB } from '@rdcds/protocol';
import { releaseChunk } from './node-internals.js';

const MIN_POOLED_BYTES = 64 * KIB;
/** Small buffers are cut from slabs of this size. Node's own hold only two small shares, which makes much garbage. */
const SLAB_BYTES = 128 * KIB;
const MAX_SLABBED_BYTES = 8 * KIB;

/**
 * Recycles large buffers, because mapping fresh memory costs more than coding it. Giving a buffer back is optional,
 * and is safe only once no socket or file write still uses it.
 */
export class BufferPool {
  /** The idle buffers of each size. The size that was given back longest ago comes first. */
  private readonly idle = new Map<number, ArrayBuffer[]>();
  private readonly lent = new WeakSet<ArrayBufferLike>();
  private idleBytes = 0;
  private slab = new ArrayBuffer(0);
  private slabUsed = 0;

  constructor(private readonly maxIdleBytes: number = 32 * MIB) {}

  /** Returns a buffer that is not zeroed. */
  readonly take = (bytes: number): Buffer => {
    if (bytes <= MAX_SLABBED_BYTES) return this.cut(bytes);
    if (bytes < MIN_POOLED_BYTES) return Buffer.allocUnsafe(bytes);
    const capacity = sizeClass(bytes);
    let memory = this.idle.get(capacity)?.pop();
    if (memory) this.idleBytes -= capacity;
    else {
      // Much idle memory of the wrong sizes means that the work has changed, so the new buffer takes the place of some.
      this.shrinkTo(Math.max(this.idleBytes - capacity, this.maxIdleBytes / 4));
      memory = Buffer.allocUnsafeSlow(capacity).buffer;
    }
    this.lent.add(memory);
    return Buffer.from(memory, 0, bytes);
  };

  /** Takes back a buffer, given any view of it. Memory that did not come from the pool is ignored. */
  readonly give = ({ buffer }: Uint8Array): void => {
    if (!this.lent.delete(buffer)) return;
    this.shrinkTo(this.maxIdleBytes - buffer.byteLength);
    const peers = this.idle.get(buffer.byteLength) ?? [];
    peers.push(buffer as ArrayBuffer);
    this.idle.delete(buffer.byteLength);
    this.idle.set(buffer.byteLength, peers);
    this.idleBytes += buffer.byteLength;
  };

  /** Frees idle buffers at once. They are old, so the collector would leave them until its next full run. */
  shrinkTo(idleBytes: number): void {
    if (this.idleBytes <= idleBytes) return;
    for (const [capacity, peers] of this.idle) {
      while (peers.length > 0 && this.idleBytes > idleBytes) {
        releaseChunk(new Uint8Array(peers.shift() as ArrayBuffer));
        this.idleBytes -= capacity;
      }
    }
  }

  private cut(bytes: number): Buffer {
    if (this.slabUsed + bytes > this.slab.byteLength) {
      this.slab = Buffer.allocUnsafeSlow(SLAB_BYTES).buffer;
      this.slabUsed = 0;
    }
    const start = this.slabUsed;
    this.slabUsed += (bytes + 15) & ~15;
    return Buffer.from(this.slab, start, bytes);
  }
}

/** Rounds up to one of eight sizes per doubling, so that at most a ninth of a buffer is wasted. */
function sizeClass(bytes: number): number {
  const step = 2 ** (Math.floor(Math.log2(bytes)) - 3);
  return Math.ceil(bytes / step) * step;
}
