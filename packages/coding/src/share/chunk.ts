import { CodingError, requireBytes, requireInteger } from '../error.js';
import { type FieldName, fieldNamed } from '../field/field.js';
import { LANE_BYTES } from '../field/lane.js';
import { runAdder } from './addition.js';
import { type Columns, countColumns } from './columns.js';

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
