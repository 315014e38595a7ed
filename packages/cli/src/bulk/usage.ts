// The space of objects, worked out from their sizes and classes. Nodes count only their own totals.
import type { Stat, Status, Store } from '@rdcds/client';
import { createShape, LANE_BYTES, planUpdate, type Shape, type ShapeParameters } from '@rdcds/coding';
import { statusAt, systemCodeOf } from '@rdcds/protocol';

interface Sum {
  prefix: string;
  objects: number;
  bytes: number;
  /** Their shares on all nodes together, as a put with every node up stores them. */
  storedBytes: number;
}

export interface Usage extends Sum {
  uploads: { count: number; bytes: number };
  folders?: Sum[];
}

export async function usageOf(
  store: Store,
  shape: ShapeParameters,
  prefix: string,
  byFolder = false,
): Promise<Usage> {
  const storedBytesOf = await spaceInGroups(store, shape);
  const empty = (name: string): Sum => ({ prefix: name, objects: 0, bytes: 0, storedBytes: 0 });
  const total = empty(prefix);
  const folders: Sum[] = [];
  for await (const object of store.list({ prefix })) {
    const folder = byFolder ? object.key.slice(0, object.key.indexOf('/', prefix.length) + 1) : '';
    if (folder && folders.at(-1)?.prefix !== folder) folders.push(empty(folder));
    for (const sum of [total, ...(folder ? folders.slice(-1) : [])]) {
      sum.objects++;
      sum.bytes += object.size;
      sum.storedBytes += storedBytesOf(object);
    }
  }
  return { ...total, uploads: await uploadsUnder(store, prefix), ...(byFolder && { folders }) };
}

/** `shape` is that of the config's own group. */
async function spaceInGroups(store: Store, shape: ShapeParameters): Promise<(object: Stat) => number> {
  const status = await store.status();
  const spaces = new Map(status.groups?.map((group) => [group.shape, spaceIn(createShape(group.shape))]));
  const own = spaceIn(createShape(shape));
  return (object) => (spaces.get(statusAt<Status>(status, object.key).shape) ?? own)(object);
}

function spaceIn(shape: Shape): (object: Stat) => number {
  const stripeAt = (secrecy: number): number => planUpdate(shape, new Set(), secrecy).symbols * LANE_BYTES;
  const [plainBytes, maskedBytes] = [stripeAt(shape.slack), stripeAt(0)];
  return ({ size, compact, parts = 1 }) => {
    const stripes = Math.ceil(size / shape.stripeBytes);
    // Each compact part has a plain stripe for its key.
    return compact ? stripes * maskedBytes + parts * plainBytes : stripes * plainBytes;
  };
}

async function uploadsUnder(store: Store, prefix: string): Promise<Usage['uploads']> {
  const uploads = { count: 0, bytes: 0 };
  for await (const { key, uploadId } of store.listUploads({ prefix })) {
    try {
      for await (const { size } of store.listParts(key, { uploadId })) uploads.bytes += size;
      uploads.count++;
    } catch (error) {
      if (systemCodeOf(error) !== 'NOT_FOUND') throw error;
    }
  }
  return uploads;
}
