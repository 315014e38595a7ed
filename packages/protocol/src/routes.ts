import { MAX_NODES } from '@rdcds/coding/shares';
import * as z from 'zod';
import { isValidAddress, ownerKeySchema, slotSchema, spaceSchema } from './address.js';
import {
  commandSchema,
  outcomeSchema,
  receiptSchema,
  rejectionSchema,
  settingsEntrySchema,
} from './commands.js';
import { signedListSchema } from './credentials.js';
import { formatSchema } from './formats.js';
import { bucketSettingsSchema, timeSchema } from './history.js';
import { MAX_PAGE_ENTRIES, MAX_PARTS } from './limits.js';
import { movedReceiptSchema, ownershipSchema } from './ownership.js';
import { fieldSchema, partSchema, recordSchema } from './record.js';
import { ROLES } from './roles.js';
import { trailRowSchema } from './trail.js';
import { backupCopySchema, upkeepStatusSchema } from './upkeep.js';
import {
  attemptSchema,
  countSchema,
  credentialNameSchema,
  digestSchema,
  idSchema,
  keySchema,
  listOf,
  prefixSchema,
  versionSchema,
} from './validation.js';

export const ROUTE_PREFIX = '/v1/';

const columns = listOf(z.tuple([countSchema, z.int().min(1)]).readonly()).readonly();
const checksums = listOf(z.uint32());
const stripeRange = { firstStripe: countSchema, stripes: z.int().min(1) };
const limit = z.int().min(1).max(MAX_PAGE_ENTRIES);
/** One node's share of an object at a version: `shareVersion` is that node's entry in the record. */
const share = {
  key: ownerKeySchema,
  created: versionSchema,
  version: versionSchema,
  shareVersion: versionSchema,
};
/** The largest object has 2²⁰ segments of data, and one for its key. */
const segmentNumber = countSchema.max(2 ** 20 + 1);
const nothing = z.null();

const nodeStatusSchema = z.object({
  usedBytes: countSchema,
  stagedBytes: countSchema,
  quotaBytes: countSchema.nullable(),
  /** It has no room for even the smallest change. */
  full: z.boolean(),
  damaged: countSchema,
  /** Damaged shares of open sums, which `damaged` leaves out. They can be repaired once their sums are closed. */
  waiting: countSchema.optional(),
  /** It lost or restored its disk, or took a snapshot, and does not know all of its damage yet. */
  recovering: z.boolean(),
  isLeader: z.boolean(),
  applied: countSchema,
  objects: countSchema,
  belowFullSecrecy: countSchema,
  /** The earlier versions and delete markers that it keeps. */
  versions: countSchema.optional(),
  /** The time that locks and expiry go by. If `jumpedTo` is set, it stands still until an admin accepts that. */
  time: timeSchema.optional(),
  jumpedTo: timeSchema.optional(),
  upkeep: upkeepStatusSchema.optional(),
  /** The caller's own credential. A node of release 0.2 does not send it. */
  caller: z.object({ name: z.string(), role: z.enum(ROLES), prefixes: z.array(z.string()) }).optional(),
  details: z.object({
    release: z.string(),
    /** The format of the node's data directory. */
    format: formatSchema,
    /** Why it is not a full member, if it is not. */
    problem: z.string().nullable(),
    leaderlessMs: countSchema,
    /** What its disk has left, beyond the reserve. */
    freeBytes: countSchema.optional(),
  }),
});

