// Which group owns which keys, and the steps by which a range of them moves. A group raises its versions above
// those of any group that it takes keys from. So of two claims to a key, the one with the higher version is the later.
import * as z from 'zod';
import { contributorsSchema } from './contributors.js';
import { historySchema, lockSchema, receiptHistorySchema } from './history.js';
import {
  countSchema,
  credentialNameSchema,
  digestSchema,
  idSchema,
  keySchema,
  listOf,
  prefixSchema,
} from './validation.js';

export const MAX_GROUPS = 1000;
export const MOVE_WAS_STOPPED =
  'The move was stopped before its end, by another mover or after too long a silence. A group gives up one range at a time: run it again once the other has ended.';
/** The most ranges in one group's table. */
export const MAX_RANGES = 2000;
export const MAX_FENCE_EPOCHS = 100;
/** How long a move lasts without word from its mover. */
export const MOVE_EPOCHS = 150;
export const MAX_MOVED_RECEIPTS = 256;

/** A version from another group. The limit is far below `MAX_VERSION`, since this group's versions continue from it. */
export const foreignVersionSchema = countSchema.max(2 ** 39);
const groupSchema = z.int().min(1).max(MAX_GROUPS);
const hashSchema = z.string().regex(/^[0-9a-f]{64}$/);
const tokenSchema = z.string().regex(/^[\w-]{1,64}$/);

/** A range's boundary has no zero byte, as that would sort among the slot numbers that follow an upload's key. */
export const boundarySchema = prefixSchema.refine((key) => !key.includes('\0'), 'must not have a zero byte');
const keyRange = { from: boundarySchema, until: boundarySchema.nullable() };

/** One range in a group's table, which ends where the next begins. For keys that left, `owner` is where they went. */
export const holdingSchema = z.strictObject({
  from: z.string(),
  owner: groupSchema,
  /** The version of the fence under which `owner` got the range. A higher one marks a later claim. */
  since: countSchema,
  /** The token with which the new owner takes over. The source keeps it until the takeover is known to be done. */
  token: z.string().optional(),
});
export type Holding = z.infer<typeof holdingSchema>;

const outgoingSchema = z.strictObject({
  id: z.string(),
  /** The version at which the move began, which also identifies it. */
  move: countSchema,
  from: z.string(),
  until: z.string().nullable(),
  target: groupSchema,
  lastEpoch: countSchema,
  /** The mover has copied the range's changes up to this version. */
  through: countSchema,
  fence: z.strictObject({ hash: z.string(), version: countSchema, lastEpoch: countSchema }).optional(),
});

const incomingSchema = z.strictObject({
  move: countSchema,
  from: z.string(),
  until: z.string().nullable(),
  source: groupSchema,
  /** The token's hash and the version of the fence under which the target last caught up. */
  expected: z.strictObject({ hash: z.string(), since: countSchema }).optional(),
});

export const ownershipSchema = z.strictObject({
  group: groupSchema,
  /** The id of each cluster that has ever joined. Group n is the nth. */
  members: z.array(z.string()),
  ranges: z.array(holdingSchema).min(1),
  outgoing: outgoingSchema.optional(),
  incoming: z.array(incomingSchema),
});
export type Ownership = z.infer<typeof ownershipSchema>;
export type Outgoing = z.infer<typeof outgoingSchema>;
export type Incoming = z.infer<typeof incomingSchema>;

/**
 * A receipt that moves to another group. For a contribution, `vector` is the `origin` of the vector that it went into.
 */
export const movedReceiptSchema = z.object({
  key: keySchema,
  id: idSchema,
  generated: z.boolean(),
  kind: z.string().max(16),
  version: countSchema,
  size: countSchema,
  secrecy: countSchema,
  vector: countSchema.nullable(),
  by: credentialNameSchema.optional(),
  digest: digestSchema.optional(),
  history: receiptHistorySchema.optional(),
});
export type MovedReceipt = z.infer<typeof movedReceiptSchema>;

/** The fields that a moved copy keeps from its original record, and the move that it belongs to. */
export const movedSchema = z.strictObject({
  move: foreignVersionSchema,
  version: foreignVersionSchema,
  stamp: foreignVersionSchema,
  origin: foreignVersionSchema,
  modified: z.number().min(0).max(8e15),
  contributions: countSchema,
  isClosed: z.boolean(),
  contributors: contributorsSchema.optional(),
  repeats: countSchema.optional(),
  history: historySchema.extend({ id: foreignVersionSchema.min(1) }).optional(),
  lock: lockSchema.optional(),
  writer: credentialNameSchema.optional(),
});
export type Moved = z.infer<typeof movedSchema>;

const move = foreignVersionSchema;
/** These two fields identify a move at its target. */
const incoming = { move, from: boundarySchema };

/** The steps of joining groups and moving ranges. Each is harmless to repeat, however late. */
export const groupStepSchema = z.discriminatedUnion('kind', [
  /** Makes the cluster a group of a store. Any group but the first must be empty, and starts out owning no keys. */
  z.object({
    kind: z.literal('join'),
    group: groupSchema,
    members: listOf(z.string().regex(/^[\w-]{1,64}$/), MAX_GROUPS),
  }),

  // These steps go to the source group.
  /**
   * Begins moving a range out of this group, and cancels any earlier move out of it. From now on the group lists each
   * change to the range in its backlog, so that the mover can copy those objects again.
   */
  z.object({ kind: z.literal('offer'), id: tokenSchema, ...keyRange, target: groupSchema }),
  /** Keeps the move from expiring, and lets the group drop its backlog up to the version `through`. */
  z.object({ kind: z.literal('keep'), move, through: countSchema }),
  z.object({
    kind: z.literal('fence'),
    move,
    hash: hashSchema,
    epochs: z.int().min(1).max(MAX_FENCE_EPOCHS),
  }),
  z.object({ kind: z.literal('handOver'), move, token: tokenSchema, since: countSchema }),
  z.object({ kind: z.literal('withdraw'), move }),
  /** Drops the token, once the target has taken over with it. */
  z.object({ kind: z.literal('release'), token: tokenSchema }),
  /** Deletes a batch of the records whose keys the group neither owns nor is receiving. */
  z.object({ kind: z.literal('free') }),

  // These steps go to the target group.
  z.object({ kind: z.literal('receive'), move, ...keyRange, source: groupSchema }),
  z.object({
    kind: z.literal('remember'),
    ...incoming,
    receipts: listOf(movedReceiptSchema, MAX_MOVED_RECEIPTS),
  }),
  z.object({ kind: z.literal('expect'), ...incoming, hash: hashSchema, since: foreignVersionSchema }),
  z.object({ kind: z.literal('takeOver'), token: tokenSchema }),
  z.object({ kind: z.literal('abandon'), ...incoming }),
]);
export type GroupStep = z.infer<typeof groupStepSchema>;
