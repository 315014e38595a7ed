import { randomBytes } from 'node:crypto';
import { MIB } from '@rdcds/protocol';

/** Random data of any length in little memory. Each block is numbered, so no two are alike. */
export async function* streamOf(bytes: number): AsyncGenerator<Buffer> {
  const block = randomBytes(MIB);
  for (let offset = 0; offset < bytes; offset += block.length) {
    block.writeDoubleBE(offset);
    yield block.subarray(0, Math.min(block.length, bytes - offset));
  }
}
