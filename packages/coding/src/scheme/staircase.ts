import { range } from './nodes.js';
import type { Staircase } from './shape.js';

export interface Block {
  /** Rows of data. Up to `slack` more rows follow them. */
  readonly height: number;
  readonly width: number;
  /** Where it starts within its staircase. */
  readonly firstColumn: number;
}

export function clampHeight(staircase: Staircase, height: number): number {
  return Math.min(staircase.top, Math.max(staircase.bottom, height));
}

/** The columns of all blocks that are at least `height` high. */
export function columnsDownTo(staircase: Staircase, height: number): number {
  return staircase.symbols / clampHeight(staircase, height);
}

export function blocksDownTo(staircase: Staircase, lowest: number): Block[] {
  return range(0, staircase.top - clampHeight(staircase, lowest) + 1).map((index) => {
    const height = staircase.top - index;
    const firstColumn = index === 0 ? 0 : columnsDownTo(staircase, height + 1);
    return { height, firstColumn, width: columnsDownTo(staircase, height) - firstColumn };
  });
}

/** The row of block `earlier` that block `later` repeats. Pieces count on from the last outer block. */
export function repeatedRow(staircase: Staircase, earlier: number, later: number): number {
  return staircase.base + later - earlier - 1;
}
