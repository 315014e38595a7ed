import { crc32 } from '@node-rs/crc32';
import { LANE_BYTES } from '@rdcds/coding/shares';

const MIN_BLOCK_BYTES = 4096;

/** A checksum covers a few whole columns, so that a read of some columns need not fetch many others to verify them. */
export function columnsPerChecksum(stripes: number): number {
  return Math.ceil(MIN_BLOCK_BYTES / (stripes * LANE_BYTES));
}

/** The CRC-32 of each block of a chunk. Node's zlib would take over three times as long on blocks of this size. */
export function checksumChunk(bytes: Uint8Array, stripes: number): number[] {
  const blockBytes = columnsPerChecksum(stripes) * stripes * LANE_BYTES;
  const checksums: number[] = [];
  for (let offset = 0; offset < bytes.length; offset += blockBytes) {
    checksums.push(crc32(bytes.subarray(offset, offset + blockBytes)));
  }
  return checksums;
}

export function matchesChecksums(bytes: Uint8Array, stripes: number, expected: readonly number[]): boolean {
  const actual = checksumChunk(bytes, stripes);
  return actual.length === expected.length && actual.every((checksum, block) => checksum === expected[block]);
}
