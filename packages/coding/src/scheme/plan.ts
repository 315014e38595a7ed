import { BoundedCache } from '../cache.js';
import { CodingError, requireInteger } from '../error.js';
import { invariant } from '../invariant.js';
import { type Columns, countColumns, unionColumns } from '../share/columns.js';
import { liveNodes, type NodeSet, nodeMask, range, unconstrained } from './nodes.js';
import { type Shape, type Staircase, shareColumns } from './shape.js';

export interface Block {
  /** Rows of data. Up to `slack` more rows follow them. */
  readonly height: number;
  readonly width: number;
  /** The column at which the block starts within its staircase. */
  readonly firstColumn: number;
}

function clampHeight(staircase: Staircase, height: number): number {
  return Math.min(staircase.top, Math.max(staircase.bottom, height));
}

/** Counts the columns of all blocks that are at least `height` high. */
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

/** The row of block `earlier` that block `later` repeats. Pieces are numbered as blocks after the last outer one. */
export function repeatedRow(staircase: Staircase, earlier: number, later: number): number {
  return staircase.base + later - earlier - 1;
}

export interface Plan {
  /** The columns that each node sends or receives. A dropout has none, nor has a node that a shallow read can spare. */
  readonly columns: readonly Columns[];
  /** Symbols moved per stripe, over all nodes. */
  readonly symbols: number;
}

/** The height of the lowest block that an operation uses, in each kind of staircase. */
export interface Heights {
  readonly outer: number;
  readonly inner: number;
}

/** A read's plan depends on how many spare rows the writers used (the depth), and on how many shares may be wrong. */
export interface ReadLevel {
  /** w: the greatest dropouts plus secrecy among the changes in the shares. Default: the shape's slack. */
  readonly depth?: number | undefined;
  /** t: the result is never wrong if at most this many shares are wrong. Default: 0. */
  readonly verify?: number | undefined;
}

/** The nodes that take part in each kind of staircase. */
export interface Holders {
  readonly outer: readonly number[];
  readonly inner: readonly number[];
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

/** The highest level at which a read can be verified with `dropouts` out, or null if none is possible. */
export function maxVerify(shape: Shape, dropouts: NodeSet): number | null {
  return canRead(shape, dropouts) ? shape.nodes - shape.readThreshold - dropouts.size : null;
}

/** The cheapest download that still decodes with `dropouts` out. By default it is that of Theorem 1. */
export function planRead(shape: Shape, dropouts: NodeSet, level: ReadLevel = {}): Plan {
  const { depth = shape.slack, verify = 0 } = level;
  requireInteger('depth', depth, 0, shape.slack);
  requireInteger('verify', verify, 0, shape.nodes - shape.readThreshold);
  const name = -1 - nodeMask(shape, dropouts) - (depth * shape.nodes + verify) * 2 ** 32;
  return plansOf(shape).get(name, () => {
    const [needed, live] = [shape.readThreshold + verify, shape.nodes - dropouts.size];
    if (live < needed) {
      const read = verify > 0 ? `a read at level ${verify}` : 'a read';
      throw new CodingError(`${read} needs ${needed} of ${shape.nodes} nodes, got ${live}`);
    }
    const { heights, sources } = readOutline(shape, dropouts, depth + verify);
    return prefixes(shape, sources, heights);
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
    const live = liveNodes(shape, dropouts);
    const holders = { outer: live, inner: unconstrained(shape, live) };
    return prefixes(shape, holders, updateHeights(shape, dropouts, secrecy));
  });
}

/**
 * Chooses the nodes and heights of a read. Each column needs `spareRows` more nodes than it has unknown rows of
 * data: one for each row of noise or nulling, and one for each check. Nodes beyond what the tallest block needs are
 * left out.
 */
export function readOutline(
  shape: Shape,
  dropouts: NodeSet,
  spareRows: number,
): { heights: Heights; sources: Holders } {
  const live = liveNodes(shape, dropouts);
  const outer = live.slice(0, shape.outer.top + spareRows);
  const inner = unconstrained(shape, live).slice(0, shape.inner.top + spareRows);
  return {
    heights: { outer: outer.length - spareRows, inner: inner.length - spareRows },
    sources: { outer, inner },
  };
}

export function updateHeights(shape: Shape, dropouts: NodeSet, secrecy: number): Heights {
  return {
    outer: shape.outer.base - dropouts.size - secrecy,
    inner: shape.inner.base - unconstrained(shape, dropouts).length - secrecy,
  };
}

/** Counts the pieces that an operation uses: one for each row by which it goes below the outer staircase's bottom. */
export function piecesUsed(shape: Shape, heights: Heights): number {
  return Math.max(0, shape.outer.bottom - heights.outer);
}

/**
 * Returns the columns of the blocks that are at least as high as `heights` says. `outer` lists those of the outer
 * staircase. `both` also lists those of the inner staircases (the pieces) in use. See docs/design/scheme.md.
 */
export function prefixColumns(shape: Shape, heights: Heights): { outer: Columns; both: Columns } {
  const outer: Columns = [[0, columnsDownTo(shape.outer, heights.outer)]];
  const inner: Columns = range(1, piecesUsed(shape, heights)).map((staircase) => [
    staircase * shape.staircaseColumns,
    columnsDownTo(shape.inner, heights.inner),
  ]);
  return { outer, both: unionColumns(outer, inner) };
}

function prefixes(shape: Shape, holders: Holders, heights: Heights): Plan {
  const { outer, both } = prefixColumns(shape, heights);
  const columns = range(0, shape.nodes).map((node) => {
    if (!holders.outer.includes(node)) return [];
    return holders.inner.includes(node) ? both : outer;
  });
  invariant(
    columns.every((runs, node) => runs.every(([start, count]) => start + count <= shareColumns(shape, node))),
    "a plan names only columns of each node's own share",
  );
  // A cached plan is shared by all callers, so it is frozen.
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
