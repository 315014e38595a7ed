// What a cluster can do with some nodes out: the coding's thresholds, and the catalog's quorum.
import type { NodeReport, Status } from '@rdcds/client';
import { createShape, maxSecrecy, maxVerify, type NodeSet, type Shape } from '@rdcds/coding';
import { mayLackShares, quorumOf } from '@rdcds/protocol';

/** Null where no read, or no write, is possible. */
export type Possible = Pick<Status, 'maxSecrecy' | 'maxVerify'>;

const NOTHING: Possible = { maxSecrecy: null, maxVerify: null };

/** Nodes count from 0 here. A full node is out only for writes, and a node that lacks shares only for reads. */
export function possibleWith(
  shape: Shape,
  down: NodeSet,
  { full = [], lacking = [] }: { full?: number[]; lacking?: number[] } = {},
): Possible {
  if (shape.nodes - down.size < quorumOf(shape)) return NOTHING;
  return {
    maxSecrecy: maxSecrecy(shape, new Set([...down, ...full])),
    maxVerify: maxVerify(shape, new Set([...down, ...lacking])),
  };
}

/** What would still be possible if the node that reads, or writes, need most were to fail. */
export function afterOneMoreFailure(status: Status): Possible {
  const indexesOf = (holds: (node: NodeReport) => boolean): number[] =>
    status.nodes.filter(holds).map(({ node }) => node - 1);
  const [full, lacking] = [indexesOf((node) => node.full), indexesOf(mayLackShares)];
  const withoutOneBesides = (useless: number[]): Possible => {
    const useful = indexesOf(({ up }) => up).filter((node) => !useless.includes(node));
    const down = new Set([...indexesOf(({ up }) => !up), ...useful.slice(0, 1)]);
    return possibleWith(createShape(status.shape), down, { full, lacking });
  };
  return {
    maxSecrecy: status.maxSecrecy === null ? null : withoutOneBesides(full).maxSecrecy,
    maxVerify: status.maxVerify === null ? null : withoutOneBesides(lacking).maxVerify,
  };
}
