import type { FieldName } from '@rdcds/coding/shares';
import * as z from 'zod';
import { slotSchema } from './address.js';
import { RdcdsError } from './errors.js';
import { FIRST_FORMAT, SINCE_FORMAT } from './formats.js';
import { quote } from './text.js';
import { countSchema } from './validation.js';

export const fieldSchema = z.enum(['gf256', 'p31', 'p61']);

export const vectorFormatSchema = z.object({
  field: z.enum(['p31', 'p61']),
  length: z
    .int()
    .min(1)
    .max(2 ** 27),
  limit: z.number().positive(),
  scale: z.number().positive(),
  maxContributions: z.int().min(1),
  minContributions: countSchema,
});

/** `closed` is the version that closed the vector, or 0 while it is open. */
export const vectorStateSchema = vectorFormatSchema.extend({
  contributions: countSchema,
  closed: countSchema,
});

/**
 * All parts of an object belong to one content. Each starts at a segment of its own, in the order of their
 * commits, and what is appended later follows them all.
 */
const partsSchema = z.strictObject({
  count: countSchema,
  /** What those parts hold together, and the segments that they take. */
  bytes: countSchema,
  segments: countSchema,
  /** The segment after that of the last part ever committed. */
  end: countSchema,
  /** The last version that replaced a part or left one out, or 0. */
  dropped: countSchema,
});

const rangesSchema = z.array(z.tuple([countSchema, countSchema]).readonly()).readonly();
/** Ascending runs of an object's bytes, each a start and a length. */
export type ByteRanges = z.infer<typeof rangesSchema>;

/** Where a shallow or compact object has been changed in place. Both lists may cover more than that. */
const changedSchema = z.strictObject({
  /** The greatest depth of those changes, and where they may have made it deeper. */
  depth: countSchema,
  deep: rangesSchema,
  /** Of a compact object: what has been changed below full secrecy since its last refresh. */
  weak: rangesSchema,
});

/** What format 2 adds to a record. A client of format 1 is told none of it. */
export const recordExtrasSchema = z.object({
  slot: slotSchema.optional(),
  /** The last version that changed its bytes, if that is not `version`. */
  stamp: countSchema.optional(),
  /** Its attributes. */
  sealed: z.string().optional(),
  /** The bytes have not changed since its computed attributes, and those of its parts, were sealed. */
  computed: z.literal(true).optional(),
  parts: partsSchema.optional(),
  /** The dropouts plus secrecy with which it was first stored, if that is less than the slack. */
  depth: countSchema.optional(),
  /** It is compact: this many of its first bytes, or of its parts' bytes, lie under a mask. */
  masked: countSchema.optional(),
  /** A listing leaves it out. */
  changed: changedSchema.optional(),
  /** After a move, and until it changes: the version that it had in the other group, which clients go on seeing. */
  shown: countSchema.optional(),
  /** After a move: the `created` that it had in the first group to hold it. */
  origin: countSchema.optional(),
  /** An upload ends after this `epoch`, which each part sets that far ahead. */
  expiry: z.strictObject({ epoch: countSchema, afterEpochs: countSchema }).optional(),
});

/** `size` bytes from `offset` of the object are the part that starts at `segment`. */
const extentSchema = z.tuple([countSchema, countSchema, countSchema, countSchema.nullable()]);
export type PartExtent = [offset: number, size: number, segment: number, maskedDepth: number | null];

export const partSchema = z.object({
  number: countSchema,
  version: countSchema,
  size: countSchema,
  modified: z.number(),
  segment: countSchema,
  /** Null until the upload is completed. */
  offset: countSchema.nullable(),
  sealed: z.string().nullable(),
  /** The depth of a compact part's bytes. Null for a plain part, which counts as deep as can be. */
  maskedDepth: countSchema.nullable(),
});
export type PartRecord = z.infer<typeof partSchema>;

/** What the catalog knows of an object. Whatever is computed from its content is sealed. */
export const recordSchema = z.object({
  key: z.string(),
  size: countSchema,
  version: countSchema,
  /** The version of the put that made it: the id of its content, to which shares belong under any key. */
  created: countSchema,
  secrecy: countSchema,
  modified: z.number(),
  /** For each node, the last version that changed its share, or 0 if the share is still zero. */
  shares: z.array(countSchema),
  vector: vectorStateSchema.optional(),
  ...recordExtrasSchema.shape,
  /** Not stored with it: the parts within the range that a look-up named. */
  extents: z.array(extentSchema).optional(),
});

export type ObjectRecord = z.infer<typeof recordSchema>;
export type RecordExtras = z.infer<typeof recordExtrasSchema>;
export type VectorState = NonNullable<ObjectRecord['vector']>;

/**
 * The last version that changed a node's share. A missing entry is refused, since 0 means a share of zeros.
 */
export function shareVersionOf(
  { key, shares }: Pick<ObjectRecord, 'key' | 'shares'>,
  node: number,
  nodes: number,
): number {
  const version = shares[node];
  if (version !== undefined && shares.length === nodes) return version;
  throw new RdcdsError(
    'CORRUPT',
    `The record of ${quote(key)} lists ${shares.length} shares, but this config has ${nodes} nodes. ` +
      "Check that the config's shape is the cluster's.",
  );
}

/** The version that users see. */
export function versionOf({ shown, version }: ObjectRecord): number {
  return shown ?? version;
}

/** What tells an upload or a vector from another of the same key, in whichever group. */
export function originOf({ origin, created }: ObjectRecord): number {
  return origin ?? created;
}

export function stampOf({ stamp, version }: ObjectRecord): number {
  return stamp ?? version;
}

/** The stamp for which its computed attributes hold, or 0 if none do. */
export function computedStampOf(record: ObjectRecord | undefined): number {
  return record?.computed ? stampOf(record) : 0;
}

/** The format that a client must know to make sense of the object's shares. */
export function contentFormatOf({ parts, masked }: ObjectRecord): number {
  return Math.max(parts ? SINCE_FORMAT.parts : FIRST_FORMAT, masked ? SINCE_FORMAT.compact : FIRST_FORMAT);
}

/** Whether a reader must know where it has been changed, so that each change says what it touches. */
export function tracksChanges({ depth, masked }: ObjectRecord): boolean {
  return depth !== undefined || masked !== undefined;
}

export function fieldOf(record: ObjectRecord): FieldName {
  return record.vector?.field ?? 'gf256';
}

/** Two readings of a sum reveal what came between them, so a vector with a minimum is served only closed. */
export function isWithheld({ vector }: ObjectRecord): boolean {
  return vector !== undefined && vector.minContributions > 0 && vector.closed === 0;
}
