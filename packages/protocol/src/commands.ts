import { MAX_NODES } from '@rdcds/coding/shares';
import * as z from 'zod';
import { isValidAddress, ownerKeySchema, slotSchema } from './address.js';
import { FIRST_FORMAT, formatOfKey, formatSchema, SINCE_FORMAT } from './formats.js';
import { MAX_CHANGED_RANGES, MAX_PAGE_ENTRIES, MAX_PARTS, MAX_SEALED_CHARACTERS } from './limits.js';
import { groupStepSchema, movedSchema } from './ownership.js';
import { vectorFormatSchema } from './record.js';
import {
  attemptSchema,
  countSchema,
  idSchema,
  keySchema,
  listOf,
  sizeSchema,
  versionSchema,
  withoutUndefined,
} from './validation.js';

/** Consecutive segments whose staged data counts: which coding of them, and on which nodes. */
const runSchema = z.object({
  segment: countSchema,
  count: z.int().min(1),
  round: countSchema,
  participants: listOf(countSchema.max(MAX_NODES - 1), MAX_NODES),
});

const created = countSchema;
export const partNumberSchema = z.int().min(1).max(MAX_PARTS);

/** `created`, `version` and `from` say what the increment was coded for. `size` is the size afterwards. */
export const operationSchema = z.discriminatedUnion('kind', [
  z.object({ kind: z.literal('put'), size: sizeSchema }),
  z.object({ kind: z.literal('write'), created, version: countSchema, size: sizeSchema }),
  z.object({ kind: z.literal('append'), created, from: sizeSchema, size: sizeSchema }),
  z.object({ kind: z.literal('update'), created }),
  z.object({ kind: z.literal('refresh'), created, size: sizeSchema }),
  z.object({ kind: z.literal('create'), size: sizeSchema, format: vectorFormatSchema }),
  z.object({ kind: z.literal('add'), created }),
  z.object({ kind: z.literal('close') }),
  z.object({ kind: z.literal('delete') }),
  /** The change's own key is the new one. */
  z.object({ kind: z.literal('rename'), source: keySchema, ifSourceVersion: countSchema.nullable() }),
  /** Replaces the attributes. The computed ones among them are those of `computedStamp`. */
  z.object({ kind: z.literal('label'), computedStamp: countSchema }),
  z.object({ kind: z.literal('begin'), expiresAfterEpochs: versionSchema }),
  /** Its runs count from segment 0, and the catalog moves them to where the upload ends. */
  z.object({ kind: z.literal('part'), number: partNumberSchema, size: sizeSchema }),
  /** The change's own address is the object's. Each part is named by its number and version. */
  z.object({
    kind: z.literal('complete'),
    upload: versionSchema,
    parts: listOf(z.tuple([partNumberSchema, countSchema]), MAX_PARTS),
  }),
]);

/** What format 2 adds to a change. */
export const changeExtrasSchema = z.object({
  slot: slotSchema.optional(),
  ifStamp: countSchema.optional(),
  /** The attributes of the object or part. */
  sealed: z
    .string()
    .max(MAX_SEALED_CHARACTERS)
    .regex(/^[\w-]+$/)
    .optional(),
  /** The `end` of the parts that the increment was placed among. */
  partsEnd: countSchema.optional(),
  /** The greatest dropouts plus secrecy among its codings, but for a key's. Default: the slack. */
  depth: countSchema.optional(),
  /** A put or a part whose first segment has a key, and whose bytes are masked and at secrecy 0. */
  compact: z.literal(true).optional(),
  /** The runs of bytes that an increment was coded for. Default: all. */
  touched: listOf(z.tuple([sizeSchema, sizeSchema]).readonly(), MAX_CHANGED_RANGES)
    .readonly()
    .optional(),
  /** It is a mover's copy, which replaces whatever is at its address. */
  moved: movedSchema.optional(),
});

const changeSchema = z
  .object({
    type: z.literal('change'),
    key: ownerKeySchema,
    id: idSchema,
    /** The client made the id up, and may say `forget` once it knows the outcome. */
    generated: z.boolean(),
    attempt: attemptSchema,
    /** When it was sent. A copy that arrives much later is refused. */
    epoch: countSchema,
    ifVersion: countSchema.nullable(),
    operation: operationSchema,
    secrecy: countSchema,
    runs: listOf(runSchema),
    ...changeExtrasSchema.shape,
  })
  .refine(isValidAddress, { path: ['key'], error: 'must not be empty, and must fit its slot' });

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
]);

export const receiptSchema = z.object({
  kind: z.string(),
  /** 0 if nothing changed, as when the key to delete was absent. */
  version: countSchema,
  size: countSchema,
  secrecy: countSchema,
});

export const rejectionSchema = z.object({
  /**
   * `STALE`: coded for a state that is past, so code again. `EXPIRED`: the attempt is over. From format 2, `FENCED`:
   * the key is being handed to another group, and `MOVED`: it has been.
   */
  code: z.enum(['NOT_FOUND', 'CONFLICT', 'INVALID_ARGUMENT', 'STALE', 'EXPIRED', 'FENCED', 'MOVED']),
  message: z.string(),
});

/** A change gets a receipt or a rejection, and either is final for its attempt. */
export const outcomeSchema = z.object({
  receipt: receiptSchema.optional(),
  rejection: rejectionSchema.optional(),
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

const SINCE_OPERATION: Partial<Record<OperationKind, number>> = {
  rename: SINCE_FORMAT.rename,
  label: SINCE_FORMAT.attributes,
  begin: SINCE_FORMAT.parts,
  part: SINCE_FORMAT.parts,
  complete: SINCE_FORMAT.parts,
};

/** The oldest format that has this command. */
export function formatOf(command: Command): number {
  if (command.type === 'upgrade') return command.format;
  if (command.type === 'group') return SINCE_FORMAT.groups;
  if (command.type === 'forget')
    return Math.max(FIRST_FORMAT, ...command.changes.map(([key]) => formatOfKey(key)));
  if (command.type !== 'change') return formatOfKey(command.key);
  return Math.max(
    formatOfKey(command.key),
    SINCE_OPERATION[command.operation.kind] ?? FIRST_FORMAT,
    extrasOfChange(command) ? SINCE_FORMAT.attributes : FIRST_FORMAT,
  );
}

export function extrasOfChange(change: ChangeExtras): ChangeExtras | undefined {
  const { slot, ifStamp, sealed, partsEnd, depth, compact, touched, moved } = change;
  return (slot ?? ifStamp ?? sealed ?? partsEnd ?? depth ?? compact ?? touched ?? moved) === undefined
    ? undefined
    : withoutUndefined({ slot, ifStamp, sealed, partsEnd, depth, compact, touched, moved });
}
