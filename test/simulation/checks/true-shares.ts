import { addChunk, type Chunk, type FieldName } from '@rdcds/coding';
import type { ObjectRecord } from '@rdcds/protocol';
import type { Commit } from '../../../packages/server/src/catalog/entries.js';
import type { World } from '../world/world.js';
import type { Coding, Codings } from './codings.js';

interface TrueObject {
  field: FieldName;
  secrecy: number;
  increments: { version: number; coding: Coding; shiftStripes: number }[];
}

/** What every share must be: the plain sum of what the commits named, with no folding, disk or repair. */
export class TrueShares {
  private readonly objects = new Map<number, TrueObject>();

  constructor(
    private readonly world: World,
    private readonly codings: Codings,
  ) {}

  /** Call it once for each commit, in order. `record` is the catalog's just after it. */
  committed(commit: Commit, isRefresh: boolean, record: ObjectRecord | undefined): void {
    const { created, field, version, attempt, runs, key } = commit;
    const object = this.objects.get(created) ?? { field, secrecy: Infinity, increments: [] };
    this.objects.set(created, object);
    const codings = Array.from(this.codings.named(attempt, runs), ([coding]) => coding);
    const shiftStripes = (commit.shift ?? 0) * this.world.scenario.layout.segmentStripes;
    for (const coding of codings) object.increments.push({ version, coding, shiftStripes });
    object.secrecy = Math.min(
      isRefresh ? Infinity : object.secrecy,
      ...codings.map(({ secrecy }) => secrecy),
    );
    if (record && record.secrecy > object.secrecy) {
      this.world.fail(
        'secret',
        `${key} is listed at secrecy ${record.secrecy}, but has only ${object.secrecy}`,
      );
    }
  }

  checkServed(node: number, created: number, version: number, served: Chunk): void {
    const expected = { ...served, bytes: new Uint8Array(served.bytes.length) };
    const { field = 'gf256', increments = [] } = this.objects.get(created) ?? {};
    for (const increment of increments) {
      const chunk = increment.version <= version && increment.coding.chunks.get(node);
      if (chunk)
        addChunk(field, expected, { ...chunk, firstStripe: chunk.firstStripe + increment.shiftStripes });
    }
    if (Buffer.compare(expected.bytes, served.bytes) === 0) return;
    this.world.fail(
      'never wrong',
      `node ${node + 1} served a wrong share of object ${created} at version ${version}, from stripe ${served.firstStripe}`,
    );
  }
}
