import type { Field } from '../field/field.js';
import { addProduct, type Matrix, type MatrixRow, negate, solve } from '../field/matrix.js';
import { range } from './nodes.js';
import type { Shape } from './shape.js';

/** The Cauchy matrix. Node n stores row n of it times each column. Any square submatrix is invertible. */
export class Cauchy {
  private readonly entries: Matrix;

  constructor(
    shape: Shape,
    private readonly field: Field,
  ) {
    const points = range(shape.nodes, shape.outer.top + shape.slack);
    this.entries = range(0, shape.nodes).map((node) =>
      points.map((point) => field.invert(field.subtract(BigInt(node), BigInt(point)))),
    );
  }

  /**
   * Returns the matrix that encodes a column. Its inputs are the column's first `rows` rows. Its outputs are the
   * symbols of the `live` nodes, and then one nulling row for each dropout. Those rows make every dropout's symbol
   * zero.
   */
  encoder(rows: number, live: readonly number[], dropouts: readonly number[]): Matrix {
    const given = range(0, rows);
    const nulling = range(rows, dropouts.length);
    const cancelled = dropouts.map((node) => negate(this.field, this.row(node, given)));
    const solved = solve(this.field, this.submatrix(dropouts, nulling), cancelled);
    const coded = live.map((node) =>
      addProduct(this.field, this.row(node, given), this.row(node, nulling), solved),
    );
    return [...coded, ...solved];
  }

  /**
   * Returns the matrix that decodes a column. Its inputs are the symbols of the `sources`, and then the `known`
   * rows. Its outputs are the first `wanted` of the `unknown` rows, and then the symbols of the `targets`.
   */
  decoder(
    rows: { known: readonly number[]; unknown: readonly number[]; wanted: number },
    sources: readonly number[],
    targets: readonly number[],
  ): Matrix {
    const { known, unknown, wanted } = rows;
    const remainders = sources.map((node) => [
      ...sources.map((other) => (other === node ? 1n : 0n)),
      ...negate(this.field, this.row(node, known)),
    ]);
    const solved = solve(this.field, this.submatrix(sources, unknown), remainders);
    const coded = targets.map((node) => {
      const fromKnown = [...sources.map(() => 0n), ...this.row(node, known)];
      return addProduct(this.field, fromKnown, this.row(node, unknown), solved);
    });
    return [...solved.slice(0, wanted), ...coded];
  }

  private row(node: number, rows: readonly number[]): MatrixRow {
    return rows.map((row) => this.entries[node]?.[row] as bigint);
  }

  private submatrix(nodes: readonly number[], rows: readonly number[]): Matrix {
    return nodes.map((node) => this.row(node, rows));
  }
}
