import { BoundedCache } from '../cache.js';
import { type Field, LANE_BYTES, PLANE_BYTES, PLANES, viewOf } from '../field/field.js';
import type { Matrix } from '../field/matrix.js';
import { range } from '../scheme/nodes.js';
import type { Kernel } from './kernel.js';
import { multiplyPlanes } from './multiply-planes.js';
import { multiplyPrimes } from './multiply-primes.js';
import {
  type Code,
  i32,
  instantiate,
  local,
  loop,
  type Routine,
  reserve,
  type Source,
  v128,
} from './wasm.js';

/** V8's optimiser takes disproportionately long on long functions, so a tall matrix is split into several. */
const ROWS_PER_ROUTINE = 8;
const CACHED_ROUTINES = 512;

const routines = new BoundedCache<string, Routine>(CACHED_ROUTINES);
let transposeRoutine: Routine | undefined;
let memory: Uint8Array | undefined;
let addressTable: DataView;

/** Generates WebAssembly for each matrix, with its entries built into the code. */
export const simdKernel: Kernel = {
  reserve(bytes) {
    const current = reserve(bytes);
    if (current !== memory) addressTable = viewOf(current);
    memory = current;
    return current;
  },

  compile(field, matrix) {
    const inputs = matrix[0]?.length ?? 0;
    const parts = range(0, Math.ceil(matrix.length / ROWS_PER_ROUTINE)).map((part) =>
      routineFor(field, matrix.slice(part * ROWS_PER_ROUTINE, (part + 1) * ROWS_PER_ROUTINE)),
    );
    return (addresses, lanes) => {
      for (let i = 0; i < inputs + matrix.length; i++)
        addressTable.setInt32(4 * i, addresses[i] as number, true);
      for (let part = 0; part < parts.length; part++) {
        (parts[part] as Routine)(lanes * LANE_BYTES, 4 * (inputs + part * ROWS_PER_ROUTINE));
      }
    };
  },

  transpose(to, from, rows, columns) {
    transposeRoutine ??= instantiate(transposition());
    transposeRoutine(to, from, rows * LANE_BYTES, columns * LANE_BYTES);
  },
};

function routineFor(field: Field, matrix: Matrix): Routine {
  return routines.get(`${field.name} ${matrix.join(';')}`, () =>
    instantiate(field.name === 'gf256' ? multiplyPlanes(matrix) : multiplyPrimes(field, matrix)),
  );
}

function transposition(): Source {
  const [to, from, columnBytes, rowBytes, row, column, target] = [0, 1, 2, 3, 4, 5, 6];
  const advance = (pointer: number, by: Code): Code => [local.get(pointer), by, i32.add, local.set(pointer)];
  const copyLane = range(0, PLANES).map((plane) => [
    [local.get(target), local.get(from)],
    [v128.load(plane * PLANE_BYTES), v128.store(plane * PLANE_BYTES)],
  ]);
  const copyRow = [
    [local.get(to), local.get(row), i32.add, local.set(target)],
    loop(column, rowBytes, LANE_BYTES, [
      copyLane,
      advance(from, i32.const(LANE_BYTES)),
      advance(target, local.get(columnBytes)),
    ]),
  ];
  return { parameters: 4, locals: [[3, i32.type]], body: loop(row, columnBytes, LANE_BYTES, copyRow) };
}
