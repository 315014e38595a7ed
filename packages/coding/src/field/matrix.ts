import { invariant } from '../invariant.js';
import type { Field } from './field.js';

export type MatrixRow = readonly bigint[];
export type Matrix = readonly MatrixRow[];

/** `row` times `matrix`, added to `start`. */
export function addProduct(field: Field, start: MatrixRow, row: MatrixRow, matrix: Matrix): MatrixRow {
  return row.reduce((sum, factor, i) => addMultiple(field, sum, factor, matrix[i] as MatrixRow), start);
}

/** The X for which `square` X = `right`, by Gauss-Jordan elimination. */
export function solve(field: Field, square: Matrix, right: Matrix): Matrix {
  invariant(
    square.every((row) => row.length === right.length),
    'a system has as many equations as unknowns',
  );
  let rows: Matrix = square.map((row, i) => [...row, ...(right[i] as MatrixRow)]);
  for (let i = 0; i < square.length; i++) {
    // Every leading part of a Cauchy matrix is invertible, so no pivot is zero and no rows swap.
    const row = rows[i] as MatrixRow;
    const inverse = field.invert(row[i] as bigint);
    const pivot = row.map((entry) => field.multiply(entry, inverse));
    rows = rows.map((other, j) =>
      j === i ? pivot : addMultiple(field, other, field.subtract(0n, other[i] as bigint), pivot),
    );
  }
  return rows.map((row) => row.slice(square.length));
}

export function negate(field: Field, row: MatrixRow): MatrixRow {
  return row.map((entry) => field.subtract(0n, entry));
}

function addMultiple(field: Field, row: MatrixRow, factor: bigint, other: MatrixRow): MatrixRow {
  return row.map((entry, i) => field.add(entry, field.multiply(factor, other[i] as bigint)));
}
