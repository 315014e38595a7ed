import { FIELDS, type FieldName, LANE_BYTES, PLANE_BYTES, PLANES } from '../field/field.js';
import { range } from '../scheme/nodes.js';
import {
  type Code,
  i32,
  i32x4,
  i64,
  i64x2,
  instantiate,
  local,
  loop,
  type Routine,
  reserve,
  v128,
} from './wasm.js';

/** At this size, a slice of both operands fits in the first-level cache. */
const SLICE_BYTES = 8 * 1024;

const [LENGTH, OFFSET, SUM, PRIME, ONE] = [0, 1, 2, 3, 4];

/** For each field: code that sets up its constants, and code that adds the two vectors on the stack. */
const ADDITIONS: Record<FieldName, { setUp: Code; add: Code }> = {
  gf256: { setUp: [], add: v128.xor },
  // If the sum is below p, subtracting p wraps round to a larger number, so the smaller of the two is the result.
  p31: {
    setUp: [i32.const(Number(FIELDS.p31.order)), i32x4.splat, local.set(PRIME)],
    add: [i32x4.add, local.tee(SUM), local.get(SUM), local.get(PRIME), i32x4.subtract, i32x4.minUnsigned],
  },
  // Where the sum reaches p, adding 1 carries into bit 61, and dropping that bit completes the subtraction.
  p61: {
    setUp: [
      i64.const(FIELDS.p61.order),
      i64x2.splat,
      local.set(PRIME),
      i64.const(1),
      i64x2.splat,
      local.set(ONE),
    ],
    add: [
      [i64x2.add, local.tee(SUM), local.get(ONE), i64x2.add, i32.const(61), i64x2.shiftRight],
      [local.get(SUM), i64x2.add, local.get(PRIME), v128.and],
    ],
  },
};

const routines: Partial<Record<FieldName, Routine>> = {};

/** Adds `source` into `target` with SIMD. Both are the same whole number of lanes. */
export function addLanes(field: FieldName, target: Uint8Array, source: Uint8Array): void {
  routines[field] ??= compile(field);
  const add = routines[field];
  const memory = reserve(2 * SLICE_BYTES);
  for (let start = 0; start < target.length; start += SLICE_BYTES) {
    const length = Math.min(SLICE_BYTES, target.length - start);
    memory.set(target.subarray(start, start + length), 0);
    memory.set(source.subarray(start, start + length), SLICE_BYTES);
    add(length);
    target.set(memory.subarray(0, length), start);
  }
}

function compile(field: FieldName): Routine {
  const { setUp, add } = ADDITIONS[field];
  const addLane = range(0, PLANES).map((plane) => [
    local.get(OFFSET),
    [local.get(OFFSET), v128.load(plane * PLANE_BYTES)],
    [local.get(OFFSET), v128.load(SLICE_BYTES + plane * PLANE_BYTES)],
    [add, v128.store(plane * PLANE_BYTES)],
  ]);
  return instantiate({
    parameters: 1,
    locals: [
      [1, i32.type],
      [3, v128.type],
    ],
    body: [setUp, loop(OFFSET, LENGTH, LANE_BYTES, addLane)],
  });
}
