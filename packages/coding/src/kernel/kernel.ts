// The interface of a kernel. The plain kernel and the SIMD kernel must give the same bytes.
import type { Field } from '../field/field.js';
import type { Matrix } from '../field/matrix.js';

/** This many bytes at the start of a kernel's memory are reserved for its table of addresses. */
export const RESERVED_BYTES = 1024;

/**
 * Applies one matrix to runs of `lanes` lanes. `addresses` lists the start of each input run, one for each column
 * of the matrix, and then of each output run, one for each row. No two runs may overlap.
 */
export type Multiply = (addresses: Int32Array, lanes: number) => void;

/** The inner loops, which touch every byte. They share one memory, which keeps nothing between calls. */
export interface Kernel {
  /** The memory, grown to at least `bytes`. Earlier views of it may stop working. */
  reserve(bytes: number): Uint8Array;
  compile(field: Field, matrix: Matrix): Multiply;
  /** Copies `rows` rows of `columns` lanes, so that the columns become the rows. */
  transpose(to: number, from: number, rows: number, columns: number): void;
}
