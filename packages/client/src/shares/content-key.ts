// The key of one put or part. It comes from one more stripe of random bytes, which is stored with the data under noise.
//
// A compact object is hidden by a mask, an AES keystream, in place of the scheme's noise, and so takes less room. And
// each segment of a large object has a tag, by which a reader checks it without asking spare nodes. A node that alters its
// share can shift the data, the key or the tag. It cannot make them fit each other, since it does not know the key.
import { createCipheriv, createHash, createHmac } from 'node:crypto';
import { planUpdate, type Shape } from '@rdcds/coding';
import { releaseChunk } from '@rdcds/platform';
import { KIB } from '@rdcds/protocol';

const BLOCK_BYTES = 16;
const NONCE_BYTES = 12;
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

export class ContentKey {
  private readonly maskKey: Buffer;
  private readonly tagKey: Buffer;

  /** The whole stripe is random, so that nodes which learn part of it are still far from the key. */
  constructor(keyStripe: Uint8Array) {
    this.maskKey = createHash('sha256').update(keyStripe).digest();
    this.tagKey = createHmac('sha256', 'rdcds tags 1').update(keyStripe).digest();
  }

  /** The tag of the segment with this index, whose bytes are given as they are coded: masked, if the object is compact. */
  tagOf(index: number, bytes: Uint8Array): Buffer {
    const nonce = Buffer.alloc(NONCE_BYTES);
    nonce.writeUInt32BE(index, NONCE_BYTES - 4);
    const gmac = createCipheriv('aes-256-gcm', this.tagKey, nonce).setAAD(bytes);
    gmac.final();
    return gmac.getAuthTag();
  }

  /** Masks or unmasks the bytes that lie at `position`, into new memory. */
  mask(bytes: Uint8Array, position: number): Uint8Array {
    return this.cipherAt(position).update(bytes);
  }

  maskInPlace(bytes: Uint8Array, position: number): void {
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
    const cipher = createCipheriv('aes-256-ctr', this.maskKey, counter);
    cipher.update(counter.subarray(0, position % BLOCK_BYTES));
    return cipher;
  }
}
