// Keeps the large buffers of a transfer away from the garbage collector, by reusing them.

import { KIB, MIB } from '@rdcds/protocol';

const MIN_POOLED_BYTES = 64 * KIB;
/** Node's own slab holds only two small shares, and each new slab burdens the collector. */
const SLAB_BYTES = 128 * KIB;
const MAX_SLABBED_BYTES = 8 * KIB;

/**
 * Recycles large buffers: mapping fresh memory costs more than coding it.
 * Giving a buffer back is optional, and only safe once no socket or file write can still see it.
 */
export class BufferPool {
  private readonly idle = new Map<number, ArrayBuffer[]>();
  private readonly lent = new WeakSet<ArrayBufferLike>();
  private idleBytes = 0;
  private slab = new ArrayBuffer(0);
  private slabUsed = 0;

  constructor(private readonly maxIdleBytes: number = 32 * MIB) {}

  /** The contents are arbitrary. */
  readonly take = (bytes: number): Buffer => {
    if (bytes <= MAX_SLABBED_BYTES) return this.cut(bytes);
    if (bytes < MIN_POOLED_BYTES) return Buffer.allocUnsafe(bytes);
    const capacity = sizeClass(bytes);
    let memory = this.idle.get(capacity)?.pop();
    if (memory) this.idleBytes -= capacity;
    else memory = Buffer.allocUnsafeSlow(capacity).buffer;
    this.lent.add(memory);
    return Buffer.from(memory, 0, bytes);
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

/** Four sizes per doubling, so that at most a fifth of a buffer is waste. */
function sizeClass(bytes: number): number {
  const step = 2 ** (Math.floor(Math.log2(bytes)) - 2);
  return Math.ceil(bytes / step) * step;
}
