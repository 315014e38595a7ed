// Adds and copies parts of shares. This is all the arithmetic that a node does, so it must not import the
// encoder or the decoder.
import { CodingError, requireBytes, requireInteger } from '../error.js';
import { type FieldName, fieldNamed, LANE_BYTES, P31, P61_HIGH, viewOf } from '../field/field.js';
import { addLanes } from '../kernel/add-lanes.js';
import { hasSimd } from '../kernel/wasm.js';
import { type Columns, countColumns } from './columns.js';

/** Below this, copying into and out of WebAssembly's memory costs more than SIMD saves. */
const MIN_SIMD_BYTES = 1024;

type AddViews = (target: DataView, to: number, source: DataView, from: number, length: number) => void;

/** Adds `source` into `target`, element by element. Both must be canonical. */
export function addBytes(field: FieldName, target: Uint8Array, source: Uint8Array): void {
  const { elementBytes } = fieldNamed(field);
  requireBytes('the target', target);
  requireBytes('the source', source, target.length);
  if (target.length % elementBytes !== 0) {
    throw new CodingError(`${field} adds whole ${elementBytes}-byte elements, got ${target.length} bytes`);
  }
  runAdder(field, target, source)(0, 0, target.length);
}

/** A function that adds runs of `source` into `target`, at any alignment. */
function runAdder(
  field: FieldName,
  target: Uint8Array,
  source: Uint8Array,
): (to: number, from: number, length: number) => void {
  const add = ADD_VIEWS[field];
  const targetView = viewOf(target);
  const sourceView = viewOf(source);
  return (to, from, length) => {
    const fast = hasSimd && length >= MIN_SIMD_BYTES ? length - (length % LANE_BYTES) : 0;
    if (fast > 0) addLanes(field, target.subarray(to, to + fast), source.subarray(from, from + fast));
    add(targetView, to + fast, sourceView, from + fast, length - fast);
  };
}

const ADD_VIEWS: Record<FieldName, AddViews> = {
  gf256(target, to, source, from, length): void {
    let i = 0;
    for (; i + 4 <= length; i += 4) {
      target.setInt32(to + i, target.getInt32(to + i, true) ^ source.getInt32(from + i, true), true);
    }
    for (; i < length; i++) target.setUint8(to + i, target.getUint8(to + i) ^ source.getUint8(from + i));
  },

  p31(target, to, source, from, length): void {
    for (let i = 0; i < length; i += 4) {
      const excess = (target.getInt32(to + i, true) - P31 + source.getInt32(from + i, true)) | 0;
      target.setInt32(to + i, excess + ((excess >> 31) & P31), true);
    }
  },

  // The sum reaches p exactly if adding 1 carries into bit 61. Adding that 1 and dropping the bit then subtracts p.
  p61(target, to, source, from, length): void {
    for (let i = 0; i < length; i += 8) {
      const low = target.getUint32(to + i, true) + source.getUint32(from + i, true);
      const high = target.getInt32(to + i + 4, true) + source.getInt32(from + i + 4, true);
      const wraps = (high + Number(low + 1 > 0xffffffff)) >> 29;
      target.setUint32(to + i, low + wraps, true);
      target.setInt32(to + i + 4, (high + Number(low + wraps > 0xffffffff)) & P61_HIGH, true);
    }
  },
};

/** Part of one node's share. For each of its columns in turn, `bytes` has one lane per stripe. */
export interface Chunk {
  firstStripe: number;
  stripes: number;
  columns: Columns;
  bytes: Uint8Array;
}

/** Adds `source` into `target` on the stripes and columns that both have. Both must be canonical. */
export function addChunk(field: FieldName, target: Chunk, source: Chunk): void {
  fieldNamed(field);
  requireChunk(target);
  requireChunk(source);
  forEachOverlap(target, source, runAdder(field, target.bytes, source.bytes));
}

/** Overwrites `target` with `source` on the stripes and columns that both have. */
export function copyChunk(target: Chunk, source: Chunk): void {
  requireChunk(target);
  requireChunk(source);
  forEachOverlap(target, source, (to, from, length) => {
    target.bytes.set(source.bytes.subarray(from, from + length), to);
  });
}

/** Visits the longest runs of bytes that the two chunks have in common. */
function forEachOverlap(
  target: Chunk,
  source: Chunk,
  visit: (to: number, from: number, length: number) => void,
): void {
  const first = Math.max(target.firstStripe, source.firstStripe);
  const stripes = Math.min(target.firstStripe + target.stripes, source.firstStripe + source.stripes) - first;
  if (stripes <= 0) return;

  const visitColumns = (targetIndex: number, sourceIndex: number, count: number): void => {
    const to = (targetIndex * target.stripes + first - target.firstStripe) * LANE_BYTES;
    const from = (sourceIndex * source.stripes + first - source.firstStripe) * LANE_BYTES;
    if (stripes === target.stripes && stripes === source.stripes) {
      visit(to, from, count * stripes * LANE_BYTES);
      return;
    }
    for (let i = 0; i < count; i++) {
      visit(
        to + i * target.stripes * LANE_BYTES,
        from + i * source.stripes * LANE_BYTES,
        stripes * LANE_BYTES,
      );
    }
  };

  let targetIndex = 0;
  for (const [targetStart, targetCount] of target.columns) {
    let sourceIndex = 0;
    for (const [sourceStart, sourceCount] of source.columns) {
      const start = Math.max(targetStart, sourceStart);
      const count = Math.min(targetStart + targetCount, sourceStart + sourceCount) - start;
      if (count > 0)
        visitColumns(targetIndex + start - targetStart, sourceIndex + start - sourceStart, count);
      sourceIndex += sourceCount;
    }
    targetIndex += targetCount;
  }
}

function requireChunk(chunk: Chunk): void {
  requireInteger("a chunk's first stripe", chunk.firstStripe, 0);
  requireInteger("a chunk's stripes", chunk.stripes, 0);
  let end = 0;
  for (const [start, count] of chunk.columns) {
    requireInteger("a run's first column", start, 0);
    requireInteger("a run's length", count, 0);
    if (start < end) throw new CodingError(`a chunk's columns must ascend, but ${start} follows ${end - 1}`);
    end = start + count;
  }
  requireBytes('a chunk', chunk.bytes, countColumns(chunk.columns) * chunk.stripes * LANE_BYTES);
}
