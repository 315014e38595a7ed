// Adds up the space that objects take, from their sizes and classes, since the nodes count only their own totals.

import { createShape, LANE_BYTES, planUpdate, type Shape } from '@rdcds/coding';
import { hasCode, Layout, SINCE_FORMAT, statusAt, TAG_BYTES } from '@rdcds/protocol';
import type { Version } from '../api/history.js';
import type { Stat, Status } from '../api/results.js';
import type { Store } from '../api/store.js';

interface Sum {
  prefix: string;
  objects: number;
  bytes: number;
  /** Earlier versions and delete markers, if there are any. */
  versions?: { count: number; bytes: number };
  /** The size of the shares of both on all nodes together, if they were put with every node up. */
  storedBytes: number;
}

export interface Usage extends Sum {
  uploads: { count: number; bytes: number };
  folders?: Sum[];
}

export interface UsageCount {
  usage: Usage;
  /** What a quota counts: objects, earlier versions and unfinished uploads, with the bytes that they share taken once. */
  heldBytes: number;
  isComplete: boolean;
}

export async function usageOf(store: Store, prefix: string, byFolder = false): Promise<Usage> {
  return (await countUsage(store, prefix, { byFolder })).usage;
}

/** `shouldStop` is asked before each entry. If it says so, the listing ends and the result is the count so far. */
export async function countUsage(
  store: Store,
  prefix: string,
  { byFolder = false, shouldStop }: { byFolder?: boolean; shouldStop?(): boolean },
): Promise<UsageCount> {
  const status = await store.status();
  const storedBytesOf = spaceInGroups(status);
  const empty = (name: string): Sum => ({ prefix: name, objects: 0, bytes: 0, storedBytes: 0 });
  const total = empty(prefix);
  const folders: Sum[] = [];
  const uploads = { count: 0, bytes: 0 };
  const contents = new Set<string>();
  let distinctBytes = 0;
  const result = (isComplete: boolean): UsageCount => ({
    usage: { ...total, uploads, ...(byFolder && { folders }) },
    heldBytes: distinctBytes + uploads.bytes,
    isComplete,
  });
  const hasHistory = (status.groups ?? [status]).every(
    ({ format }) => (format ?? SINCE_FORMAT.history) >= SINCE_FORMAT.history,
  );
  const entries: AsyncIterable<Stat & Partial<Version>> = hasHistory
    ? store.listVersions({ prefix })
    : store.list({ prefix });
  for await (const entry of entries) {
    if (shouldStop?.()) return result(false);
    const { key, size, isLatest = true, deleteMarker } = entry;
    const folder = byFolder ? key.slice(0, key.indexOf('/', prefix.length) + 1) : '';
    if (folder && folders.at(-1)?.prefix !== folder) folders.push(empty(folder));
    const takesSpace = !deleteMarker && !isCounted(entry, contents);
    const storedBytes = takesSpace ? storedBytesOf(entry) : 0;
    if (takesSpace) distinctBytes += size;
    for (const sum of [total, ...(folder ? folders.slice(-1) : [])]) {
      sum.storedBytes += storedBytes;
      if (isLatest && !deleteMarker) {
        sum.objects++;
        sum.bytes += size;
      } else
        sum.versions = { count: (sum.versions?.count ?? 0) + 1, bytes: (sum.versions?.bytes ?? 0) + size };
    }
  }
  for await (const { key, uploadId } of store.listUploads({ prefix })) {
    if (shouldStop?.()) return result(false);
    try {
      for await (const { size } of store.listParts(key, { uploadId })) uploads.bytes += size;
      uploads.count++;
    } catch (error) {
      if (!hasCode(error, 'NOT_FOUND')) throw error;
    }
  }
  return result(true);
}

/** A rename, a restore or new attributes make a version that shares its bytes, and so its stamp, with another. */
function isCounted(entry: Stat & Partial<Version>, contents: Set<string>): boolean {
  const { versionId = 'null', isLatest = true, stamp, size, computed } = entry;
  // Objects without versioning are not remembered, since a store may have very many.
  if (isLatest && versionId === 'null') return false;
  // Each group has its own stamps, so the size and the hash must match too.
  const content = `${stamp} ${size} ${computed.etag}`;
  if (contents.has(content)) return true;
  contents.add(content);
  return false;
}

function spaceInGroups(status: Status): (object: Stat) => number {
  const spaces = new Map(
    [status, ...(status.groups ?? [])].map((group) => [group, spaceIn(createShape(group.shape))]),
  );
  return (object) => spaces.get(statusAt<Status>(status, object.key))?.(object) ?? 0;
}

function spaceIn(shape: Shape): (object: Stat) => number {
  const stripeAt = (secrecy: number): number => planUpdate(shape, new Set(), secrecy).symbols * LANE_BYTES;
  const [plainBytes, maskedBytes] = [stripeAt(shape.slack), stripeAt(0)];
  const layout = new Layout(shape);
  return ({ size, compact, parts = 1 }) => {
    const stripes = Math.ceil(size / shape.stripeBytes);
    // A part that is compact or large has a plain stripe for its key, and a large one more for its tags.
    const tags = size / parts > layout.smallBytes ? layout.tagsFor(size / parts) : 0;
    const keyStripes = compact || tags > 0 ? 1 + layout.stripesIn(tags * TAG_BYTES) : 0;
    return stripes * (compact ? maskedBytes : plainBytes) + parts * keyStripes * plainBytes;
  };
}
