import { BoundedCache } from '../cache.js';
import { CodingError, requireInteger } from '../error.js';
import { type Columns, countColumns, unionColumns } from '../share/columns.js';
import { type NodeSet, nodeMask, range, unconstrained } from './nodes.js';
import type { Shape, Staircase } from './shape.js';

export interface Block {
  /** Rows of data. Up to `slack` more rows follow them. */
  readonly height: number;
  readonly width: number;
  /** Where it starts within its staircase. */
  readonly firstColumn: number;
}

function clampHeight(staircase: Staircase, height: number): number {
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

export interface Plan {
  /** What each node sends or receives. A dropout has none. */
  readonly columns: readonly Columns[];
  /** Symbols moved per stripe, over all nodes. */
  readonly symbols: number;
}

/** How far down each kind of staircase an operation goes. */
export interface Heights {
  readonly outer: number;
  readonly inner: number;
}

const CACHED_PLANS = 256;
const plans = new WeakMap<Shape, BoundedCache<number, Plan>>();

export function canRead(shape: Shape, dropouts: NodeSet): boolean {
  nodeMask(shape, dropouts);
  return shape.nodes - dropouts.size >= shape.readThreshold;
}

/** The highest secrecy that an update can have with `dropouts` out, or null if none is possible. */
export function maxSecrecy(shape: Shape, dropouts: NodeSet): number | null {
  nodeMask(shape, dropouts);
  return dropouts.size <= shape.slack ? shape.slack - dropouts.size : null;
}

/** The cheapest download that still decodes with `dropouts` out (Theorem 1). */
export function planRead(shape: Shape, dropouts: NodeSet): Plan {
  return plansOf(shape).get(-1 - nodeMask(shape, dropouts), () => {
    if (!canRead(shape, dropouts)) {
      throw new CodingError(
        `a read needs ${shape.readThreshold} of ${shape.nodes} nodes, got ${shape.nodes - dropouts.size}`,
      );
    }
    return prefixes(shape, dropouts, readHeights(shape, dropouts));
  });
}

/** The cheapest upload that skips `dropouts` and tells any `secrecy` nodes nothing (Theorem 1). */
export function planUpdate(shape: Shape, dropouts: NodeSet, secrecy: number): Plan {
  requireInteger('secrecy', secrecy, 0, shape.slack);
  return plansOf(shape).get(secrecy * 2 ** 32 + nodeMask(shape, dropouts), () => {
    if (dropouts.size + secrecy > shape.slack) {
      throw new CodingError(
        `an update at secrecy ${secrecy} needs ${shape.nodes - shape.slack + secrecy} of ${shape.nodes} ` +
          `nodes, got ${shape.nodes - dropouts.size}`,
      );
    }
    return prefixes(shape, dropouts, updateHeights(shape, dropouts, secrecy));
  });
}

export function readHeights(shape: Shape, dropouts: NodeSet): Heights {
  return {
    outer: shape.nodes - shape.slack - dropouts.size,
    inner: shape.nodes - shape.readThreshold + 1 - unconstrained(shape, dropouts).length,
  };
}

export function updateHeights(shape: Shape, dropouts: NodeSet, secrecy: number): Heights {
  return {
    outer: shape.outer.base - dropouts.size - secrecy,
    inner: shape.inner.base - unconstrained(shape, dropouts).length - secrecy,
  };
}

/** Each step that the outer staircase lacks below its bottom is made up by one piece. */
export function piecesUsed(shape: Shape, heights: Heights): number {
  return Math.max(0, shape.outer.bottom - heights.outer);
}

function prefixes(shape: Shape, dropouts: NodeSet, heights: Heights): Plan {
  const outer: Columns = [[0, columnsDownTo(shape.outer, heights.outer)]];
  const inner: Columns = range(1, piecesUsed(shape, heights)).map((staircase) => [
    staircase * shape.staircaseColumns,
    columnsDownTo(shape.inner, heights.inner),
  ]);
  const both = unionColumns(outer, inner);
  const columns = range(0, shape.nodes).map((node) => {
    if (dropouts.has(node)) return [];
    return node < shape.constrained ? outer : both;
  });
  // Callers share cached plans, so none may change one.
  for (const part of [columns, ...columns, ...outer, ...both]) Object.freeze(part);
  return Object.freeze({ columns, symbols: columns.reduce((sum, runs) => sum + countColumns(runs), 0) });
}

function plansOf(shape: Shape): BoundedCache<number, Plan> {
  let cache = plans.get(shape);
  if (!cache) {
    cache = new BoundedCache(CACHED_PLANS);
    plans.set(shape, cache);
  }
  return cache;
}