/** Every route that a client calls, as `POST /v1/<name>`: the shape of a call and of its answer. */
export const ROUTES = {
  ping: { call: nothing, answer: nothing },
  status: { call: nothing, answer: nodeStatusSchema },
  /** Linearizable. With an `id`, also the receipt of the change that had it. */
  lookup: {
    call: z
      .object({
        key: ownerKeySchema,
        id: idSchema.nullable(),
        /** The receipt comes only if it is for this data. */
        digest: digestSchema.nullish(),
        /** It is refused unless the cluster is at this format. */
        format: formatSchema.nullish(),
        slot: slotSchema.nullish(),
        /** In place of a slot: whichever record of this key has that content. */
        created: versionSchema.nullish(),
        /** In place of a slot: this version of the key, whether or not it is the latest. */
        versionId: versionSchema.nullish(),
        /** The record comes with the extents of the parts within these bytes. */
        range: z.tuple([countSchema, countSchema]).nullish(),
      })
      .refine((call) => typeof call.created === 'number' || isValidAddress(call), {
        path: ['key'],
        error: 'must not be empty, and must fit its slot',
      }),
    answer: z.object({
      record: recordSchema.nullable(),
      receipt: receiptSchema.nullable(),
      /** In place of the receipt, if the id was used by another credential or for other data. */
      rejection: rejectionSchema.optional(),
      /** For a bucket's slot: its settings, if it has any. */
      settings: bucketSettingsSchema.optional(),
    }),
  },
  list: {
    call: z.object({
      prefix: prefixSchema,
      after: prefixSchema,
      limit,
      delimiter: prefixSchema.nullish(),
      /**
       * Lists sealing keys, buckets or uploads in place of users' objects. Several of them can share a key, so those
       * with the key `after` are listed too, if their slot's number is above `afterNumber`.
       */
      space: spaceSchema.nullish(),
      afterNumber: versionSchema.nullish(),
      /** In the space `version`: each key's current object comes too, before its earlier versions. */
      withCurrent: z.boolean().nullish(),
      /** No key before this one is listed. */
      from: prefixSchema.nullish(),
      /** Lists all that this group holds, whether it owns it or not. */
      local: z.boolean().nullish(),
    }),
    /** An entry that is a string is a common prefix. */
    answer: z.object({
      entries: z.array(z.union([recordSchema, z.string()])),
      more: z.boolean(),
      /** The listing goes on from this key, which another group owns. */
      next: z.string().optional(),
    }),
  },
  /** Lists the parts of an upload or object by number. The answer is null if the key no longer has that content. */
  parts: {
    call: z.object({
      key: keySchema,
      created: versionSchema,
      after: versionSchema,
      limit,
      local: z.boolean().nullish(),
    }),
    answer: z.object({ parts: z.array(partSchema), isComplete: z.boolean() }).nullable(),
  },
  /** Linearizable. Null in a cluster that has joined no other. */
  ranges: {
    call: nothing,
    answer: z.object({ ownership: ownershipSchema.nullable(), version: countSchema }),
  },
  /** What has changed in the range of a move after a version, in order. Null if the move is over. */
  backlog: {
    call: z.object({
      move: versionSchema,
      after: versionSchema,
      /** It keeps the page the same on every node, while changes go on. */
      through: versionSchema,
    }),
    answer: z
      .array(
        z.object({
          version: countSchema,
          addresses: z.array(z.object({ key: keySchema, slot: slotSchema.nullable() })),
          receipt: movedReceiptSchema.nullable(),
        }),
      )
      .nullable(),
  },
  /** The remembered ids in the range of a move, from a cursor on. Null if the move is over. */
  receipts: {
    call: z.object({ move: versionSchema, cursor: z.string().max(1400) }),
    answer: z.object({ receipts: z.array(movedReceiptSchema), next: z.string().nullable() }).nullable(),
  },
  /** The settings of the first buckets from this key on, as far as the credential covers them. */
  settings: { call: z.object({ from: prefixSchema }), answer: z.array(settingsEntrySchema) },
  /** Linearizable. The newest list of credentials in the log, if any. It is left out if its hash is `known`. */
  credentials: {
    call: z.object({ known: z.string().max(64).nullable() }),
    answer: z.object({ hash: z.string().nullable(), list: signedListSchema.nullable() }),
  },
  /** When this node last had a request from each credential, by name. */
  lastUses: { call: nothing, answer: z.array(z.tuple([z.string(), timeSchema])) },
  /** Linearizable. `copied` is how far each drained cluster's trail is in this one. */
  trailEnd: {
    /** With `flush`, the node first reports the reads that it has served. */
    call: z.object({ flush: z.boolean() }),
    answer: z.object({ length: countSchema, copied: z.array(z.tuple([z.string(), countSchema])) }),
  },
  /** A page of the trail's entries from the number `after` on, and before `through`. The next page begins at `next`. */
  trail: {
    call: z.object({
      prefix: prefixSchema,
      by: credentialNameSchema.nullable(),
      since: timeSchema,
      /** Only the entries that were copied from this cluster, or with the empty string only those that were not copied. */
      origin: z.string().max(64).nullable(),
      after: countSchema,
      through: countSchema,
    }),
    answer: z.object({ entries: z.array(trailRowSchema), next: countSchema }),
  },
  submit: { call: commandSchema, answer: outcomeSchema },
  /** Carries one segment's coded increment. A later round replaces an earlier one. */
  stage: {
    call: z.object({
      key: ownerKeySchema,
      id: idSchema,
      attempt: attemptSchema,
      round: countSchema,
      field: fieldSchema,
      ...stripeRange,
      columns,
      checksums,
      /** The node should look for zeros in it, and not store them. */
      sparse: z.boolean().nullish(),
      /** It is for a repair, refresh or move. An admin's then passes whatever the bucket's quota is. */
      upkeep: z.boolean().nullish(),
    }),
    answer: nothing,
  },
  read: {
    call: z.object({
      ...share,
      id: idSchema,
      ...stripeRange,
      columns,
      /** It is for a repair or scrub, so the keeper need not make way for it. */
      upkeep: z.boolean().nullish(),
    }),
    answer: z.object({ checksums }),
  },
  /**
   * The key's record as this node has it, with every entry of its own log that may change it. It asks no other node, so it
   * is linearizable only if enough nodes give the same. The answer is null if the node cannot say, or before format 3.
   */
  peek: {
    call: z.object({
      key: keySchema,
      id: idSchema,
      vector: z.boolean(),
      start: countSchema,
      end: countSchema,
      /** The latest version that the client has heard of. A node whose log ends before that sends no share. */
      applied: countSchema,
      /** With a plan, a small read also gets this node's part of it. The node takes the depth from the record. */
      plan: z.object({ dropouts: listOf(countSchema, MAX_NODES), verify: countSchema }).nullish(),
    }),
    /** There is a list of checksums for each of the record's `peekedRanges`, or none if the node sends no share. */
    answer: z.object({ record: recordSchema.nullable(), checksums: z.array(checksums) }).nullable(),
  },
  /** The objects whose share on this node needs repair. */
  damaged: {
    call: z.object({ after: versionSchema, limit }),
    answer: z.array(
      z.object({
        key: z.string(),
        created: countSchema,
        /** A node of release 0.2 sends neither of these. The size only tells the client how many to repair at once. */
        size: countSchema.optional(),
        /** None of the share is served. Otherwise it is rotten, and its other segments still count. */
        isLost: z.boolean().optional(),
      }),
    ),
  },
  /** Linearizable. The first contents whose shares readers have found to disagree. */
  reported: { call: nothing, answer: z.array(z.object({ key: z.string(), created: countSchema })) },
  /** Linearizable. A page of the records that need a refresh, the least secret first. The next begins at `next`. */
  unrefreshed: {
    call: z.object({ from: z.string().max(1400), withLocked: z.boolean() }),
    answer: z.object({
      /** `isOld`: its shares are from before the last `age` step. `isLocked`: a compliance lock covers its content. */
      entries: z.array(z.object({ record: recordSchema, isOld: z.boolean(), isLocked: z.boolean() })),
      next: z.string().nullable(),
    }),
  },
  /**
   * Whether this node still holds a deleted share from before the version `deletedBefore`, or layers that a change up to
   * `changedThrough` has superseded. It hastens to free them.
   */
  holdsSuperseded: {
    call: z.object({ deletedBefore: versionSchema, changedThrough: versionSchema }),
    answer: z.boolean(),
  },
  /** This node's backups, once it has applied the log up to that version. */
  backups: { call: z.object({ applied: versionSchema }), answer: z.array(backupCopySchema) },
  /** Marks a share as damaged. `discard` also frees its bytes, to make room for the repair. */
  condemn: {
    call: z.object({ key: ownerKeySchema, created: versionSchema, discard: z.boolean() }),
    answer: nothing,
  },
  /** Makes the whole share staged under `attempt` the node's share at that version. */
  install: {
    call: z.object({
      ...share,
      attempt: attemptSchema,
      segments: segmentNumber,
      /** For an object that has a key or parts, the runs of segments in use, in place of the first `segments`. */
      runs: listOf(z.tuple([segmentNumber, segmentNumber]).readonly(), 2 * MAX_PARTS)
        .readonly()
        .nullish(),
    }),
    answer: nothing,
  },
} as const;

export type RouteName = keyof typeof ROUTES;
export type Call<R extends RouteName> = z.infer<(typeof ROUTES)[R]['call']>;
export type Answer<R extends RouteName> = z.infer<(typeof ROUTES)[R]['answer']>;
export type NodeStatus = z.infer<typeof nodeStatusSchema>;

export const ROUTE_NAMES = Object.keys(ROUTES) as RouteName[];

/** The fields that every call to `route` has, if there is one such list. */
export function callFields(route: RouteName): string[] | null {
  const { call } = ROUTES[route];
  return call instanceof z.ZodObject ? Object.keys(call.shape) : null;
}
