import type { Cauchy } from '../scheme/cauchy.js';
import { liveNodes, type NodeSet, range, unconstrained } from '../scheme/nodes.js';
import { blocksDownTo, columnsDownTo, piecesUsed, repeatedRow, updateHeights } from '../scheme/plan.js';
import type { Shape, Staircase } from '../scheme/shape.js';
import { type PlacedBlock, type Program, type ProgramBuilder, rowSlot } from './program.js';

/** One staircase of an update, and the nodes that hold it. */
interface Part {
  readonly staircase: Staircase;
  readonly lowest: number;
  readonly live: readonly number[];
  readonly dropouts: readonly number[];
  readonly firstColumn: number;
}

/** From a message to each live node's coded increment. Blocks outside the plan are zero, and never built. */
export function encodingProgram(
  builder: ProgramBuilder,
  cauchy: Cauchy,
  shape: Shape,
  dropouts: NodeSet,
  secrecy: number,
): Program {
  const heights = updateHeights(shape, dropouts, secrecy);
  const live = liveNodes(shape, dropouts);

  function gather(staircase: Staircase, earlier: readonly PlacedBlock[], later: number, slot: number): void {
    earlier.forEach((block, index) => {
      const from = rowSlot(block, repeatedRow(staircase, index, later));
      builder.add({ kind: 'copy', to: slot + block.firstColumn, from, count: block.width });
    });
  }

  function encodeBlock(part: Part, block: PlacedBlock): void {
    const rows = block.height + secrecy;
    const count = block.width;
    builder.add({ kind: 'noise', to: rowSlot(block, block.height), count: secrecy * count });

    const inputs = range(0, rows).map((row) => rowSlot(block, row));
    const coded = part.live.map(() => builder.allocate(count));
    const nulling = range(rows, part.dropouts.length).map((row) => rowSlot(block, row));
    builder.multiply(
      `${rows} ${part.live} ${part.dropouts}`,
      () => cauchy.encoder(rows, part.live, part.dropouts),
      [...inputs, ...coded, ...nulling],
      count,
    );

    const column = part.firstColumn + block.firstColumn;
    part.live.forEach((node, i) => {
      builder.add({ kind: 'store', slot: coded[i] as number, node, column, count });
    });
  }

  function encodeStaircase(part: Part, fillMessage?: (slot: number) => void): PlacedBlock[] {
    const blocks = builder.place(blocksDownTo(part.staircase, part.lowest), secrecy + part.dropouts.length);
    blocks.forEach((block, index) => {
      if (index === 0) fillMessage?.(block.slot);
      else gather(part.staircase, blocks.slice(0, index), index, block.slot);
      builder.scope(() => encodeBlock(part, block));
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
    const part = {
      staircase: shape.inner,
      lowest: heights.inner,
      live: unconstrained(shape, live),
      dropouts: unconstrained(shape, dropouts),
      firstColumn: shape.staircaseColumns + piece * columnsDownTo(shape.inner, heights.inner),
    };
    builder.scope(() =>
      encodeStaircase(part, (slot) => gather(shape.outer, outer, outer.length + piece, slot)),
    );
  }
  return builder.finish('input');
}
