import type { FieldName } from '@rdcds/coding/shares';
import { z } from 'zod';
import { RdcdsError } from './errors.js';
import { countSchema, quote } from './validation.js';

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

/** What the catalog knows of an object. Nothing here is computed from its content. */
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
});

export type ObjectRecord = z.infer<typeof recordSchema>;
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

export function fieldOf(record: ObjectRecord): FieldName {
  return record.vector?.field ?? 'gf256';
}

/** Two readings of a sum reveal what came between them, so a vector with a minimum is served only closed. */
export function isSealed({ vector }: ObjectRecord): boolean {
  return vector !== undefined && vector.minContributions > 0 && vector.closed === 0;
}
