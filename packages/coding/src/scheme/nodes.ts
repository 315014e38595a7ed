import { CodingError, describe, requireInteger } from '../error.js';
import type { Shape } from './shape.js';

/** Nodes count from 0. */
export type NodeSet = ReadonlySet<number>;

/** Validates a set of nodes, and returns it as a bit mask for use as a cache key. */
export function nodeMask(shape: Shape, nodes: NodeSet): number {
  if (!(nodes instanceof Set))
    throw new CodingError(`dropouts must be a Set of nodes, got ${describe(nodes)}`);
  let mask = 0;
  for (const node of nodes) {
    requireInteger('a node', node, 0, shape.nodes - 1);
    mask |= 1 << node;
  }
  return mask >>> 0;
}

export function liveNodes(shape: Shape, dropouts: NodeSet): number[] {
  return range(0, shape.nodes).filter((node) => !dropouts.has(node));
}

export function unconstrained(shape: Shape, nodes: Iterable<number>): number[] {
  return [...nodes].filter((node) => node >= shape.constrained);
}

export function range(start: number, count: number): number[] {
  return Array.from({ length: count }, (_, i) => start + i);
}
