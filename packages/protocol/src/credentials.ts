// A cluster's credentials are one numbered list, signed by a key that stays in the cluster's directory. The list travels
// through the log, but since no node has that key, none can add to it.
import { createHash, createHmac, createPublicKey, verify } from 'node:crypto';
import { MAX_NODES } from '@rdcds/coding/shares';
import * as z from 'zod';
import { unpack } from './frame.js';
import { spanSchema, timeSchema } from './history.js';
import { compareKeys } from './key-ranges.js';
import { ROLES } from './roles.js';
import { credentialNameSchema, listOf, prefixSchema } from './validation.js';

export const MAX_PREFIXES = 100;
/** A list must fit one entry of the log. */
export const MAX_LIST_CHARACTERS = 1_000_000;
/** How many of the lists before it a list names. */
export const MAX_ANCESTORS = 256;
/** The name under which the holder of the signing key calls the nodes, and appears in the trail. */
export const DIRECTORY_NAME = '(directory)';

const permissionFields = {
  name: credentialNameSchema,
  role: z.enum(ROLES),
  prefix: z.union([prefixSchema, z.array(prefixSchema).min(1).max(MAX_PREFIXES)]).default(''),
  /** For the role `add`: many contributors share this credential, so each of its contributions counts toward a minimum. */
  shared: z.boolean().optional(),
  expires: timeSchema.optional(),
  /** The public half of its S3 keys, by which a gateway says whom it acts for. */
  accessKeyId: z
    .string()
    .regex(/^\w{1,64}$/)
    .optional(),
};

/** What a node knows of one client. The hash lets it recognise the client's token, but not forge it. */
export const credentialSchema = z.strictObject({
  ...permissionFields,
  tokenHash: z.string().regex(/^[0-9a-f]{64}$/, 'must be 64 hexadecimal digits'),
});

export type Credential = z.infer<typeof credentialSchema>;
export type Permission = Omit<Credential, 'tokenHash'>;

/** All three are base64url. `key` is an Ed25519 public key, and `body` the MessagePack of a `CredentialList`. */
export const signedListSchema = z.strictObject({
  key: z.string().regex(/^[\w-]{43}$/),
  body: z.string().max(MAX_LIST_CHARACTERS),
  signature: z.string().regex(/^[\w-]{86}$/),
});
export type SignedList = z.infer<typeof signedListSchema>;

const bytes = z.custom<Uint8Array>((value) => value instanceof Uint8Array);

const listSchema = z.strictObject({
  cluster: z.string(),
  number: z.int().min(1),
  /** The hashes of the lists before it, newest first. There are several, since lists can be signed while the cluster is down. */
  ancestors: listOf(z.string(), MAX_ANCESTORS),
  time: timeSchema,
  keepTrailMs: spanSchema.optional(),
  /** Each has the hash of its token for every node, or null for a node that is not to accept it. */
  credentials: listOf(z.strictObject({ ...permissionFields, hashes: listOf(bytes.nullable(), MAX_NODES) })),
  directoryHashes: listOf(bytes, MAX_NODES),
  /** The S3 keys, for gateways. `s3-keys.ts` says what the three hold. */
  s3: z.strictObject({ secrets: bytes, dataKeys: listOf(bytes), forDirectory: bytes }),
});
export type CredentialList = z.infer<typeof listSchema>;

/** A list whose signature has been checked. */
export interface OpenedList extends CredentialList {
  signed: SignedList;
  hash: string;
}

/** Undefined unless it is a list, and is signed by the key that it names. The caller decides whether it trusts that key. */
export function openList(signed: SignedList): OpenedList | undefined {
  const body = Buffer.from(signed.body, 'base64url');
  try {
    const key = createPublicKey({ key: { kty: 'OKP', crv: 'Ed25519', x: signed.key }, format: 'jwk' });
    if (!verify(null, body, key, Buffer.from(signed.signature, 'base64url'))) return undefined;
    const hash = createHash('sha256').update(body).digest('base64url').slice(0, 22);
    return { ...listSchema.parse(unpack(body)), signed, hash };
  } catch {
    return undefined;
  }
}

/**
 * Whether `next` descends from `before`. A higher number is not enough: a directory that was restored from a backup
 * goes on from an old list, which may have keys that were since revoked.
 */
export function follows(next: OpenedList, before: OpenedList): boolean {
  const gap = next.number - before.number;
  return (
    next.signed.key === before.signed.key && (gap > MAX_ANCESTORS || next.ancestors[gap - 1] === before.hash)
  );
}

/** The list as the config of `node`, counted from 0, has it. */
export function credentialsAt({ credentials }: CredentialList, node: number): Credential[] {
  return credentials.flatMap(({ hashes, ...permission }) => {
    const hash = hashes[node];
    return hash ? { ...permission, tokenHash: Buffer.from(hash).toString('hex') } : [];
  });
}

/** In order, and without those that another includes. A credential for all keys has the empty prefix. */
export function prefixesOf({ prefix }: Pick<Permission, 'prefix'>): string[] {
  const all = [...new Set([prefix].flat())].sort(compareKeys);
  return all.filter((one) => !all.some((other) => other !== one && one.startsWith(other)));
}

export function isFullAdmin({ role, prefix }: Pick<Permission, 'role' | 'prefix'>): boolean {
  return role === 'admin' && [prefix].flat().includes('');
}

/** A client shows each node (counted from 0) a different token, so no node can pose as that client to another node. */
export function deriveToken(secret: string, cluster: string, node: number): string {
  return createHmac('sha256', secret)
    .update(`rdcds token 1 ${cluster} ${node + 1}`)
    .digest('hex');
}

export function hashToken(token: string): string {
  return createHash('sha256').update(token).digest('hex');
}
