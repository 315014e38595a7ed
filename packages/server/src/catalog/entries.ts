import type { FieldName } from '@rdcds/coding/shares';
import type { Command, Outcome, Run } from '@rdcds/protocol';

/** What the log carries: clients' commands, and the nodes' own. */
export type LogCommand =
  | Command
  /** Names the epoch that it begins, so that a repeat does not hurry time. */
  | { type: 'tick'; epoch: number }
  /** `node` has durably applied every commit up to `index`. */
  | { type: 'confirm'; node: number; index: number }
  /** Changes nothing: whoever sees its own applied has caught up. */
  | { type: 'mark' };

/** A committed increment, as its participants need to know it. */
export interface Commit {
  key: string;
  attempt: string;
  created: number;
  version: number;
  field: FieldName;
  runs: Run[];
  /** Each node's share version before, by which it notices a gap. */
  previous: number[];
}

/** The result of a command: for its sender, and for each node's share store. */
export interface Effects {
  outcome: Outcome;
  commit?: Commit;
  /** An attempt that can never commit again. */
  finished?: string;
  /** The identity of an object that was deleted or replaced. */
  retired?: number;
}

export function participantsOf(runs: readonly Run[]): Set<number> {
  return new Set(runs.flatMap((run) => run.participants));
}
