// A completion names the exact version of each part, so it is refused if a part is sent again just before it. That
// happens when a client retries a part, or when two pushes share an upload. The new part then has the same bytes.
import { hasCode, RdcdsError } from '@rdcds/protocol';
import type { Part, Upload } from '../api/results.js';
import type { Store } from '../api/store.js';

const MAX_TRIES = 10;

type UploadName = Pick<Upload, 'key' | 'uploadId'>;

/** The parts that an upload has now, by number. */
export async function partsOf(store: Store, { key, uploadId }: UploadName): Promise<Map<number, Part>> {
  const parts = new Map<number, Part>();
  for await (const part of store.listParts(key, { uploadId })) parts.set(part.number, part);
  return parts;
}

/**
 * Completes an upload with the newest version of each part. `choose` picks the parts, and throws if one has the wrong
 * bytes. `commit` calls `completeUpload`. Both run again if a chosen part was sent again between them.
 */
export async function completeWithLatestParts<T>(
  store: Store,
  upload: UploadName,
  choose: (stored: Map<number, Part>) => Part[],
  commit: (parts: Part[]) => Promise<T>,
): Promise<T> {
  let parts = choose(await partsOf(store, upload));
  for (let tries = 0; tries < MAX_TRIES; tries++) {
    try {
      return await commit(parts);
    } catch (error) {
      if (!hasCode(error, 'INVALID_ARGUMENT')) throw error;
      const stored = await partsOf(store, upload);
      if (parts.every(({ number, version }) => stored.get(number)?.version === version)) throw error;
      parts = choose(stored);
    }
  }
  throw new RdcdsError('UNAVAILABLE', "The upload's parts keep being replaced.");
}
