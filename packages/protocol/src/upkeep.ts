// What the catalog keeps so that a store can look after itself: who does which job, how far the keeper has come, and what
// readers have found wrong. Clients that do these jobs keep no state of their own.
import * as z from 'zod';
import { ownerKeySchema, slotSchema } from './address.js';
import { timeSchema } from './history.js';
import { countSchema, idSchema, listOf, versionSchema } from './validation.js';

/** Each of these is done by one client at a time. A claim only saves work: two clients at once would do no harm. */
export const JOBS = ['keep', 'refreshAll', 'balance'] as const;
export type Job = (typeof JOBS)[number];
/** How long a claim lasts without renewal. */
export const CLAIM_EPOCHS = 6;

/** What the keeper does, the most urgent first. */
export const CHORES = ['repair', 'confirm', 'refresh', 'expire', 'scrub'] as const;
export type Chore = (typeof CHORES)[number];

export const MAX_REPORTS_PER_PAGE = 100;

/** It becomes the name of a directory on every node, so it must be harmless on any file system. */
export const backupNameSchema = z
  .string()
  .regex(
    /^[a-z\d]([\w.-]{0,62}[a-z\d])?$/i,
    'must be 1 to 64 letters and digits, with any of - _ . between them',
  );

export const scrubStateSchema = z.strictObject({
  /** The round that is under way. All records up to `after` have been checked. */
  round: z
    .strictObject({
      after: z.strictObject({ key: ownerKeySchema, slot: slotSchema.nullable() }).nullable(),
      checked: countSchema,
      failed: countSchema,
      workedMs: countSchema,
    })
    .nullable(),
  last: z.strictObject({ endedAt: timeSchema, failed: countSchema, workedMs: countSchema }).nullable(),
  /** The last round has left a node out, or a share has been repaired since it began. Damage seldom comes alone. */
  isDueEarly: z.boolean(),
});
export type ScrubState = z.infer<typeof scrubStateSchema>;

export const keeperActivitySchema = z.strictObject({
  chore: z.enum(CHORES).nullable(),
  /** How many objects or shares that chore has left, and how long they will take, where that is known. */
  left: countSchema.nullable(),
  leftMs: countSchema.nullable(),
  /** How many objects it could not mend. Its own log names them, as any role may see the status. */
  failed: countSchema,
});
export type KeeperActivity = z.infer<typeof keeperActivitySchema>;

const progressSchema = z.strictObject({ activity: keeperActivitySchema, scrub: scrubStateSchema });
export type KeeperProgress = z.infer<typeof progressSchema>;

export const upkeepStepSchema = z.discriminatedUnion('kind', [
  /** Takes or renews a claim. It is rejected as a `CONFLICT` while another holder has it. */
  z.object({
    kind: z.literal('claim'),
    job: z.enum(JOBS),
    holder: idSchema,
    /** The holder is done, so the next need not wait for the claim to run out. */
    isLast: z.boolean(),
    progress: progressSchema.optional(),
  }),
  /** Says that the shares of this content disagreed in a read. The keeper checks that before it acts. */
  z.object({ kind: z.literal('report'), key: ownerKeySchema, created: versionSchema }),
  z.object({ kind: z.literal('dismiss'), created: listOf(versionSchema, MAX_REPORTS_PER_PAGE) }),
  /** Marks all shares so far as old, to be refreshed. Each repeat under the same id adds more records to the index. */
  z.object({ kind: z.literal('age'), id: idSchema }),
  /** Each node copies its state as it is at this entry. */
  z.object({ kind: z.literal('backUp'), name: backupNameSchema, id: idSchema }),
  z.object({ kind: z.literal('deleteBackup'), name: backupNameSchema, id: idSchema }),
]);
export type UpkeepStep = z.infer<typeof upkeepStepSchema>;

/** The part of a node's status that is about upkeep. It comes from the catalog, and names no key. */
export const upkeepStatusSchema = z.object({
  /** Null while no keeper has the claim. */
  keeper: keeperActivitySchema.nullable(),
  scrubEndedAt: timeSchema.nullable(),
  reports: countSchema,
  toRefresh: countSchema,
  isRefreshingAll: z.boolean(),
});
export type UpkeepStatus = z.infer<typeof upkeepStatusSchema>;

/** One node's copy, or its try at one. */
export const backupCopySchema = z.object({
  name: z.string(),
  /** That of the step which asked for it. */
  id: z.string(),
  state: z.enum(['whole', 'writing', 'failed']),
  path: z.string(),
  time: timeSchema,
  /** What it takes on the disk so far. */
  bytes: countSchema,
  /** The shares that needed repair at that moment. */
  damaged: countSchema,
  problem: z.string().optional(),
});
export type BackupCopy = z.infer<typeof backupCopySchema>;
