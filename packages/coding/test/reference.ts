// The scheme a second time, naively: whole matrices of single elements, and no plans, programs or kernels.
import { FIELDS } from '../src/field/field.js';
import { LANE_BYTES } from '../src/index.js';
import { range } from '../src/scheme/nodes.js';

export function elementsPerLane(name) {
  return LANE_BYTES / FIELDS[name].elementBytes;
}

/** Reads the element at `position` of every lane. */
export function getElements(name, bytes, position) {
  const view = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  return range(0, bytes.length / LANE_BYTES).map((lane) => {
    const at = lane * LANE_BYTES;
    if (name === 'p31') return BigInt(view.readUInt32LE(at + 4 * position));
    if (name === 'p61') return view.readBigUInt64LE(at + 8 * position);
    let element = 0;
    for (let bit = 0; bit < 8; bit++)
      element |= ((view[at + 16 * bit + (position >> 3)] >> (position & 7)) & 1) << bit;
    return BigInt(element);
  });
}

export function cauchyEntry(field, shape, node, row) {
  return field.invert(field.subtract(BigInt(node), BigInt(shape.nodes + row)));
}

/** Returns the symbol that `node` stores for each column of `rows`. */
export function codeRows(field, shape, node, rows) {
  const factors = rows.map((_, r) => cauchyEntry(field, shape, node, r));
  return rows[0].map((_, column) =>
    rows.reduce((sum, row, r) => field.add(sum, field.multiply(factors[r], row[column])), 0n),
  );
}

/** Appends a row per dropout, so that every column codes to zero on each of them. */
function appendNullingRows(field, shape, rows, dropouts) {
  const equations = dropouts.map((node) => [
    ...dropouts.map((_, i) => cauchyEntry(field, shape, node, rows.length + i)),
    ...codeRows(field, shape, node, rows).map((sum) => field.subtract(0n, sum)),
  ]);
  for (const i of equations.keys()) {
    const inverse = field.invert(equations[i][i]);
    equations[i] = equations[i].map((entry) => field.multiply(entry, inverse));
    for (const [j, other] of equations.entries()) {
      if (j !== i)
        equations[j] = other.map((entry, k) =>
          field.subtract(entry, field.multiply(other[i], equations[i][k])),
        );
    }
  }
  rows.push(...equations.map((equation) => equation.slice(dropouts.length)));
}

/** Returns every node's whole coded increment, zeros included. It consumes `noise` from the start. */
export function referenceEncode(name, shape, message, dropouts, secrecy, noise) {
  const field = FIELDS[name];
  const zeros = (count) => new Array(count).fill(0n);
  const dataFor = (blocks, base, i) => blocks.flatMap((block, j) => block[base + i - j - 1]);

  function staircase({ top, bottom, base }, first, out, used) {
    const blocks = [];
    for (let height = top; height >= bottom; height--) {
      const data = height === top ? first : dataFor(blocks, base, blocks.length);
      const width = data.length / height;
      const rows = range(0, height).map((row) => data.slice(row * width, (row + 1) * width));
      if (used && height >= Math.min(top, base - out.length - secrecy)) {
        rows.push(...range(0, secrecy).map(() => noise.splice(0, width)));
        appendNullingRows(field, shape, rows, out);
      }
      while (rows.length < height + shape.slack) rows.push(zeros(width));
      blocks.push(rows);
    }
    return blocks;
  }

  const outer = staircase(shape.outer, message, dropouts, true);
  const inner = range(0, shape.pieces).flatMap((piece) =>
    staircase(
      shape.inner,
      dataFor(outer, shape.readThreshold, outer.length + piece),
      dropouts.filter((node) => node >= shape.constrained),
      piece < shape.storageFactor - shape.readThreshold + dropouts.length + secrecy,
    ),
  );
  return range(0, shape.nodes).map((node) =>
    [...outer, ...(node < shape.constrained ? [] : inner)].flatMap((block) =>
      codeRows(field, shape, node, block),
    ),
  );
}
