import type { Cauchy } from '../scheme/cauchy.js';
import { type NodeSet, range, unconstrained } from '../scheme/nodes.js';
import {
  blocksDownTo,
  columnsDownTo,
  type Heights,
  piecesUsed,
  type ReadLevel,
  readOutline,
  repeatedRow,
} from '../scheme/plan.js';
import type { Shape, Staircase } from '../scheme/shape.js';
import { type PlacedBlock, type Program, type ProgramBuilder, rowSlot } from './program.js';

/** Which nodes' symbols to solve each kind of staircase from, and whose to compute from the solution. */
export interface Roles {
  readonly sources: readonly number[];
  readonly targets: readonly number[];
}

export interface Decoding {
  readonly heights: Heights;
  /** The rows after each block's data that may be other than zero. */
  readonly depth: number;
  /** The sources beyond those that a column is solved from must agree with the solution. */
  readonly checks: boolean;
  /** Left out to work on the pieces alone. */
  readonly outer?: Roles;
  readonly inner: Roles;
  readonly message: 'output' | 'unused';
}

interface Part extends Roles {
  readonly staircase: Staircase;
  readonly blocks: readonly PlacedBlock[];
  /** Pieces already decoded, each of which has revealed one more row of every block. */
  readonly pieces: number;
  readonly firstColumn: number;
}

/** From the columns of a read's plan to the message, or to what `target` should hold of those columns. */
export function readingProgram(
  builder: ProgramBuilder,
  cauchy: Cauchy,
  shape: Shape,
  dropouts: NodeSet,
  { depth = shape.slack, verify = 0 }: ReadLevel,
  target?: number,
): Program {
  const { heights, sources } = readOutline(shape, dropouts, depth + verify);
  const targets = target === undefined ? [] : [target];
  return decodingProgram(builder, cauchy, shape, {
    heights,
    depth,
    checks: verify > 0,
    outer: { sources: sources.outer, targets },
    inner: { sources: sources.inner, targets: unconstrained(shape, targets) },
    message: target === undefined ? 'output' : 'unused',
  });
}

/** Successive cancellation: the pieces, then the outer staircase, each from its last block to its first. */
export function decodingProgram(
  builder: ProgramBuilder,
  cauchy: Cauchy,
  shape: Shape,
  decoding: Decoding,
): Program {
  const { heights, depth } = decoding;
  const pieces = piecesUsed(shape, heights);

  function reveal(staircase: Staircase, earlier: readonly PlacedBlock[], later: number, slot: number): void {
    earlier.forEach((block, index) => {
      const to = rowSlot(block, repeatedRow(staircase, index, later));
      builder.add({ kind: 'copy', to, from: slot + block.firstColumn, count: block.width });
    });
  }

  function decodeBlock(part: Part, block: PlacedBlock, revealed: number): void {
    const known = range(part.staircase.base, revealed);
    const unknown = range(0, block.height + depth).filter((row) => !known.includes(row));
    const wanted = unknown.filter((row) => row < block.height);
    const sources = part.sources.slice(0, unknown.length);
    const checked = decoding.checks ? part.sources.slice(unknown.length) : [];
    const targets = [...checked, ...part.targets];
    const column = part.firstColumn + block.firstColumn;
    const count = block.width;

    const loaded = sources.map((node) => {
      const slot = builder.allocate(count);
      builder.add({ kind: 'load', slot, node, column, count });
      return slot;
    });
    const coded = targets.map(() => builder.allocate(count));
    builder.multiply(
      `${known} ${unknown} ${sources} ${targets}`,
      () => cauchy.decoder({ known, unknown, wanted: wanted.length }, sources, targets),
      [...loaded, ...[...known, ...wanted].map((row) => rowSlot(block, row)), ...coded],
      count,
    );
    targets.forEach((node, i) => {
      builder.add({
        kind: i < checked.length ? 'check' : 'store',
        slot: coded[i] as number,
        node,
        column,
        count,
      });
    });
  }

  function decodeStaircase(part: Part): void {
    part.blocks.toReversed().forEach((block, decoded) => {
      const index = part.blocks.length - 1 - decoded;
      builder.scope(() => decodeBlock(part, block, decoded + part.pieces));
      reveal(part.staircase, part.blocks.slice(0, index), index, block.slot);
    });
  }

  const outer = builder.place(blocksDownTo(shape.outer, heights.outer), depth);
  for (const piece of range(0, pieces)) {
    builder.scope(() => {
      const blocks = builder.place(blocksDownTo(shape.inner, heights.inner), depth);
      const firstColumn = shape.staircaseColumns + piece * columnsDownTo(shape.inner, heights.inner);
      decodeStaircase({ ...decoding.inner, staircase: shape.inner, blocks, pieces: 0, firstColumn });
      reveal(shape.outer, outer, outer.length + piece, (blocks[0] as PlacedBlock).slot);
    });
  }
  if (decoding.outer) {
    decodeStaircase({ ...decoding.outer, staircase: shape.outer, blocks: outer, pieces, firstColumn: 0 });
  }
  return builder.finish(decoding.message);
}
