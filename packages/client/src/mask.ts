// A compact object's bytes are XORed with a keystream, so that they need no noise. Its key is one more stripe.
import { createCipheriv, createHash } from 'node:crypto';
import { planUpdate, type Shape } from '@rdcds/coding';
import { releaseChunk } from '@rdcds/platform';
import { KIB } from '@rdcds/protocol';

const BLOCK_BYTES = 16;
/** A cipher's output is always new memory. This much of it is reused by the allocator, and stays in the cache. */
const SLICE_BYTES = 96 * KIB;
const NO_DROPOUTS: ReadonlySet<number> = new Set();

/** The most bytes that take no more room under full noise than they would masked, with their key. */
export function plainLimitBytes(shape: Shape): number {
  const [bare, noisy] = [
    planUpdate(shape, NO_DROPOUTS, 0).symbols,
    planUpdate(shape, NO_DROPOUTS, shape.slack).symbols,
  ];
  return Math.floor(noisy / (noisy - bare)) * shape.stripeBytes;
}

export class Mask {
  private readonly key: Buffer;

  /** The whole stripe is random, so that nodes which learn part of it are still far from the key. */
  constructor(keyStripe: Uint8Array) {
    this.key = createHash('sha256').update(keyStripe).digest();
  }

  /** Masks or unmasks the bytes that lie at `position`, into new memory. */
  apply(bytes: Uint8Array, position: number): Uint8Array {
    return this.cipherAt(position).update(bytes);
  }

  applyInPlace(bytes: Uint8Array, position: number): void {
    const cipher = this.cipherAt(position);
    for (let at = 0; at < bytes.length; at += SLICE_BYTES) {
      const slice = cipher.update(bytes.subarray(at, at + SLICE_BYTES));
      bytes.set(slice, at);
      releaseChunk(slice);
    }
  }

  private cipherAt(position: number): ReturnType<typeof createCipheriv> {
    const counter = Buffer.alloc(BLOCK_BYTES);
    counter.writeUIntBE(Math.floor(position / BLOCK_BYTES), BLOCK_BYTES - 6, 6);
    const cipher = createCipheriv('aes-256-ctr', this.key, counter);
    cipher.update(counter.subarray(0, position % BLOCK_BYTES));
    return cipher;
  }
}
