// A compact object is hidden by a mask, an AES keystream, in place of the scheme's noise, and so takes less room. The
// mask's key comes from one more stripe of random bytes, which is stored with the object under full noise.
import { createCipheriv, createHash } from 'node:crypto';
import { planUpdate, type Shape } from '@rdcds/coding';
import { releaseChunk } from '@rdcds/platform';
import { KIB } from '@rdcds/protocol';

const BLOCK_BYTES = 16;
/** Node's ciphers always return new memory. In slices this small, the allocator reuses it and it stays in the cache. */
const SLICE_BYTES = 96 * KIB;
const NO_DROPOUTS: ReadonlySet<number> = new Set();

/** An object up to this size is stored plain even if compact is asked for, since the key's stripe would outweigh the gain. */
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
