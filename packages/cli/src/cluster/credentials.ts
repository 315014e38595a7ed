// Makes a client's secret, and the configs that carry it.
import { randomBytes } from 'node:crypto';
import { existsSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { readConfigFile } from '@rdcds/platform';
import {
  type ClientConfig,
  type Credential,
  clientConfigSchema,
  deriveToken,
  hashToken,
  quote,
} from '@rdcds/protocol';
import { wrongCall } from '../terminal/failure.js';
import { readCertificates } from '../tls/pem.js';
import { endpointOf, spreadOver, urlOf } from './addresses.js';
import type { ClusterDirectory, NodeFile } from './directory.js';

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

type ClientTemplate = Omit<ClientConfig, 'secret'>;

/** All of a new client's config but its secret: as in client.json, or else as the nodes have it. */
export async function clientTemplate(
  directory: ClusterDirectory,
  node: NodeFile,
  hosts: string[] | undefined,
): Promise<ClientTemplate> {
  const template = existsSync(directory.clientConfig)
    ? await fromClient(directory.clientConfig, node)
    : await fromNode(node);
  if (!hosts) return template;
  const ports = template.nodes.map(({ url }) => endpointOf(url).port);
  const endpoints = spreadOver('--client-hosts', hosts, ports);
  const nodes = template.nodes.map(({ url, serverName }, index) => ({
    url: urlOf(endpoints[index] ?? endpointOf(url), url.startsWith('https:')),
    serverName,
  }));
  return { ...template, nodes };
}

async function fromClient(path: string, node: NodeFile): Promise<ClientTemplate> {
  const { secret: _, ...template } = await readConfigFile(path, clientConfigSchema);
  if (template.cluster === node.config.cluster) return template;
  throw wrongCall(`${quote(path)} and ${quote(node.path)} are of different clusters.`);
}

async function fromNode({ path, config }: NodeFile): Promise<ClientTemplate> {
  const { format, cluster, shape, nodes, epochMs, trustedNetwork, tls } = config;
  const ca = tls?.ca && (await readCertificates(resolve(dirname(path), tls.ca))).join('');
  return { format, cluster, shape, nodes, epochMs, trustedNetwork, ca };
}

/** Where a monitor's scrape config goes, beside its client config. */
export function scrapeConfigPath(clientConfigPath: string): string {
  return `${clientConfigPath.replace(/\.json$/, '')}.scrape.yml`;
}

/** Prometheus takes one token a job, and each node must be shown a token of its own: so a job a node. */
export function scrapeConfigText({ cluster, nodes, secret, ca }: ClientConfig): string {
  const jobs = nodes.flatMap(({ url, serverName }, node) => {
    const { protocol, host } = new URL(url);
    const tls = { ...(ca && { ca_file: 'rdcds-ca.crt' }), ...(serverName && { server_name: serverName }) };
    return [
      `  - job_name: rdcds-${cluster}-${node + 1}`,
      `    scheme: ${protocol.slice(0, -1)}`,
      `    authorization: { credentials: "${deriveToken(secret, cluster, node)}" }`,
      ...(protocol === 'https:' ? [`    tls_config: ${JSON.stringify(tls)}`] : []),
      '    static_configs:',
      `      - targets: [${JSON.stringify(host)}]`,
      `        labels: { job: rdcds, cluster: "${cluster}", node: "${node + 1}" }`,
    ];
  });
  return ['scrape_configs:', ...jobs, ''].join('\n');
}
