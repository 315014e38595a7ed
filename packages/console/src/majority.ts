// The planner and the command share this. It is an entry of its own, so that the command need not load the server.
import type { Shape } from '@rdcds/coding/shares';
import { quorumOf } from '@rdcds/protocol';

/** Whether the catalog's majority asks for more nodes than the coding does for some operation. */
export function isBoundByMajority(shape: Shape): boolean {
  return Math.min(shape.readThreshold, shape.nodes - shape.slack) < quorumOf(shape);
}
