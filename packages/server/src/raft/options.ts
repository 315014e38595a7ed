import { MAX_NODES } from '@rdcds/coding/shares';
import { majority } from '@rdcds/protocol';
import type { RaftStorage } from './storage.js';
import type { Membership } from './tally.js';

export interface RaftOptions extends Membership {
  storage: RaftStorage;
  /** The index of the last entry in the state machine. */
  applied: number;
  /** A follower campaigns after between 1 and 1.5 times this much silence from its leader. */
  electionTicks: number;
  /** The longest between two heartbeats. They come twice as often while the log grows. */
  heartbeatTicks: number;
  /** Uniform in [0, 1), and different after every restart. */
  random: () => number;
}

export function checkOptions({ id, nodes, quorum, electionTicks, heartbeatTicks }: RaftOptions): void {
  checkRange('nodes', nodes, 1, MAX_NODES);
  checkRange('id', id, 0, nodes - 1);
  checkRange('quorum', quorum, majority(nodes), nodes);
  checkRange('heartbeatTicks', heartbeatTicks, 1, Math.floor((electionTicks - 1) / 2));
}

function checkRange(name: string, value: number, min: number, max: number): void {
  if (Number.isInteger(value) && value >= min && value <= max) return;
  throw new RangeError(`${name} must be an integer from ${min} to ${max}, got ${value}`);
}
