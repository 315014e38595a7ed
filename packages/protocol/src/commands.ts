import { MAX_NODES } from '@rdcds/coding/shares';
import * as z from 'zod';
import { isValidAddress, ownerKeySchema, parseSealingNumber, slotSchema } from './address.js';
import { contributorsSchema, formSchema, termsSchema } from './contributors.js';
import { signedListSchema } from './credentials.js';
import { errorDetailsSchema } from './error-details.js';
import { FIRST_FORMAT, formatSchema, MIN_SERVED_FORMAT, SINCE_FORMAT } from './formats.js';
import { bucketSettingsSchema, lockSchema, receiptHistorySchema, retentionSchema } from './history.js';
import { MAX_CHANGED_RANGES, MAX_PAGE_ENTRIES, MAX_PARTS, MAX_SEALED_CHARACTERS } from './limits.js';
import { groupStepSchema, movedSchema } from './ownership.js';
import { vectorFormatSchema } from './record.js';
import { MAX_TRAIL_PAGE_ENTRIES, trailRowSchema } from './trail.js';
import { scrubStateSchema, upkeepStepSchema } from './upkeep.js';
import {
  attemptSchema,
  clusterIdSchema,
  countSchema,
  credentialNameSchema,
  digestSchema,
  idSchema,
  keySchema,
  listOf,
  pickDefined,
  sizeSchema,
  versionSchema,
} from './validation.js';

/**
 * A run is consecutive segments that a commit makes count: the round of coding to use, and the nodes that staged it.
 */
const runSchema = z.object({
  segment: countSchema,
  count: z.int().min(1),
  round: countSchema,
  participants: listOf(countSchema.max(MAX_NODES - 1), MAX_NODES),
});

const created = countSchema;
export const partNumberSchema = z.int().min(1).max(MAX_PARTS);

/**
 * What a change does. `created`, `version` and `from` describe the object that the increment was coded for, and the
 * change is stale if they no longer hold. `size` is the size after the change.
 */
export const operationSchema = z.discriminatedUnion('kind', [
  z.object({ kind: z.literal('put'), size: sizeSchema }),
  z.object({ kind: z.literal('write'), created, version: countSchema, size: sizeSchema }),
  z.object({ kind: z.literal('append'), created, from: sizeSchema, size: sizeSchema }),
  z.object({ kind: z.literal('update'), created }),
  z.object({ kind: z.literal('refresh'), created, size: sizeSchema }),
  z.object({
    kind: z.literal('create'),
    size: sizeSchema,
    format: vectorFormatSchema,
    named: contributorsSchema.optional(),
    form: formSchema.optional(),
  }),
  z.object({ kind: z.literal('add'), created, terms: termsSchema.optional() }),
  z.object({ kind: z.literal('close') }),
  z.object({ kind: z.literal('delete') }),
  /** Moves the record at `source` to the change's key. */
  z.object({ kind: z.literal('rename'), source: keySchema, ifSourceVersion: countSchema.nullable() }),
  /** Replaces the attributes. It is stale unless the computed ones are still those made at `computedStamp`. */
  z.object({ kind: z.literal('label'), computedStamp: countSchema }),
  z.object({ kind: z.literal('begin'), expiresAfterEpochs: versionSchema }),
  /** Adds a part to an upload. Its runs count from segment 0, and the catalog shifts them to the upload's end. */
  z.object({ kind: z.literal('part'), number: partNumberSchema, size: sizeSchema }),
  /** Turns an upload into the object at the change's key. Each part is named by its number and version. */
  z.object({
    kind: z.literal('complete'),
    upload: versionSchema,
    parts: listOf(z.tuple([partNumberSchema, countSchema]), MAX_PARTS),
  }),
  /** Makes a new version of the change's key, with the content and attributes of one that it has. */
  z.object({ kind: z.literal('restore'), source: versionSchema }),
  /** Changes a version's lock. What is left out stays, and a retention of null is removed. */
  z.object({
    kind: z.literal('lock'),
    retention: retentionSchema.nullable().optional(),
    legalHold: z.boolean().optional(),
  }),
]);

