import { type Field, LANE_BYTES, multiplyBytes, PLANE_BYTES, PLANES, viewOf } from '../field/field.js';
import type { Matrix } from '../field/matrix.js';
import type { Kernel } from './kernel.js';

let memory = new Uint8Array(0);

/** The definition of what a kernel computes, and the fallback where WebAssembly SIMD is missing. */
export const plainKernel: Kernel = {
  reserve(bytes) {
    if (memory.length < bytes) memory = new Uint8Array(bytes);
    return memory;
  },

  compile(field: Field, matrix: Matrix) {
    const addMultiple = field.name === 'gf256' ? addPlanes : addElements;
    return (addresses, lanes) => {
      const run = (index: number): Uint8Array => {
        const start = addresses[index] as number;
        return memory.subarray(start, start + lanes * LANE_BYTES);
      };
      matrix.forEach((row, i) => {
        const output = run(row.length + i).fill(0);
        for (const [j, factor] of row.entries()) addMultiple(output, factor, run(j), field);
      });
    };
  },

  transpose(to, from, rows, columns) {
    for (let row = 0; row < rows; row++) {
      for (let column = 0; column < columns; column++) {
        const lane = from + (row * columns + column) * LANE_BYTES;
        memory.copyWithin(to + (column * rows + row) * LANE_BYTES, lane, lane + LANE_BYTES);
      }
    }
  },
};

/** Plane b stands for x^b, so it adds into each plane where factor · x^b has a bit. */
function addPlanes(output: Uint8Array, factor: bigint, input: Uint8Array): void {
  const target = new Int32Array(output.buffer, output.byteOffset, output.length / 4);
  const source = new Int32Array(input.buffer, input.byteOffset, input.length / 4);
  const planeWords = PLANE_BYTES / 4;
  for (let from = 0; from < PLANES; from++) {
    const image = multiplyBytes(Number(factor), 1 << from);
    for (let to = 0; to < PLANES; to++) {
      if (((image >> to) & 1) === 0) continue;
      for (let lane = 0; lane < target.length; lane += LANE_BYTES / 4) {
        for (let word = lane; word < lane + planeWords; word++) {
          (target[word + to * planeWords] as number) ^= source[word + from * planeWords] as number;
        }
      }
    }
  }
}

function addElements(output: Uint8Array, factor: bigint, input: Uint8Array, field: Field): void {
  const [target, source] = [viewOf(output), viewOf(input)];
  const wide = field.elementBytes === 8;
  const read = (view: DataView, at: number): bigint =>
    wide ? view.getBigUint64(at, true) : BigInt(view.getUint32(at, true));
  for (let at = 0; at < output.length; at += field.elementBytes) {
    const sum = field.add(read(target, at), field.multiply(factor, read(source, at)));
    if (wide) target.setBigUint64(at, sum, true);
    else target.setUint32(at, Number(sum), true);
  }
}
