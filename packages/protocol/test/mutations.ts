import { crc32 } from 'node:zlib';
import fc from 'fast-check';

export const FUZZ = { seed: 20_240_607, numRuns: 1000 };

/** Generates copies of `bytes` with a few bytes changed, and perhaps cut short. */
export function mutationsOf(bytes: Uint8Array): fc.Arbitrary<Buffer> {
  const position = fc.nat(bytes.length - 1);
  const edits = fc.array(fc.tuple(position, fc.nat(255)), { minLength: 1, maxLength: 4 });
  return fc
    .tuple(edits, fc.option(position, { freq: 2 }))
    .map(([changes, length]) => {
      const mutated = Buffer.from(bytes);
      for (const [at, value] of changes) mutated[at] = value;
      return mutated.subarray(0, length ?? bytes.length);
    })
    .filter((mutated) => !mutated.equals(bytes));
}

/** A frame whose checksum passes, so that the parser behind it sees `packed`. */
export function framed(packed: Uint8Array): Buffer {
  const prefix = Buffer.alloc(8);
  prefix.writeUInt32BE(packed.length, 0);
  prefix.writeUInt32BE(crc32(packed), 4);
  return Buffer.concat([prefix, packed]);
}
