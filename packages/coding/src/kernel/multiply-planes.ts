import { LANE_BYTES, multiplyBytes, PLANE_BYTES, PLANES } from '../field/field.js';
import type { Matrix } from '../field/matrix.js';
import { range } from '../scheme/nodes.js';
import { Frame } from './frame.js';
import { type Code, local, type Source, v128 } from './wasm.js';

/** An input, by its index, or the XOR of two values. Values that several outputs use are one object. */
export type Value = { readonly input: number } | { readonly left: Value; readonly right: Value };

/** One output, as the XOR of its terms. */
export interface Sum {
  readonly output: number;
  readonly terms: readonly Value[];
}

interface Use {
  readonly value: Value;
  /** Bit i is set if output i has this value as a term. */
  outputs: number;
}

/**
 * Finds a short sequence of XORs that applies a bit matrix of up to 32 outputs, in an order that needs few
 * registers. Bit i of `columns[j]` says that output i contains input j.
 */
function scheduleXors(columns: readonly number[], outputs: number): Sum[] {
  const uses = sharePairs(columns, outputs);
  const sums = Array.from({ length: outputs }, (_, output) => ({
    output,
    terms: uses.filter((use) => (use.outputs >>> output) & 1).map((use) => use.value),
  }));
  return cheapestFirst(sums);
}

/** Paar's heuristic: compute once the pair of values that most outputs share, and repeat. */
function sharePairs(columns: readonly number[], outputs: number): Use[] {
  const uses: Use[] = columns.map((column, input) => ({ value: { input }, outputs: column }));
  // A step never creates a pair that is more common than the one it used, so one sweep per count finds all pairs.
  for (let count = outputs; count >= 2; count--) {
    for (const a of uses) {
      if (countBits(a.outputs) < count) continue;
      for (const b of uses) {
        if (b === a) break;
        const both = a.outputs & b.outputs;
        if (countBits(both) < count) continue;
        a.outputs ^= both;
        b.outputs ^= both;
        uses.push({ value: { left: a.value, right: b.value }, outputs: both });
      }
    }
  }
  return uses;
}

/** Orders the outputs so that each needs the fewest new values, which keeps few values in registers at once. */
function cheapestFirst(sums: readonly Sum[]): Sum[] {
  const waiting = sums.map((sum) => ({ sum, missing: new Set(sum.terms.flatMap(withOperands)) }));
  const ordered: Sum[] = [];
  while (waiting.length > 0) {
    const next = waiting.reduce((best, other) => (other.missing.size < best.missing.size ? other : best));
    waiting.splice(waiting.indexOf(next), 1);
    ordered.push(next.sum);
    for (const value of next.missing) for (const other of waiting) other.missing.delete(value);
  }
  return ordered;
}

function withOperands(value: Value): Value[] {
  return 'input' in value ? [value] : [value, ...withOperands(value.left), ...withOperands(value.right)];
}

function countBits(word: number): number {
  let count = 0;
  for (let rest = word; rest !== 0; rest &= rest - 1) count++;
  return count;
}

// Larger tiles share more XORs, but spill more of the 16 vector registers. This size measured fastest.
const TILE_ROWS = 4;
const TILE_COLUMNS = 2;

/** Compiles a matrix over GF(2^8) to straight-line XORs of bit planes. Each turn of the loop handles one lane. */
export function multiplyPlanes(matrix: Matrix): Source {
  const frame = new Frame(matrix);
  const tiles = slices(frame.outputs, TILE_ROWS).flatMap((rows) =>
    slices(frame.inputs, TILE_COLUMNS).map((columns) => tile(frame, matrix, rows, columns)),
  );
  const locals = Math.max(...tiles.map((each) => each.locals));
  return frame.around(
    tiles.map((each) => each.code),
    LANE_BYTES,
    [locals, v128.type],
  );
}

/** Compiles one tile of the matrix. The first tile of a row sets its outputs, and later tiles add to them. */
function tile(
  frame: Frame,
  matrix: Matrix,
  rows: number[],
  columns: number[],
): { code: Code; locals: number } {
  const computed = new Map<Value, number>();

  function push(value: Value): Code {
    const known = computed.get(value);
    if (known !== undefined) return local.get(known);
    const index = frame.firstLocal + computed.size;
    computed.set(value, index);
    if (!('input' in value)) return [push(value.left), push(value.right), v128.xor, local.tee(index)];
    const [column, offset] = locate(columns, value.input);
    return [frame.input(column), v128.load(offset), local.tee(index)];
  }

  const code = scheduleXors(bitMatrix(matrix, rows, columns), rows.length * PLANES).map((sum) => {
    const [row, offset] = locate(rows, sum.output);
    const earlier = columns[0] === 0 ? [] : [[frame.output(row), v128.load(offset)]];
    const [first = v128.zero, ...rest] = [...sum.terms.map(push), ...earlier];
    return [frame.output(row), first, rest.map((term) => [term, v128.xor]), v128.store(offset)];
  });
  return { code, locals: computed.size };
}

/** For each input plane, the output planes that it adds into. Plane b stands for x^b. */
function bitMatrix(matrix: Matrix, rows: number[], columns: number[]): number[] {
  return columns.flatMap((column) =>
    range(0, PLANES).map((plane) =>
      rows.reduce(
        (bits, row, i) => bits | (multiplyBytes(Number(matrix[row]?.[column]), 1 << plane) << (PLANES * i)),
        0,
      ),
    ),
  );
}

function locate(runs: number[], plane: number): [run: number, offset: number] {
  return [runs[Math.floor(plane / PLANES)] as number, (plane % PLANES) * PLANE_BYTES];
}

function slices(count: number, size: number): number[][] {
  return range(0, Math.ceil(count / size)).map((i) => range(i * size, Math.min(size, count - i * size)));
}
