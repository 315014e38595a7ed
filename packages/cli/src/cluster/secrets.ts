import { randomBytes } from 'node:crypto';
import { type Credential, deriveToken, hashToken } from '@rdcds/protocol';

export type Permission = Omit<Credential, 'tokenHash'>;

export function newSecret(): string {
  return randomBytes(32).toString('base64url');
}

/** What `node`, counted from 1, keeps of a client's secret. */
export function credentialFor(
  node: number,
  cluster: string,
  secret: string,
  permission: Permission,
): Credential {
  return { ...permission, tokenHash: hashToken(deriveToken(secret, cluster, node - 1)) };
}
