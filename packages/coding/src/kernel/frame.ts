import type { Matrix } from '../field/matrix.js';
import { range } from '../scheme/nodes.js';
import { type Code, i32, local, loop, type Source } from './wasm.js';

const LENGTH = 0;
const FIRST_OUTPUT = 1;
const OFFSET = 2;
const FIRST_POINTER = 3;

/**
 * Generates the loop that applies one matrix. The function `f(length, firstOutput)` steps through buffers of
 * `length` bytes. Memory starts with a table of the input buffers' addresses, and those of the outputs follow from
 * byte `firstOutput` of that table.
 */
export class Frame {
  readonly inputs: number;
  readonly outputs: number;
  /** The first local that the loop's body may use. */
  readonly firstLocal: number;

  constructor(matrix: Matrix) {
    this.inputs = matrix[0]?.length ?? 0;
    this.outputs = matrix.length;
    this.firstLocal = FIRST_POINTER + this.inputs + this.outputs;
  }

  /** Pushes the current address in an input run. */
  input(index: number): Code {
    return local.get(FIRST_POINTER + index);
  }

  output(index: number): Code {
    return local.get(FIRST_POINTER + this.inputs + index);
  }

  around(body: Code, stepBytes: number, locals: readonly [count: number, type: number]): Source {
    const tableEntries = [
      ...range(0, this.inputs).map((i) => [i32.const(0), i32.load(4 * i)]),
      ...range(0, this.outputs).map((i) => [local.get(FIRST_OUTPUT), i32.load(4 * i)]),
    ];
    const pointers = tableEntries.map((entry, i) => [
      entry,
      local.get(OFFSET),
      i32.add,
      local.set(FIRST_POINTER + i),
    ]);
    return {
      parameters: 2,
      locals: [[this.firstLocal - OFFSET, i32.type], locals],
      body: loop(OFFSET, LENGTH, stepBytes, [pointers, body]),
    };
  }
}
