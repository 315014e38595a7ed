// Which group owns which keys, and the steps by which a range of them moves. Versions order all claims to a key,
// since a group's versions pass those of any group that it takes keys from.
import * as z from 'zod';
import { countSchema, idSchema, keySchema, listOf, prefixSchema } from './validation.js';

export const MAX_GROUPS = 1000;
export const MOVE_WAS_STOPPED =
  'The move was stopped before its end, by another mover or after too long a silence. A group gives up one range at a time: run it again once the other has ended.';
/** In one group's table. */
export const MAX_RANGES = 2000;
export const MAX_FENCE_EPOCHS = 100;
/** How long a move lasts without word from its mover. */
export const MOVE_EPOCHS = 150;
export const MAX_MOVED_RECEIPTS = 256;

/** Far below the highest version, since a group's own versions go on from here. */
export const foreignVersionSchema = countSchema.max(2 ** 39);
const groupSchema = z.int().min(1).max(MAX_GROUPS);
const hashSchema = z.string().regex(/^[0-9a-f]{64}$/);
const tokenSchema = z.string().regex(/^[\w-]{1,64}$/);

/** A zero byte would sort among the numbers that follow an upload's key. */
export const boundarySchema = prefixSchema.refine((key) => !key.includes('\0'), 'must not have a zero byte');
const keyRange = { from: boundarySchema, until: boundarySchema.nullable() };

/** It reaches to the next one. Unless it is the group's own, it says where the keys went. */
export const holdingSchema = z.strictObject({
  from: z.string(),
  owner: groupSchema,
  /** Of two claims to a key, that with the higher number is the later. */
  since: countSchema,
  /** Shown to the owner, it finishes the handover. It stays until that is known to be done. */
  token: z.string().optional(),
});
export type Holding = z.infer<typeof holdingSchema>;

const outgoingSchema = z.strictObject({
  id: z.string(),
  /** The version at which it began, which names it. */
  move: countSchema,
  from: z.string(),
  until: z.string().nullable(),
  target: groupSchema,
  lastEpoch: countSchema,
  /** Its mover has seen the changes up to this version. */
  through: countSchema,
  fence: z.strictObject({ hash: z.string(), version: countSchema, lastEpoch: countSchema }).optional(),
});

const incomingSchema = z.strictObject({
  move: countSchema,
  from: z.string(),
  until: z.string().nullable(),
  source: groupSchema,
  /** From the fence under which it last caught up. */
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

/** A remembered id on its way to another group. `vector` is the origin of the vector that it lasts as long as. */
export const movedReceiptSchema = z.object({
  key: keySchema,
  id: idSchema,
  generated: z.boolean(),
  kind: z.string().max(16),
  version: countSchema,
  size: countSchema,
  secrecy: countSchema,
  vector: countSchema.nullable(),
});
export type MovedReceipt = z.infer<typeof movedReceiptSchema>;

/** What a copy keeps of its original. */
export const movedSchema = z.strictObject({
  move: foreignVersionSchema,
  version: foreignVersionSchema,
  stamp: foreignVersionSchema,
  origin: foreignVersionSchema,
  modified: z.number().min(0).max(8e15),
  contributions: countSchema,
  isClosed: z.boolean(),
});
export type Moved = z.infer<typeof movedSchema>;

const move = foreignVersionSchema;
/** The target finds a move by its first key. */
const incoming = { move, from: boundarySchema };

/** Each is harmless to repeat, however late. */
export const groupStepSchema = z.discriminatedUnion('kind', [
  /** A cluster that joins as any but the first member must be empty, and owns nothing. */
  z.object({
    kind: z.literal('join'),
    group: groupSchema,
    members: listOf(z.string().regex(/^[\w-]{1,64}$/), MAX_GROUPS),
  }),

  // At the source
  /** Begins a move, in place of any other. From now on the range's changes are noted for it. */
  z.object({ kind: z.literal('offer'), id: tokenSchema, ...keyRange, target: groupSchema }),
  z.object({ kind: z.literal('keep'), move, through: countSchema }),
  z.object({
    kind: z.literal('fence'),
    move,
    hash: hashSchema,
    epochs: z.int().min(1).max(MAX_FENCE_EPOCHS),
  }),
  z.object({ kind: z.literal('handOver'), move, token: tokenSchema, since: countSchema }),
  z.object({ kind: z.literal('withdraw'), move }),
  /** The target has taken over for this token. */
  z.object({ kind: z.literal('release'), token: tokenSchema }),
  /** Deletes some of the records that are neither owned nor on their way. */
  z.object({ kind: z.literal('free') }),

  // At the target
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
