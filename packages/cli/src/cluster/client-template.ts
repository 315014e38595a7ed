import { existsSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { readConfigFile } from '@rdcds/platform';
import { type ClientConfig, clientConfigSchema, quote } from '@rdcds/protocol';
import { wrongCall } from '../terminal/failure.js';
import { readCertificates } from '../tls/pem.js';
import { endpointOf, spreadOver, urlOf } from './addresses.js';
import type { ClusterDirectory, NodeFile } from './directory.js';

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