/** The optional fields of a change, which formats 2 and 3 added. */
export const changeExtrasSchema = z.object({
  slot: slotSchema.optional(),
  ifStamp: countSchema.optional(),
  /** The attributes of the object or part. */
  sealed: z
    .string()
    .max(MAX_SEALED_CHARACTERS)
    .regex(/^[\w-]+$/)
    .optional(),
  /** The record's `parts.end` when the increment was coded, which decided the segments that it went to. */
  partsEnd: countSchema.optional(),
  /** The greatest dropouts plus secrecy of its segments, not counting that of a key. Default: the slack. */
  depth: countSchema.optional(),
  /**
   * Marks a put or part whose first segment holds a key, and whose data is encrypted with it and coded at secrecy 0.
   */
  compact: z.literal(true).optional(),
  /** The byte ranges that the increment covers. Default: the whole object. */
  touched: listOf(z.tuple([sizeSchema, sizeSchema]).readonly(), MAX_CHANGED_RANGES)
    .readonly()
    .optional(),
  /** Marks a copy from another group, which replaces whatever is at its address. */
  moved: movedSchema.optional(),
  /** Tells a repeat from a different change under the same id. This field and those below need format 3. */
  digest: digestSchema.optional(),
  ifType: z.literal('bytes').optional(),
  /** The name of the sender's credential. The receiving node sets `by` and `countsOnce`, whatever the client sent. */
  by: credentialNameSchema.optional(),
  /** All contributions by that credential count as one toward a vector's minimum. */
  countsOnce: z.literal(true).optional(),
  /** The sender has the admin role. The receiving node sets this too. */
  byAdmin: z.literal(true).optional(),
  /** A delete, label or lock is for this version of the key, whether or not it is the latest. */
  versionId: versionSchema.optional(),
  /** For a new version or an upload. Without a retention, the bucket's default applies. */
  lock: lockSchema.optional(),
  /** The sender means to overrule a governance lock. */
  bypassGovernance: z.literal(true).optional(),
  /** The refresh covers all that has noise, and not only what is below full secrecy. It counts only from an admin. */
  renews: z.literal(true).optional(),
  /** The change applies an expiry rule, and holds only while its bucket's settings are at this revision. */
  ruleRevision: versionSchema.optional(),
  /** Marks a put or part whose first segment holds a key and tags, and gives the lowest secrecy that it was sent at. */
  tagSecrecy: countSchema.optional(),
});

const changeSchema = z
  .object({
    type: z.literal('change'),
    key: ownerKeySchema,
    id: idSchema,
    /** The SDK generated the id, and may send `forget` for it once it knows the outcome. */
    generated: z.boolean(),
    attempt: attemptSchema,
    /** The epoch in which the command was sent. A copy that arrives much later is rejected. */
    epoch: countSchema,
    ifVersion: countSchema.nullable(),
    operation: operationSchema,
    secrecy: countSchema,
    runs: listOf(runSchema),
    ...changeExtrasSchema.shape,
  })
  .refine(isValidAddress, { path: ['key'], error: 'must not be empty, and must fit its slot' });

/** A bucket's settings as one group has them. Of two entries, the one with the higher revision is the later. */
export const settingsEntrySchema = z.object({
  /** The bucket's name and a slash. */
  key: keySchema.refine(
    (key) => isValidAddress({ key, slot: ['bucket', 0] }),
    "must be a bucket's name and a slash",
  ),
  revision: versionSchema,
  settings: bucketSettingsSchema,
});
export type SettingsEntry = z.infer<typeof settingsEntrySchema>;

/** The name of the sender's credential, for the trail. The receiving node sets it, whatever the client sent. */
const by = credentialNameSchema.optional();

/** What a client may ask the catalog to do. Each is harmless to repeat. */
export const commandSchema = z.discriminatedUnion('type', [
  changeSchema,
  z.object({ type: z.literal('renew'), key: ownerKeySchema, attempt: attemptSchema }),
  z.object({ type: z.literal('abort'), key: ownerKeySchema, attempt: attemptSchema }),
  z.object({ type: z.literal('lease'), key: ownerKeySchema, created: versionSchema, version: versionSchema }),
  z.object({
    type: z.literal('forget'),
    changes: listOf(z.tuple([ownerKeySchema, idSchema]), MAX_PAGE_ENTRIES),
  }),
  z.object({ type: z.literal('upgrade'), format: formatSchema }),
  z.object({ type: z.literal('group'), step: groupStepSchema }),
  z.object({ type: z.literal('settings'), ...settingsEntrySchema.shape, by }),
  /** Lets locks and expiry go on after the nodes' clocks have jumped. */
  z.object({ type: z.literal('acceptTime'), by }),
  z.object({ type: z.literal('credentials'), list: signedListSchema }),
  z.object({ type: z.literal('upkeep'), step: upkeepStepSchema, by }),
  /** Copies the entries of a drained group's trail, which are those from its number `after` up to `next`. */
  z.object({
    type: z.literal('trail'),
    source: clusterIdSchema,
    after: countSchema,
    next: countSchema,
    entries: listOf(trailRowSchema, MAX_TRAIL_PAGE_ENTRIES),
    by,
  }),
]);

export const receiptSchema = z.object({
  kind: z.string(),
  /** The version that the change made, or 0 if nothing changed, as when the key to delete was absent. */
  version: countSchema,
  size: countSchema,
  secrecy: countSchema,
  history: receiptHistorySchema.optional(),
});

export const rejectionSchema = z.object({
  /**
   * `STALE`: the object changed after the increment was coded, so code it again. `EXPIRED`: the attempt is over.
   * `FENCED`: the key is being handed to another group. `MOVED`: another group owns the key.
   */
  code: z.enum([
    'NOT_FOUND',
    'CONFLICT',
    'INVALID_ARGUMENT',
    'FORBIDDEN',
    'QUOTA_EXCEEDED',
    'STALE',
    'EXPIRED',
    'FENCED',
    'MOVED',
  ]),
  message: z.string(),
  details: errorDetailsSchema.optional(),
});

