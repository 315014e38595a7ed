// Lists the reads and writes that a shape offers, and the plan for each with some nodes out.
import { type NodeSet, type Plan, planRead, planUpdate, type Shape } from '@rdcds/coding';
import { quorumOf } from '@rdcds/protocol';
import { possibleWith } from '../cluster/possible.js';

export interface Operation {
  kind: 'read' | 'write';
  /** The level of verification, or the secrecy. */
  level: number;
  name: string;
  neededNodes: number;
  /** Undefined if it is refused. */
  plan: Plan | undefined;
}

export function range(count: number): number[] {
  return Array.from({ length: count }, (_, index) => index);
}

export function operationsOf(shape: Shape, out: NodeSet): Operation[] {
  const { nodes, readThreshold, slack } = shape;
  const { maxVerify, maxSecrecy } = possibleWith(shape, out);
  const reads = range(nodes - readThreshold + 1).map(
    (level): Operation => ({
      kind: 'read',
      level,
      name: level === 0 ? 'Read' : `Read, verify ${level}`,
      neededNodes: Math.max(readThreshold + level, quorumOf(shape)),
      plan: level <= (maxVerify ?? -1) ? planRead(shape, out, { verify: level }) : undefined,
    }),
  );
  const writes = range(slack + 1).map(
    (level): Operation => ({
      kind: 'write',
      level,
      name: `Write, secrecy ${level}`,
      neededNodes: Math.max(nodes - slack + level, quorumOf(shape)),
      plan: level <= (maxSecrecy ?? -1) ? planUpdate(shape, out, level) : undefined,
    }),
  );
  return [...reads, ...writes];
}
