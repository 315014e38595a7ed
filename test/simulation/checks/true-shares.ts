import {
  addChunk,
  type Chunk,
  type Columns,
  countColumns,
  type FieldName,
  LANE_BYTES,
  unionColumns,
} from '@rdcds/coding';
import type { ObjectRecord } from '@rdcds/protocol';
import type { Catalog } from '../../../packages/server/src/catalog/catalog.js';
import type { Commit } from '../../../packages/server/src/catalog/entries.js';
import { hasSegments } from '../../../packages/server/src/shares/share-index.js';
import type { World } from '../world/world.js';
import type { Coding, Codings } from './codings.js';

interface TrueObject {
  field: FieldName;
  /** By stripe: the lowest among its increments since it was last refreshed, but for masked ones. */
  secrecies: Map<number, number>;
  increments: { version: number; coding: Coding; shiftStripes: number }[];
}

type Extent = Omit<Chunk, 'bytes'>;

/** What every share must be: the plain sum of what the commits named, with no folding, disk or repair. */
export class TrueShares {
  private readonly objects = new Map<number, TrueObject>();

  constructor(
    private readonly world: World,
    private readonly codings: Codings,
  ) {}

  /** Call it once for each commit, in order, with the catalog just after it. */
  committed(commit: Commit, isRefresh: boolean, catalog: Catalog): void {
    const { created, field, version, attempt, runs, key } = commit;
    const object = this.objects.get(created) ?? { field, secrecies: new Map(), increments: [] };
    this.objects.set(created, object);
    const { secrecies } = object;
    const shiftStripes = (commit.shift ?? 0) * this.world.scenario.layout.segmentStripes;
    for (const [coding] of this.codings.named(attempt, runs)) {
      object.increments.push({ version, coding, shiftStripes });
      const [chunk] = coding.chunks.values();
      for (const stripe of coding.isMasked ? [] : stripesOf(chunk, shiftStripes))
        secrecies.set(
          stripe,
          Math.min(coding.secrecy, isRefresh ? Infinity : (secrecies.get(stripe) ?? Infinity)),
        );
    }
    this.checkSecrecy(key, created, isRefresh, catalog);
  }

  /** Call it for a refresh that has no shares too, as that of an upload whose parts were replaced by empty ones. */
  checkSecrecy(key: string, created: number, isRefresh: boolean, catalog: Catalog): void {
    const [record, secrecies] = [catalog.recordOfContent(key, created), this.objects.get(created)?.secrecies];
    if (!record || !secrecies) return;
    const isInUse = this.useOf(catalog, record);
    if (isRefresh) for (const stripe of secrecies.keys()) if (!isInUse(stripe)) secrecies.delete(stripe);
    const secrecy = Math.min(...secrecies.values());
    if (record.secrecy > secrecy)
      this.world.fail('secret', `${key} is listed at secrecy ${record.secrecy}, but has only ${secrecy}`);
  }

  fieldOf(created: number): FieldName {
    return this.objects.get(created)?.field ?? 'gf256';
  }

  at(node: number, created: number, version: number, { firstStripe, stripes, columns }: Extent): Uint8Array {
    const sum = {
      firstStripe,
      stripes,
      columns,
      bytes: new Uint8Array(stripes * countColumns(columns) * LANE_BYTES),
    };
    for (const increment of this.objects.get(created)?.increments ?? []) {
      const chunk = increment.version <= version && increment.coding.chunks.get(node);
      if (chunk)
        addChunk(this.fieldOf(created), sum, {
          ...chunk,
          firstStripe: chunk.firstStripe + increment.shiftStripes,
        });
    }
    return sum.bytes;
  }

  /** The bytes of a node's share that some increment has reached. */
  reachedBytes(node: number, catalog: Catalog, record: ObjectRecord): number {
    const reached = new Map<number, Columns>();
    const isInUse = this.useOf(catalog, record);
    for (const { coding, shiftStripes } of this.objects.get(record.created)?.increments ?? []) {
      const chunk = coding.chunks.get(node);
      for (const stripe of chunk ? stripesOf(chunk, shiftStripes).filter(isInUse) : [])
        reached.set(stripe, unionColumns(reached.get(stripe) ?? [], chunk.columns));
    }
    return [...reached.values()].reduce((sum, columns) => sum + countColumns(columns) * LANE_BYTES, 0);
  }

  checkServed(node: number, created: number, version: number, served: Chunk): void {
    if (Buffer.compare(this.at(node, created, version, served), served.bytes) === 0) return;
    this.world.fail(
      'never wrong',
      `node ${node + 1} served a wrong share of object ${created} at version ${version}, from stripe ${served.firstStripe}`,
    );
  }

  /** The stripes of a part that was replaced or left out are in no object. */
  private useOf(catalog: Catalog, { parts, created }: ObjectRecord): (stripe: number) => boolean {
    if (!parts) return () => true;
    const segments = [...catalog.parts.segments(created), [parts.end, Infinity]];
    return (stripe) => hasSegments({ segments }, this.world.scenario.layout.segmentOf(stripe), 1);
  }
}

function stripesOf({ firstStripe, stripes }: Extent, shift: number): number[] {
  return Array.from({ length: stripes }, (_, index) => firstStripe + shift + index);
}
