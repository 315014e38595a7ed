import { createHash, createHmac } from 'node:crypto';
import { z } from 'zod';
import { prefixSchema } from './validation.js';

export const ROLES = ['read', 'write', 'add', 'admin', 'monitor'] as const;
export type Role = (typeof ROLES)[number];

/** What a node knows of one client: enough to recognise its token, and no way to make it. */
export const credentialSchema = z.strictObject({
  name: z.string().min(1).max(100),
  role: z.enum(ROLES),
  prefix: prefixSchema.default(''),
  tokenHash: z.string().regex(/^[0-9a-f]{64}$/, 'must be 64 hexadecimal digits'),
});

export type Credential = z.infer<typeof credentialSchema>;

/** A client shows each node (counted from 0) a different token, so no node can pose as it to another. */
export function deriveToken(secret: string, cluster: string, node: number): string {
  return createHmac('sha256', secret)
    .update(`rdcds token 1 ${cluster} ${node + 1}`)
    .digest('hex');
}

export function hashToken(token: string): string {
  return createHash('sha256').update(token).digest('hex');
}
