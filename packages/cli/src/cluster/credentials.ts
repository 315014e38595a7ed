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
  type GroupConfig,
  groupsOf,
  hashToken,
  type Permission,
  quote,
} from '@rdcds/protocol';
import { wrongCall } from '../terminal/failure.js';
import { readCertificates } from '../tls/pem.js';
import { endpointOf, spreadOver, urlOf } from './addresses.js';
import type { ClusterDirectory, NodeFile } from './directory.js';

export function newSecret(): string {
  return randomBytes(32).toString('base64url');
}

/** The entry for a client in the config of `node`, counted from 1. It has only a hash of that node's token. */
export function credentialFor(
  node: number,
  cluster: string,
  secret: string,
  permission: Permission,
): Credential {
  return { ...permission, tokenHash: hashToken(deriveToken(secret, cluster, node - 1)) };
}

/** What `node` lets a config do, if it accepts it. */
export function permissionOf(config: GroupConfig, { config: node }: NodeFile): Permission | undefined {
  const group = groupsOf(config).find(({ cluster }) => cluster === node.cluster);
  const hash = group && hashToken(deriveToken(group.secret, group.cluster, node.node - 1));
  const credential = node.credentials.find(({ tokenHash }) => tokenHash === hash);
  if (!credential) return undefined;
  const { tokenHash: _, ...permission } = credential;
  return permission;
}

/** A new client's config: as in client.json, or else as the nodes have it. One secret serves all its groups. */
export async function clientConfigFor(
  directory: ClusterDirectory,
  node: NodeFile,
  secret: string,
  hosts: string[] | undefined,
): Promise<ClientConfig> {
  const template = existsSync(directory.clientConfig)
    ? await fromClient(directory.clientConfig, node, secret)
    : { ...(await fromNode(node)), secret };
  if (hosts && template.groups)
    throw wrongCall(
      '--client-hosts is for a store of one group. Edit the addresses in the new config instead.',
    );
  if (!hosts) return template;
  const ports = template.nodes.map(({ url }) => endpointOf(url).port);
  const endpoints = spreadOver('--client-hosts', hosts, ports);
  const nodes = template.nodes.map(({ url, serverName }, index) => ({
    url: urlOf(endpoints[index] ?? endpointOf(url), url.startsWith('https:')),
    serverName,
  }));
  return { ...template, nodes };
}

async function fromClient(path: string, node: NodeFile, secret: string): Promise<ClientConfig> {
  const { s3Secret: _, groups, ...template } = await readConfigFile(path, clientConfigSchema);
  if (template.cluster === node.config.cluster)
    return { ...template, secret, ...(groups && { groups: groups.map((group) => ({ ...group, secret })) }) };
  throw wrongCall(`${quote(path)} and ${quote(node.path)} are of different clusters.`);
}

/** How to reach the node's cluster: as the first of the configs that has it says, or else as the nodes reach each other. */
export async function addressesOf(node: NodeFile, configs: readonly ClientConfig[]): Promise<GroupConfig> {
  const known = configs.flatMap(groupsOf).find(({ cluster }) => cluster === node.config.cluster);
  return known ?? { ...(await fromNode(node)), secret: '' };
}

async function fromNode({ path, config }: NodeFile): Promise<Omit<ClientConfig, 'secret'>> {
  const { format, cluster, shape, nodes, epochMs, trustedNetwork, tls } = config;
  const ca = tls?.ca && (await readCertificates(resolve(dirname(path), tls.ca))).join('');
  return { format, cluster, shape, nodes, epochMs, trustedNetwork, ca };
}

/** Where a monitor's scrape config goes, beside its client config. */
export function scrapeConfigPath(clientConfigPath: string): string {
  return `${clientConfigPath.replace(/\.json$/, '')}.scrape.yml`;
}

/** Each node needs its own token, and Prometheus allows one token for each job. So every node is a job. */
export function scrapeConfigText(config: ClientConfig): string {
  return ['scrape_configs:', ...groupsOf(config).flatMap(scrapeJobs), ''].join('\n');
}

function scrapeJobs({ cluster, nodes, secret, ca }: GroupConfig): string[] {
  return nodes.flatMap(({ url, serverName }, node) => {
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
}
