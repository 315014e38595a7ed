import { invariant } from '../invariant.js';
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

/** For one kind of staircase: the nodes to solve it from, and the nodes whose symbols are then computed. */
export interface Roles {
  readonly sources: readonly number[];
  readonly targets: readonly number[];
}

export interface Decoding {
  readonly heights: Heights;
  /** How many rows after each block's data may be other than zero. */
  readonly depth: number;
  /** Whether the sources that are not needed to solve a column are compared with the solution. */
  readonly checks: boolean;
  /** If this is absent, only the pieces (the inner staircases) are decoded. */
  readonly outer?: Roles;
  readonly inner: Roles;
  readonly message: 'output' | 'unused';
}

interface Section extends Roles {
  readonly staircase: Staircase;
  readonly blocks: readonly PlacedBlock[];
  /** How many pieces are decoded already. Each has revealed one more row of every block. */
  readonly pieces: number;
  readonly firstColumn: number;
}

/** Builds the program that turns a read's columns into the message, or into what `target` should hold of them. */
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

/**
 * Builds a program that decodes by successive cancellation: first the pieces, and then the outer staircase. Within
 * each it goes from the last block to the first, since a decoded block reveals one row of every earlier one.
 */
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

  function decodeBlock(section: Section, block: PlacedBlock, revealed: number): void {
    const known = range(section.staircase.base, revealed);
    const unknown = range(0, block.height + depth).filter((row) => !known.includes(row));
    const wanted = unknown.filter((row) => row < block.height);
    const sources = section.sources.slice(0, unknown.length);
    const checked = decoding.checks ? section.sources.slice(unknown.length) : [];
    invariant(sources.length === unknown.length, 'a block is solved from one node for each unknown row');
    invariant(
      !decoding.checks || checked.length > 0,
      'a verified read checks every block against a spare node',
    );
    const targets = [...checked, ...section.targets];
    const column = section.firstColumn + block.firstColumn;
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

  function decodeStaircase(section: Section): void {
    section.blocks.toReversed().forEach((block, decoded) => {
      const index = section.blocks.length - 1 - decoded;
      builder.scope(() => decodeBlock(section, block, decoded + section.pieces));
      reveal(section.staircase, section.blocks.slice(0, index), index, block.slot);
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
