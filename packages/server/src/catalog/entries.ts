import { type FieldName, MAX_NODES } from '@rdcds/coding/shares';
import {
  commandSchema,
  countSchema,
  type ObjectRecord,
  type Outcome,
  type Run,
  versionSchema,
} from '@rdcds/protocol';
import * as z from 'zod';
import type { RowForm } from '../storage/rows.js';

/** What the log carries: clients' commands, and the nodes' own. */
export const logCommandSchema = z.discriminatedUnion('type', [
  ...commandSchema.options,
  /** Names the epoch that it begins, so that a repeat does not hurry time. */
  z.object({ type: z.literal('tick'), epoch: countSchema }),
  /** `node` has durably applied every commit up to `index`. */
  z.object({ type: z.literal('confirm'), node: countSchema.max(MAX_NODES - 1), index: versionSchema }),
  /** Changes nothing: whoever sees its own applied has caught up. */
  z.object({ type: z.literal('mark') }),
]);

export type LogCommand = z.infer<typeof logCommandSchema>;

/** A committed increment, as its participants need to know it. */
export interface Commit {
  key: string;
  attempt: string;
  created: number;
  version: number;
  field: FieldName;
  runs: Run[];
  /** Each node's share version before, by which it notices a gap. Empty for a new object. */
  previous: number[];
  /** For content that a client of format 1 cannot read: the format that it needs. */
  format?: number;
  /** For a part: how many segments further on than they were staged its chunks belong. */
  shift?: number;
}

/** The result of a command: for its sender, and for each node's share store. */
export interface Effects {
  outcome: Outcome;
  commit?: Commit | undefined;
  /** An attempt that can never commit again. */
  finished?: string;
  /** The content of objects that were deleted or replaced, or have expired. */
  retired?: number[] | undefined;
  /** A record whose content had another address, or has lost a part. */
  moved?: ObjectRecord | undefined;
}

export type RunRow = [segment: number, count: number, round: number, participants: NodeMask];

export const RUN_FORM: RowForm<Run, RunRow> = {
  schema: z.tuple([z.number(), z.number(), z.number(), z.number()]),
  toRow: (run) => [run.segment, run.count, run.round, participantsOf([run])],
  fromRow([segment, count, round, mask]) {
    const participants: number[] = [];
    for (let node = 0, rest = mask; rest !== 0; node++, rest >>>= 1) if (rest & 1) participants.push(node);
    return { segment, count, round, participants };
  },
};

/** A set of nodes, with bit n for node n. */
export type NodeMask = number;

export function participantsOf(runs: readonly Run[]): NodeMask {
  let mask = 0;
  for (const { participants } of runs) for (const node of participants) mask |= 1 << node;
  return mask >>> 0;
}

export function hasNode(mask: NodeMask, node: number): boolean {
  return (mask & (1 << node)) !== 0;
}
