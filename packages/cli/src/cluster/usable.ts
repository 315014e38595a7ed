// What in a cluster's directory still works, so that no advice leads to a dead end.
import { readdir } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import { readConfigFile } from '@rdcds/platform';
import { clientConfigSchema, type Role } from '@rdcds/protocol';
import { readCertificates } from '../tls/pem.js';
import { permissionOf } from './credentials.js';
import type { ClusterDirectory, NodeFile } from './directory.js';

export interface UsableConfig {
  path: string;
  role: Role;
  prefix: string;
}

/** The client configs whose credential `node` accepts, with client.json first. */
export async function usableConfigs(directory: ClusterDirectory, node: NodeFile): Promise<UsableConfig[]> {
  const granted = (await readdir(directory.grants).catch(() => [])).filter((name) => name.endsWith('.json'));
  const usable: UsableConfig[] = [];
  for (const path of [directory.clientConfig, ...granted.map((name) => join(directory.grants, name))]) {
    const client = await readConfigFile(path, clientConfigSchema).catch(() => undefined);
    const credential = client && permissionOf(client, node);
    if (credential) usable.push({ path, role: credential.role, prefix: credential.prefix });
  }
  return usable;
}

export function isFullAdmin({ role, prefix }: { role: Role; prefix: string }): boolean {
  return role === 'admin' && prefix === '';
}

/** The nodes whose certificate has run out. One that cannot be read is left for its node to report. */
export async function expiredNodes(nodes: readonly NodeFile[]): Promise<number[]> {
  const expired: number[] = [];
  for (const { path, config } of nodes) {
    if (!config.tls) continue;
    const [certificate] = await readCertificates(resolve(dirname(path), config.tls.cert)).catch(() => []);
    if (certificate && Date.parse(certificate.validTo) < Date.now()) expired.push(config.node);
  }
  return expired;
}
