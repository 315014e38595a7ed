// A record is the catalog's entry for one key. This file is the one definition of its fields.
//
// Every entry of a group's log has a version: its index, plus an offset that grows when the group takes over keys.
// These fields of a record each hold the version of some entry:
//
// | Field     | The entry that                                           | Changes with                           |
// | --------- | -------------------------------------------------------- | -------------------------------------- |
// | `version` | last changed the record in this group                    | every change                           |
// | `created` | made its content. It is the id by which nodes find shares | a put, but not a rename or an update   |
// | `stamp`   | last changed its bytes                                   | all but rename, refresh, label, close  |
// | `shown`   | users see, if it has since been moved or refreshed       | the next change, which removes it      |
// | `origin`  | made its content in the first group that held it         | a put, which removes it                |
//
// The last three are stored only where they differ. Read them with `stampOf`, `versionOf` and `originOf`.
import type { FieldName } from '@rdcds/coding/shares';
import * as z from 'zod';
import { slotSchema } from './address.js';
import { RdcdsError } from './errors.js';
import { historySchema, lockSchema, NULL_VERSION, timeSchema } from './history.js';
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
  /** With this, the vector stores one more element than `length`: the sum of the weights. */
  maxWeight: z.int().min(1).optional(),
  /** By the catalog's time. The vector is then closed if it has its minimum, and otherwise deleted. */
  deadline: timeSchema.optional(),
});

/** `closed` is the version that closed the vector, or 0 while it is open. */
export const vectorStateSchema = vectorFormatSchema.extend({
  contributions: countSchema,
  closed: countSchema,
});

/**
 * A summary of an object's parts, which all belong to one content. Each part starts at a new segment, in the order
 * of their commits. Bytes that are appended later follow the last part.
 */
const partsSchema = z.strictObject({
  count: countSchema,
  /** The total size of the parts, and how many segments they take. */
  bytes: countSchema,
  segments: countSchema,
  /** The first segment after every part that was ever committed, including those that were replaced. */
  end: countSchema,
  /** The last version that replaced a part or left one out, or 0. */
  dropped: countSchema,
});

const rangesSchema = z.array(z.tuple([countSchema, countSchema]).readonly()).readonly();
/** Ascending runs of an object's bytes, each a start and a length. */
export type ByteRanges = z.infer<typeof rangesSchema>;

/**
 * Lists where a compact or shallow object has been changed in place. An object is shallow if its record has a
 * `depth`. Both lists may overstate the changes, but never understate them.
 */
const changedSchema = z.strictObject({
  /** The greatest depth of those changes, and the bytes that they may have made deeper than the record's `depth`. */
  depth: countSchema,
  deep: rangesSchema,
  /** For a compact object: the bytes that have been changed below full secrecy since its last refresh. */
  weak: rangesSchema,
});

// Each optional field is declared once, in the set that says who is sent it. Rows and replies follow from these sets.

/** These go to every caller. */
const publicFields = {
  stamp: countSchema.optional(),
  shown: countSchema.optional(),
  /** How many of a vector's contributions came from a credential that had already added, and so do not count. */
  repeats: countSchema.optional(),
};

/** These go only to callers that may read objects. */
const readerFields = {
  slot: slotSchema.optional(),
  origin: countSchema.optional(),
  /** The object's attributes, encrypted by the client. */
  sealed: z.string().optional(),
  /** Set while the bytes are those from which the computed attributes, and those of its parts, were made. */
  computed: z.literal(true).optional(),
  parts: partsSchema.optional(),
  /** The dropouts plus secrecy with which the object was first stored, if that is less than the slack. */
  depth: countSchema.optional(),
  /** Present if the object is compact: how many of its bytes are encrypted under its key stripe. */
  masked: countSchema.optional(),
  /** Present if it has tags: how many of its bytes were stored with them. */
  tagged: countSchema.optional(),
  /** The lowest secrecy at which a key of those tags was ever sent. A refresh cannot raise it, as nodes remember. */
  tagSecrecy: countSchema.optional(),
  /** An upload expires after `epoch`. Each new part moves that to `afterEpochs` from then. */
  expiry: z.strictObject({ epoch: countSchema, afterEpochs: countSchema }).optional(),
  history: historySchema.optional(),
  /** On an upload, it is the lock that the object will get. */
  lock: lockSchema.optional(),
  /** The name of the credential that last changed its bytes or gave it its key. */
  writer: z.string().optional(),
};

/** These go to readers in a look-up, but would make a listing several times as long. */
const lookupFields = {
  changed: changedSchema.optional(),
  /** The bytes that have been changed in place, so that their tags no longer hold. It may overstate them. */
  untagged: rangesSchema.optional(),
};

/** These go to every caller in a look-up, and are too long for a listing. */
const vectorFields = {
  /** The credentials that have added to a vector since format 3, sorted. */
  contributors: z.array(z.string()).optional(),
  /** The only credentials that may add to it, each once. They are sorted too. */
  named: z.array(z.string()).optional(),
  /** Its creator's description of how the values are arranged. */
  form: z.string().optional(),
};

