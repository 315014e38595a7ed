import { createCipheriv } from 'node:crypto';
import { Noise } from '../src/field/noise.js';
import {
  addChunk,
  Codec,
  copyChunk,
  countColumns,
  createShape,
  LANE_BYTES,
  planRead,
  planUpdate,
  shareColumns,
} from '../src/index.js';
import { range } from '../src/scheme/nodes.js';

export const FIELD_NAMES = ['gf256', 'p31', 'p61'] as const;
export const NONE = new Set<number>();

export function shapeOf(nodes, readThreshold, storageFactor, constrained) {
  return createShape({ nodes, readThreshold, storageFactor, constrained });
}

export const PAPER = shapeOf(7, 5, 6, 2);

/** Every valid shape of up to `maxNodes` nodes, with storage factors up to one more than its nodes. */
export function shapesUpTo(maxNodes) {
  return range(1, maxNodes).flatMap((n) =>
    range(1, n).flatMap((r) =>
      range(1, n + 1).flatMap((k) =>
        range(0, n + 1)
          .filter((s) => (s < k ? s < r : k <= r))
          .map((s) => shapeOf(n, r, k, s)),
      ),
    ),
  );
}

/** Every set of `min` to `max` of the shape's nodes. */
export function nodeSets(shape, min, max) {
  return range(0, 2 ** shape.nodes)
    .map((mask) => new Set(range(0, shape.nodes).filter((node) => (mask >> node) & 1)))
    .filter((set) => set.size >= min && set.size <= max);
}

export function seededBytes(seed) {
  const stream = createCipheriv('aes-128-ctr', Buffer.alloc(16, `${seed}.`), Buffer.alloc(16));
  return (target) => target.set(stream.update(new Uint8Array(target.length)));
}

export function randomElements(field, length, seed) {
  const bytes = new Uint8Array(length);
  new Noise(field, seededBytes(seed)).fill(bytes);
  return bytes;
}

export function sameBytes(a, b) {
  return Buffer.compare(a, b) === 0;
}

/** Nodes in memory, which hold, add and serve shares as real ones do. */
export class Cluster {
  constructor(shape, field, stripes, options = {}) {
    this.shape = shape;
    this.field = field;
    this.stripes = stripes;
    this.codec = new Codec(shape, field, { noise: seededBytes(1), ...options });
    this.chunks = range(0, shape.nodes).map((node) => this.chunk([[0, shareColumns(shape, node)]]));
  }

  get shares() {
    return this.chunks.map((chunk) => chunk.bytes);
  }

  chunk(columns, bytes = new Uint8Array(countColumns(columns) * this.stripes * LANE_BYTES)) {
    return { firstStripe: 0, stripes: this.stripes, columns, bytes };
  }

  update(message, dropouts, secrecy) {
    const { columns } = planUpdate(this.shape, dropouts, secrecy);
    this.codec.encode(message, dropouts, secrecy).forEach((bytes, node) => {
      addChunk(this.field, this.chunks[node], this.chunk(columns[node], bytes));
    });
  }

  download(dropouts, level = {}) {
    return planRead(this.shape, dropouts, level).columns.map((columns, node) => {
      if (columns.length === 0) return undefined;
      const part = this.chunk(columns);
      copyChunk(part, this.chunks[node]);
      return part.bytes;
    });
  }

  read(dropouts, level = {}) {
    return this.codec.decode(this.download(dropouts, level), dropouts, this.stripes, undefined, level);
  }
}
