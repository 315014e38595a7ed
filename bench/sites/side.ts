import type { Cost } from 'rdcds';
import type { S3Access } from '../../test/harness/s3-client.js';
import { LeanClient } from '../peers/lean-client.js';
import { SITES } from './network/plan.js';

/** The sites that store data. */
export const NODE_SITES = SITES.slice(1);

/** One of the stores that are compared, as its client at site 0 sees it. Only rdcds tells of secrecy and cost. */
export interface Side {
  name: string;
  /** How long it takes to notice that a link has changed, even without requests. */
  noticeMs: number;
  put(key: string, data: Buffer, compact: boolean): Promise<{ secrecy?: number }>;
  /** The bytes are left in pieces, so that joining them is not timed. */
  get(key: string): Promise<{ pieces: Uint8Array[]; cost?: Cost }>;
  /** What to say of its state beside the figures. */
  describe?(): Promise<string>;
  close(): Promise<void>;
}

/** The bucket must exist. */
export function s3Side(name: string, access: S3Access, noticeMs = 0): Side {
  const client = new LeanClient(access);
  return {
    name,
    noticeMs,
    put: (key, data) => client.send('PUT', `/${key}`, data).then(() => ({})),
    get: async (key) => ({ pieces: await client.send('GET', `/${key}`) }),
    close: () => client.close(),
  };
}