/** A change gets a receipt or a rejection, and either is final for its attempt. */
export const outcomeSchema = z.object({
  receipt: receiptSchema.optional(),
  rejection: rejectionSchema.optional(),
  /** The command needs a walk over many records, as a new quota does, and that has not ended. Each repeat walks on. */
  isCounting: z.literal(true).optional(),
  /** For the keeper's claim: where the last keeper left off. */
  scrub: scrubStateSchema.optional(),
});

export type Run = z.infer<typeof runSchema>;
export type Operation = z.infer<typeof operationSchema>;
export type OperationKind = Operation['kind'];
export type ChangeCommand = z.infer<typeof changeSchema>;
export type ChangeExtras = z.infer<typeof changeExtrasSchema>;
export type Command = z.infer<typeof commandSchema>;
export type Receipt = z.infer<typeof receiptSchema>;
export type Rejection = z.infer<typeof rejectionSchema>;
export type Outcome = z.infer<typeof outcomeSchema>;

/** The oldest format that has this command. Its log entry is tagged with that, and a leader checks the tag. */
export function formatOf(command: Command): number {
  if (command.type === 'upgrade') return command.format;
  if (command.type === 'settings' || command.type === 'acceptTime') return SINCE_FORMAT.history;
  if (command.type === 'credentials') return SINCE_FORMAT.credentials;
  if (command.type === 'trail') return SINCE_FORMAT.trail;
  if (command.type === 'upkeep') return SINCE_FORMAT.upkeep;
  if (command.type === 'change') {
    if (command.tagSecrecy !== undefined) return SINCE_FORMAT.segmentTags;
    if (command.renews ?? command.ruleRevision) return SINCE_FORMAT.upkeep;
    if (command.moved?.writer) return SINCE_FORMAT.trail;
    if (command.digest ?? command.by ?? command.countsOnce) return SINCE_FORMAT.receiptOwners;
    if (command.ifType) return SINCE_FORMAT.typeConditions;
    if (needsKeyGenerations(command)) return SINCE_FORMAT.keyGenerations;
    if (needsHistory(command)) return SINCE_FORMAT.history;
    if (needsSumRules(command)) return SINCE_FORMAT.sumRules;
  }
  const receipts = command.type === 'group' && command.step.kind === 'remember' ? command.step.receipts : [];
  if (receipts.some(({ by, digest, history }) => by ?? digest ?? history)) return SINCE_FORMAT.receiptOwners;
  return isInFirstFormat(command) ? FIRST_FORMAT : MIN_SERVED_FORMAT;
}

const LATER_KINDS: readonly OperationKind[] = ['rename', 'label', 'begin', 'part', 'complete'];

/** Whether release 0.1.0 had this command. Its keys were never empty, and took at most 1,024 bytes. */
function isInFirstFormat(command: Command): boolean {
  if (command.type !== 'forget' && !('key' in command)) return false;
  if (command.type === 'change' && (LATER_KINDS.includes(command.operation.kind) || extrasOfChange(command)))
    return false;
  const keys = command.type === 'forget' ? command.changes.map(([key]) => key) : [command.key];
  return keys.every((key) => key !== '' && Buffer.byteLength(key) <= 1024);
}

function needsHistory({
  operation,
  slot,
  versionId,
  lock,
  bypassGovernance,
  byAdmin,
  moved,
}: ChangeCommand): boolean {
  const hasField =
    (versionId ?? lock ?? bypassGovernance ?? byAdmin ?? moved?.history ?? moved?.lock) !== undefined;
  return hasField || slot?.[0] === 'version' || operation.kind === 'restore' || operation.kind === 'lock';
}

function needsSumRules({ operation, moved }: ChangeCommand): boolean {
  if ((moved?.contributors ?? moved?.repeats) !== undefined) return true;
  if (operation.kind !== 'create') return operation.kind === 'add' && operation.terms !== undefined;
  const { named, form, format } = operation;
  return (named ?? form ?? format.maxWeight ?? format.deadline) !== undefined;
}

/** Before format 3, a sealing key is of the first generation, has no label of its own, and is never emptied. */
function needsKeyGenerations(change: ChangeCommand): boolean {
  const { slot, sealed } = change;
  if (slot?.[0] !== 'sealing') return false;
  return parseSealingNumber(slot[1]).generation > 0 || sealed !== undefined || emptiesSealingKey(change);
}

/** Whether the first segment of this put or part holds a key. */
export function bringsKey({ compact, tagSecrecy }: ChangeCommand): boolean {
  return compact ?? tagSecrecy !== undefined;
}

export function emptiesSealingKey({ slot, operation }: ChangeCommand): boolean {
  return slot?.[0] === 'sealing' && operation.kind === 'put' && operation.size === 0;
}

const EXTRAS = changeExtrasSchema.keyof().options;

export function extrasOfChange(change: ChangeExtras): ChangeExtras | undefined {
  return pickDefined(change, EXTRAS);
}
