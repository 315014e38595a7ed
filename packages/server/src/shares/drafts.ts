import { type Chunk, withoutZeros } from '@rdcds/coding/shares';
import { checksumChunk, SINCE_FORMAT } from '@rdcds/protocol';
import type { NodeContext } from '../context.js';
import type { Blobs, Draft } from './blobs.js';
import type { StoredChunk } from './layers.js';

/** A segment is kept in at most this many bands, since a read opens each. */
export const MAX_BANDS = 16;

export interface CheckedChunk extends Chunk {
  checksums: number[];
}

/** Written, but lost in a crash until it is kept. Exactly one of the two must be called. */
export interface ChunkDrafts {
  /** Some of it is to be written from the caller's bytes, with the next flush. */
  borrowsBytes: boolean;
  keep(): StoredChunk[];
  discard(): void;
}

/** Cuts a chunk into bands of stripes that leave out its zeros, if the cluster's format has them. */
export function inBands({ catalog }: NodeContext, chunk: CheckedChunk): CheckedChunk[] {
  if (catalog.format < SINCE_FORMAT.bands) return [chunk];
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
  const drafts: Draft[] = [];
  const discard = (): void => {
    for (const draft of drafts) draft.discard();
  };
  try {
    for (const { bytes } of chunks) drafts.push(await blobs.write(bytes, headroomBytes));
  } catch (error) {
    discard();
    throw error;
  }
  return {
    borrowsBytes: drafts.some(({ isInline }) => isInline),
    keep: () =>
      chunks.map(({ firstStripe, stripes, columns, checksums }, index) => {
        return { firstStripe, stripes, columns, checksums, blob: (drafts[index] as Draft).keep() };
      }),
    discard,
  };
}
