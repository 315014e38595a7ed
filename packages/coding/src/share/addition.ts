import { CodingError, requireBytes } from '../error.js';
import { P31, P61_HIGH } from '../field/canonical.js';
import { type FieldName, fieldNamed } from '../field/field.js';
import { LANE_BYTES, viewOf } from '../field/lane.js';
import { addLanes } from '../kernel/add-lanes.js';
import { hasSimd } from '../kernel/wasm.js';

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
export function runAdder(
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

  // The sum reaches p exactly if adding 1 carries into bit 61. Then that 1 stays, and the bit is dropped.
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
