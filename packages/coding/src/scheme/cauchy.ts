import type { Field } from '../field/field.js';
import { addProduct, type Matrix, type MatrixRow, negate, solve } from '../field/matrix.js';
import { range } from './nodes.js';
import type { Shape } from './shape.js';

/** Node n stores row n of this matrix times each column. Any square part of it is invertible. */
export class Cauchy {
  private readonly field: Field;
  private readonly entries: Matrix;

  constructor(shape: Shape, field: Field) {
    this.field = field;
    const points = range(shape.nodes, shape.outer.top + shape.slack);
    this.entries = range(0, shape.nodes).map((node) =>
      points.map((point) => field.invert(field.subtract(BigInt(node), BigInt(point)))),
    );
  }

  /**
   * From a column's first `rows` rows to the symbols of the `live` nodes, and then to the further
   * rows, one per dropout, that make the column code to zero on each of them.
   */
  encoder(rows: number, live: readonly number[], dropouts: readonly number[]): Matrix {
    const given = range(0, rows);
    const nulling = range(rows, dropouts.length);
    const cancelled = dropouts.map((node) => negate(this.field, this.row(node, given)));
    const solved = solve(this.field, this.part(dropouts, nulling), cancelled);
    const coded = live.map((node) =>
      addProduct(this.field, this.row(node, given), this.row(node, nulling), solved),
    );
    return [...coded, ...solved];
  }

  /**
   * From the symbols of the `sources` and a column's `known` rows to the first `wanted` of its
   * `unknown` rows, and then to the symbols of the `targets`.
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
    const solved = solve(this.field, this.part(sources, unknown), remainders);
    const coded = targets.map((node) => {
      const fromKnown = [...sources.map(() => 0n), ...this.row(node, known)];
      return addProduct(this.field, fromKnown, this.row(node, unknown), solved);
    });
    return [...solved.slice(0, wanted), ...coded];
  }

  private row(node: number, rows: readonly number[]): MatrixRow {
    return rows.map((row) => this.entries[node]?.[row] as bigint);
  }

  private part(nodes: readonly number[], rows: readonly number[]): Matrix {
    return nodes.map((node) => this.row(node, rows));
  }
}
