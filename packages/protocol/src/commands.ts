import { MAX_NODES } from '@rdcds/coding/shares';
import { z } from 'zod';
import { FIRST_FORMAT, formatSchema, SINCE_FORMAT } from './formats.js';
import { MAX_PAGE_ENTRIES } from './limits.js';
import { vectorFormatSchema } from './record.js';
import {
  attemptSchema,
  countSchema,
  idSchema,
  keySchema,
  listOf,
  sizeSchema,
  versionSchema,
} from './validation.js';

/** Consecutive segments whose staged data counts: which coding of them, and on which nodes. */
const runSchema = z.object({
  segment: countSchema,
  count: z.int().min(1),
  round: countSchema,
  participants: listOf(countSchema.max(MAX_NODES - 1), MAX_NODES),
});

const created = countSchema;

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
]);

const changeSchema = z.object({
  type: z.literal('change'),
  key: keySchema,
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
});

/** What a client may ask the catalog to do. Each is harmless to repeat. */
export const commandSchema = z.discriminatedUnion('type', [
  changeSchema,
  z.object({ type: z.literal('renew'), key: keySchema, attempt: attemptSchema }),
  z.object({ type: z.literal('abort'), key: keySchema, attempt: attemptSchema }),
  z.object({ type: z.literal('lease'), key: keySchema, created: versionSchema, version: versionSchema }),
  z.object({
    type: z.literal('forget'),
    changes: listOf(z.tuple([keySchema, idSchema]), MAX_PAGE_ENTRIES),
  }),
  z.object({ type: z.literal('upgrade'), format: formatSchema }),
]);

export const receiptSchema = z.object({
  kind: z.string(),
  /** 0 if nothing changed, as when the key to delete was absent. */
  version: countSchema,
  size: countSchema,
  secrecy: countSchema,
});

export const rejectionSchema = z.object({
  /** `STALE`: coded for a state that is past, so code again. `EXPIRED`: the attempt is over. */
  code: z.enum(['NOT_FOUND', 'CONFLICT', 'INVALID_ARGUMENT', 'STALE', 'EXPIRED']),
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
export type Command = z.infer<typeof commandSchema>;
export type Receipt = z.infer<typeof receiptSchema>;
export type Rejection = z.infer<typeof rejectionSchema>;
export type Outcome = z.infer<typeof outcomeSchema>;

/** The oldest format that has this command. */
export function formatOf(command: Command): number {
  if (command.type === 'upgrade') return command.format;
  return command.type === 'change' && command.operation.kind === 'rename'
    ? SINCE_FORMAT.rename
    : FIRST_FORMAT;
}
