import { type Chunk, withoutZeros } from '@rdcds/coding/shares';
import { checksumChunk } from '@rdcds/protocol';
import { invariant } from '../invariant.js';
import type { Blob, Blobs } from './blobs.js';
import type { StoredChunk } from './layers.js';

/** A segment is stored in at most this many bands, since each is a blob that a read must fetch. */
export const MAX_BANDS = 16;

export interface CheckedChunk extends Chunk {
  checksums: number[];
}

/** Chunks that are written, but that a crash would still lose. Exactly one of `keep` and `discard` must be called. */
export interface ChunkDrafts {
  /** Whether an inline blob still refers to the caller's bytes, which must then not change until the next flush. */
  borrowsBytes: boolean;
  keep(): StoredChunk[];
  discard(): void;
}

/** Cuts a chunk into bands of stripes that leave out its zeros. */
export function inBands(chunk: CheckedChunk): CheckedChunk[] {
  return withoutZeros(chunk, MAX_BANDS).map((band) =>
    band === chunk ? chunk : { ...band, checksums: checksumChunk(band.bytes, band.stripes) },
  );
}

/** Writes all of the chunks, or none. */
export async function draftChunks(
  blobs: Blobs,
  chunks: readonly CheckedChunk[],
  headroomBytes: number,
): Promise<ChunkDrafts> {
  const written: Blob[] = [];
  try {
    for (const { bytes } of chunks) written.push(await blobs.write(bytes, headroomBytes));
  } catch (error) {
    for (const blob of written) blobs.discard(blob);
    throw error;
  }
  const take = (): Blob[] => {
    invariant(written.length === chunks.length, 'drafts are kept or discarded, and only once');
    return written.splice(0);
  };
  return {
    borrowsBytes: written.some(({ inline }) => inline),
    keep: () =>
      take().map((blob, index) => {
        const { firstStripe, stripes, columns, checksums, bytes } = chunks[index] as CheckedChunk;
        blobs.keep(blob, bytes);
        return { firstStripe, stripes, columns, checksums, blob };
      }),
    discard() {
      for (const blob of take()) blobs.discard(blob);
    },
  };
}
