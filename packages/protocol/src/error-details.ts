import * as z from 'zod';
import { ROLES, type Role } from './roles.js';

/** The facts of an error, as data. An error has those that apply to it. Nodes and groups are numbered from 1. */
export interface ErrorDetails {
  key?: string;
  /** In a store of several groups, the one that failed. */
  group?: number;
  /** The nodes that were out, each with a code for its cause, such as `DOWN` or `FULL`, and the cause in words. */
  nodes?: { node: number; code: string; cause: string }[];
  /** How many nodes the call needed. */
  neededNodes?: number;
  /** The highest secrecy, or level of `verify`, at which the call could succeed without the nodes that were out. */
  possibleSecrecy?: number;
  possibleVerify?: number;
  /** The credential's role, and the roles that may make the call. */
  role?: Role;
  neededRoles?: readonly Role[];
  /** The prefixes that the credential is limited to, and the first of them. */
  prefixes?: string[];
  prefix?: string;
  /** When the credential expired, in ISO 8601. */
  expired?: string;
  /** The bucket whose quota, which is `limit`, refused the call. */
  bucket?: string;
  usedBytes?: number;
  neededBytes?: number;
  /** What the object has, or 0 if it does not exist, and what the call's condition asked for. */
  version?: number;
  expectedVersion?: number;
  stamp?: number;
  expectedStamp?: number;
  /** The version that the call named, and whether it is a delete marker. */
  versionId?: string;
  deleteMarker?: boolean;
  /** The lock that refused the call. The time is in ISO 8601. */
  lockMode?: 'governance' | 'compliance';
  lockedUntil?: string;
  legalHold?: boolean;
  /** The argument that was wrong, such as `options.secrecy`. */
  argument?: string;
  /** The contributor's term that the vector does not meet, such as `minOthers`. */
  term?: string;
  /** The greatest value that is allowed. */
  limit?: number;
  /** The cluster's format, and the one that the call needs. */
  format?: number;
  neededFormat?: number;
}

const role = z.enum(ROLES);

/** The facts that a node may send with a refusal or a rejection. */
export const errorDetailsSchema = z
  .object({
    key: z.string(),
    role,
    neededRoles: z.array(role).readonly(),
    prefixes: z.array(z.string()),
    prefix: z.string(),
    expired: z.string(),
    bucket: z.string(),
    usedBytes: z.number(),
    neededBytes: z.number(),
    version: z.number(),
    expectedVersion: z.number(),
    stamp: z.number(),
    expectedStamp: z.number(),
    versionId: z.string(),
    deleteMarker: z.boolean(),
    lockMode: z.enum(['governance', 'compliance']),
    lockedUntil: z.string(),
    legalHold: z.boolean(),
    term: z.string(),
    limit: z.number(),
    format: z.number(),
    neededFormat: z.number(),
  })
  .partial() as z.ZodType<ErrorDetails>;