/** These never leave the nodes. */
const catalogFields = {
  /** Other records may name the same content, after a rename, a restore or new attributes in a versioned bucket. */
  isShared: z.literal(true).optional(),
  /** The version of the last refresh that made all earlier shares of its content useless. At 0 it is due for one. */
  renewed: countSchema.optional(),
};

/** The optional fields, which a row stores by name. */
export const recordExtrasSchema = z.object({
  ...publicFields,
  ...readerFields,
  ...lookupFields,
  ...vectorFields,
  ...catalogFields,
});

const namesOf = (fields: object): RecordExtra[] => Object.keys(fields) as RecordExtra[];

/** The fields that each kind of reply leaves out. */
export const HIDDEN_FIELDS: Record<'lookup' | 'listing' | 'nonReader', readonly RecordExtra[]> = {
  lookup: namesOf(catalogFields),
  listing: namesOf({ ...catalogFields, ...lookupFields, ...vectorFields }),
  nonReader: namesOf({ ...catalogFields, ...lookupFields, ...readerFields }),
};

/** Where a part lies: the object's `size` bytes from `offset` are stored from `segment` on. */
const extentSchema = z.tuple([
  countSchema,
  countSchema,
  countSchema,
  countSchema.nullable(),
  z.literal(true).optional(),
]);
export type PartExtent = [
  offset: number,
  size: number,
  segment: number,
  maskedDepth: number | null,
  hasTags?: true | undefined,
];

export const partSchema = z.object({
  number: countSchema,
  version: countSchema,
  size: countSchema,
  modified: z.number(),
  segment: countSchema,
  /** The part's offset in the object, or null until the upload is completed. */
  offset: countSchema.nullable(),
  sealed: z.string().nullable(),
  /** The depth of a compact part's data. It is null for a plain part, which is read at full depth. */
  maskedDepth: countSchema.nullable(),
  hasTags: z.literal(true).optional(),
});
export type PartRecord = z.infer<typeof partSchema>;

/** What the catalog knows of an object. Anything computed from its bytes, such as a hash, is only in `sealed`. */
export const recordSchema = z.object({
  key: z.string(),
  size: countSchema,
  version: countSchema,
  /** The id of the object's content, which is the version that first stored it. */
  created: countSchema,
  /** How many nodes together learn nothing from their shares. */
  secrecy: countSchema,
  /** In milliseconds since 1970. */
  modified: z.number(),
  /** For each node, the last version that changed its share, or 0 if the share is still zero. */
  shares: z.array(countSchema),
  vector: vectorStateSchema.optional(),
  ...recordExtrasSchema.shape,
  /** The parts within the range that a look-up named. This is added to a reply, and never stored. */
  extents: z.array(extentSchema).optional(),
});

export type ObjectRecord = z.infer<typeof recordSchema>;
export type RecordExtras = z.infer<typeof recordExtrasSchema>;
export type RecordExtra = keyof RecordExtras;
export type VectorState = NonNullable<ObjectRecord['vector']>;

/**
 * The last version that changed a node's share. A missing entry is an error, and must not be taken for 0, which
 * would mean a share of zeros.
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

/** The id of an upload or vector that stays the same when it moves to another group. */
export function originOf({ origin, created }: ObjectRecord): number {
  return origin ?? created;
}

export function stampOf({ stamp, version }: ObjectRecord): number {
  return stamp ?? version;
}

/** The stamp at which the record's computed attributes were made, or 0 if it has no valid ones. */
export function computedStampOf(record: ObjectRecord | undefined): number {
  return record?.computed ? stampOf(record) : 0;
}

/** Whether the object is shallow, compact or tagged, so that its record must note the bytes that each change touches. */
export function tracksChanges({ depth, masked, tagged }: ObjectRecord): boolean {
  return (depth ?? masked ?? tagged) !== undefined;
}

/** The number that orders the record among the versions of its key. It is never 0, whatever stamp a mover has claimed. */
export function versionNumberOf(record: ObjectRecord): number {
  return record.history?.id ?? Math.max(1, stampOf(record));
}

/** The id by which calls name this version. */
export function versionIdOf({ history }: ObjectRecord): number {
  return !history || history.isNull ? NULL_VERSION : history.id;
}

export function fieldOf(record: ObjectRecord): FieldName {
  return record.vector?.field ?? 'gf256';
}

/** How many of a vector's contributions count toward its minimum, up to that minimum. */
export function countedOf({ vector, repeats = 0 }: ObjectRecord): number {
  return vector ? Math.min(vector.minContributions, vector.contributions - repeats) : 0;
}

/** Whether a vector may not be read yet. Two readings of an open sum would reveal the contribution between them. */
export function isWithheld({ vector }: ObjectRecord): boolean {
  return vector !== undefined && vector.minContributions > 0 && vector.closed === 0;
}
