import { type FieldName, MAX_NODES } from '@rdcds/coding/shares';
import {
  commandSchema,
  countSchema,
  type ObjectRecord,
  type Outcome,
  type Run,
  timeSchema,
  type UpkeepStep,
  versionSchema,
} from '@rdcds/protocol';
import * as z from 'zod';
import type { RowForm } from '../storage/rows.js';

export const MAX_READS_PER_REPORT = 8192;

/** A read's time, credential and key, the client's id for it, and the version that was read. */
const readRowSchema = z.tuple([timeSchema, z.string(), z.string(), z.string(), countSchema]);
export type ReadRow = z.infer<typeof readRowSchema>;

/** What the log carries: clients' commands, and the nodes' own. */
export const logCommandSchema = z.discriminatedUnion('type', [
  ...commandSchema.options,
  /** Begins an epoch. It names that epoch, so that a duplicate does not advance time twice. */
  z.object({
    type: z.literal('tick'),
    epoch: countSchema,
    /** From format 3: what the nodes' clocks agree on, and how much of the log each node has on its disk. */
    time: timeSchema.optional(),
    held: z.array(countSchema).max(MAX_NODES).optional(),
  }),
  /** Takes one more step of the expiry rules, beside the one that each tick takes. */
  z.object({ type: z.literal('expire') }),
  /** Says that `node` has durably applied every commit up to the version `index`. */
  z.object({ type: z.literal('confirm'), node: countSchema.max(MAX_NODES - 1), index: versionSchema }),
  /** Adds reads that a node has served to the trail. */
  z.object({
    type: z.literal('reads'),
    node: countSchema.max(MAX_NODES - 1),
    id: countSchema,
    reads: z.array(readRowSchema).max(MAX_READS_PER_REPORT),
  }),
  /** Changes nothing. A recovering node proposes one, and has caught up once it has applied it. */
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
  /** Each node's share version before this commit, which shows a node if it missed one. Empty for a new object. */
  previous: number[];
  /** How many segments to shift the staged chunks by. It is 0 except for a part, which goes to its upload's end. */
  shift: number;
}

/** The result of a command. `outcome` goes to its sender, and the other fields to each node's share store. */
export interface Effects {
  outcome: Outcome;
  commit?: Commit | undefined;
  /** An attempt that can never commit again, so that its remaining staged data may go. */
  finished?: string;
  /** The content ids of objects that were deleted or replaced, or have expired. */
  retired?: number[] | undefined;
  /** Records that were renamed, left a slot, lost a part, or are now the only key of their content. Shares must follow. */
  relocated?: ObjectRecord[] | undefined;
  backup?: BackupOrder;
}

/** Tells each node to make or delete its copy. */
export type BackupOrder = UpkeepStep & { kind: 'backUp' | 'deleteBackup'; time: number };

export const runRowSchema = z.tuple([z.number(), z.number(), z.number(), z.number()]);
export type RunRow = z.infer<typeof runRowSchema>;

export const RUN_FORM: RowForm<Run, RunRow> = {
  schema: runRowSchema,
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
