// What a kernel does. The plain one and the SIMD one must give the same bytes.
import type { Field } from '../field/field.js';
import type { Matrix } from '../field/matrix.js';

/** A kernel keeps the start of its memory to itself. */
export const RESERVED_BYTES = 1024;

/**
 * Applies one matrix to runs of `lanes` lanes. `addresses` gives where the run for each of the
 * matrix's columns starts, then where that for each of its rows goes. No two runs may overlap.
 */
export type Multiply = (addresses: Int32Array, lanes: number) => void;

/** The loops that touch every byte. They work in one memory, which holds nothing between calls. */
export interface Kernel {
  /** The memory, grown to at least `bytes`. Earlier views of it may stop working. */
  reserve(bytes: number): Uint8Array;
  compile(field: Field, matrix: Matrix): Multiply;
  /** Copies `rows` rows of `columns` lanes, so that the columns become the rows. */
  transpose(to: number, from: number, rows: number, columns: number): void;
}
