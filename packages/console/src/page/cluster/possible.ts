// What a cluster can do with some nodes out: the coding's thresholds, and the catalog's quorum.
import type { Status } from '@rdcds/client';
import { createShape, maxSecrecy, maxVerify, type NodeSet, type Shape } from '@rdcds/coding';
import { quorumOf } from '@rdcds/protocol';

/** Null where no read, or no write, is possible. */
export type Possible = Pick<Status, 'maxSecrecy' | 'maxVerify'>;

const NOTHING: Possible = { maxSecrecy: null, maxVerify: null };

/** Nodes count from 0. One that is full is out only for writes. */
export function possibleWith(shape: Shape, down: NodeSet, full: NodeSet = new Set()): Possible {
  if (shape.nodes - down.size < quorumOf(shape)) return NOTHING;
  return { maxSecrecy: maxSecrecy(shape, new Set([...down, ...full])), maxVerify: maxVerify(shape, down) };
}

/** If the node that would be missed the most were to fail. */
export function afterOneMoreFailure(status: Status): Possible {
  const up = status.nodes.filter((node) => node.up);
  const next = up.find(({ full }) => !full) ?? up[0];
  if (!next || (status.maxSecrecy === null && status.maxVerify === null)) return NOTHING;
  const down = status.nodes.filter((node) => !node.up || node === next);
  const indexes = (nodes: Status['nodes']): NodeSet => new Set(nodes.map(({ node }) => node - 1));
  return possibleWith(createShape(status.shape), indexes(down), indexes(up.filter(({ full }) => full)));
}
