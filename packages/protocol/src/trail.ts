// The trail says which credential changed or read which key, and when. Each group keeps its own in its catalog.
import * as z from 'zod';
import { DAY_MS, timeSchema } from './history.js';
import { backupNameSchema } from './upkeep.js';
import { clusterIdSchema, countSchema, credentialNameSchema, prefixSchema } from './validation.js';

export const DEFAULT_KEEP_TRAIL_MS = 30 * DAY_MS;
export const MAX_TRAIL_PAGE_ENTRIES = 2000;
/** Stands for a credential in the entries that a bucket's expiry rules cause. */
export const RULES_NAME = '(rules)';
/** Stands for one in the entries that a vector's deadline causes. */
export const DEADLINE_NAME = '(deadline)';

export const TRAIL_ACTIONS = [
  'read',
  'put',
  'write',
  'append',
  'update',
  'delete',
  'expire',
  'rename-from',
  'rename-to',
  'restore',
  'attributes',
  'lock',
  'refresh',
  'abort-upload',
  'create',
  'add',
  'close',
  'move',
  'bucket',
  'delete-bucket',
  'settings',
  'grant',
  'revoke',
  'keep-trail',
  'accept-time',
  'copy-trail',
  'backup',
  'delete-backup',
] as const;
export type TrailAction = (typeof TRAIL_ACTIONS)[number];

const factsSchema = z.strictObject({
  /** The version that the change made or named. */
  versionId: countSchema.optional(),
  /** The delete removed that version, and did not add it as a marker. */
  forGood: z.literal(true).optional(),
  /** The credential that was granted or revoked. */
  credential: credentialNameSchema.optional(),
  /** The name of the backup that was made or deleted. */
  backup: backupNameSchema.optional(),
  /** The cluster in which it happened, if that has been drained and its trail copied here. */
  origin: clusterIdSchema.optional(),
});

/** Its time, credential, action and key. The key is empty for what concerns the whole cluster. */
export const trailRowSchema = z.tuple([
  timeSchema,
  credentialNameSchema,
  z.enum(TRAIL_ACTIONS),
  prefixSchema,
  factsSchema.optional(),
]);
export type TrailRow = z.infer<typeof trailRowSchema>;
export type TrailFacts = z.infer<typeof factsSchema>;
