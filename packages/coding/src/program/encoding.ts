import { invariant } from '../invariant.js';
import type { Cauchy } from '../scheme/cauchy.js';
import { liveNodes, type NodeSet, range, unconstrained } from '../scheme/nodes.js';
import { blocksDownTo, columnsDownTo, piecesUsed, repeatedRow, updateHeights } from '../scheme/plan.js';
import type { Shape, Staircase } from '../scheme/shape.js';
import { type PlacedBlock, type Program, type ProgramBuilder, rowSlot } from './program.js';

/** One staircase of an update, and the nodes that hold it. */
interface Section {
  readonly staircase: Staircase;
  readonly lowest: number;
  readonly live: readonly number[];
  readonly dropouts: readonly number[];
  readonly firstColumn: number;
}

/** Builds the program that turns a message into each live node's increment. Blocks outside the plan stay zero. */
export function encodingProgram(
  builder: ProgramBuilder,
  cauchy: Cauchy,
  shape: Shape,
  dropouts: NodeSet,
  secrecy: number,
): Program {
  invariant(dropouts.size + secrecy <= shape.slack, 'the rows of noise and nulling fit within the slack');
  const heights = updateHeights(shape, dropouts, secrecy);
  const live = liveNodes(shape, dropouts);

  function gather(staircase: Staircase, earlier: readonly PlacedBlock[], later: number, slot: number): void {
    earlier.forEach((block, index) => {
      const from = rowSlot(block, repeatedRow(staircase, index, later));
      builder.add({ kind: 'copy', to: slot + block.firstColumn, from, count: block.width });
    });
  }

  function encodeBlock(section: Section, block: PlacedBlock): void {
    const rows = block.height + secrecy;
    const count = block.width;
    builder.add({ kind: 'noise', to: rowSlot(block, block.height), count: secrecy * count });

    const inputs = range(0, rows).map((row) => rowSlot(block, row));
    const coded = section.live.map(() => builder.allocate(count));
    const nulling = range(rows, section.dropouts.length).map((row) => rowSlot(block, row));
    builder.multiply(
      `${rows} ${section.live} ${section.dropouts}`,
      () => cauchy.encoder(rows, section.live, section.dropouts),
      [...inputs, ...coded, ...nulling],
      count,
    );

    const column = section.firstColumn + block.firstColumn;
    section.live.forEach((node, i) => {
      builder.add({ kind: 'store', slot: coded[i] as number, node, column, count });
    });
  }

  function encodeStaircase(section: Section, fillMessage?: (slot: number) => void): PlacedBlock[] {
    const blocks = builder.place(
      blocksDownTo(section.staircase, section.lowest),
      secrecy + section.dropouts.length,
    );
    blocks.forEach((block, index) => {
      if (index === 0) fillMessage?.(block.slot);
      else gather(section.staircase, blocks.slice(0, index), index, block.slot);
      builder.scope(() => encodeBlock(section, block));
    });
    return blocks;
  }

  const outer = encodeStaircase({
    staircase: shape.outer,
    lowest: heights.outer,
    live,
    dropouts: [...dropouts],
    firstColumn: 0,
  });
  for (const piece of range(0, piecesUsed(shape, heights))) {
    const section = {
      staircase: shape.inner,
      lowest: heights.inner,
      live: unconstrained(shape, live),
      dropouts: unconstrained(shape, dropouts),
      firstColumn: shape.staircaseColumns + piece * columnsDownTo(shape.inner, heights.inner),
    };
    builder.scope(() =>
      encodeStaircase(section, (slot) => gather(shape.outer, outer, outer.length + piece, slot)),
    );
  }
  return builder.finish('input');
}
