import type { BufferPool } from '@rdcds/platform';

/** Makes a pool lend dirty buffers of any size, and spoil those that it gets back, so that misuse shows. */
export function makeStrict(pool: BufferPool): BufferPool {
  const lent = new WeakSet<ArrayBufferLike>();
  return Object.assign(pool, {
    take(bytes: number): Buffer {
      const buffer = Buffer.allocUnsafeSlow(bytes).fill(0xa5);
      lent.add(buffer.buffer);
      return buffer;
    },
    give({ buffer }: Uint8Array): void {
      if (lent.delete(buffer)) new Uint8Array(buffer).fill(0x5a);
    },
  });
}
