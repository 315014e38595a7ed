// Finds which configs and certificates in a cluster's directory still work, so that advice names only those.
import { dirname, resolve } from 'node:path';
import { readConfigFile } from '@rdcds/platform';
import { clientConfigSchema, type Permission } from '@rdcds/protocol';
import { readCertificates } from '../tls/pem.js';
import { permissionOf } from './credentials.js';
import type { ClusterDirectory, NodeFile } from './directory.js';

export interface UsableConfig extends Permission {
  path: string;
}

/** The client configs whose credential `node` accepts, with client.json first. */
export async function usableConfigs(directory: ClusterDirectory, node: NodeFile): Promise<UsableConfig[]> {
  const usable: UsableConfig[] = [];
  for (const path of await directory.clientConfigs()) {
    const client = await readConfigFile(path, clientConfigSchema).catch(() => undefined);
    const credential = client && permissionOf(client, node);
    if (credential && (credential.expires ?? Number.POSITIVE_INFINITY) > Date.now())
      usable.push({ path, ...credential });
  }
  return usable;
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
