import { multiplyBytes } from '../field/field.js';
import { LANE_BYTES, PLANE_BYTES, PLANES } from '../field/lane.js';
import type { Matrix } from '../field/matrix.js';
import { range } from '../scheme/nodes.js';
import { Frame } from './frame.js';
import { type Code, local, type Source, v128 } from './wasm.js';
import { scheduleXors, type Value } from './xor-schedule.js';

// Larger tiles share more XORs, but spill more of the 16 vector registers. This size measured fastest.
const TILE_ROWS = 4;
const TILE_COLUMNS = 2;

/** A matrix over GF(2^8) as straight-line XORs of bit planes, one lane per turn of the loop. */
export function multiplyPlanes(matrix: Matrix): Source {
  const frame = new Frame(matrix);
  const tiles = groups(frame.outputs, TILE_ROWS).flatMap((rows) =>
    groups(frame.inputs, TILE_COLUMNS).map((columns) => tile(frame, matrix, rows, columns)),
  );
  const locals = Math.max(...tiles.map((each) => each.locals));
  return frame.around(
    tiles.map((each) => each.code),
    LANE_BYTES,
    [locals, v128.type],
  );
}

/** The first tile of a row sets its outputs, and the others add to them. */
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

function groups(count: number, size: number): number[][] {
  return range(0, Math.ceil(count / size)).map((i) => range(i * size, Math.min(size, count - i * size)));
}
