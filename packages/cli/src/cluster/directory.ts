import { existsSync } from 'node:fs';
import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { parseConfig, readConfigFile } from '@rdcds/platform';
import { ignoring, onFile } from '@rdcds/platform/files';
import { type NodeConfig, nodeConfigSchema, quote } from '@rdcds/protocol';
import * as z from 'zod';
import { wrongCall } from '../terminal/failure.js';

export const DEFAULT_DIRECTORY = '.rdcds';
export const AUTHORITY_FILE = 'ca.crt';
/** Key and certificate are one file, so that a node never reloads one without the other. */
export const IDENTITY_FILE = 'node.pem';

export interface NodeFile {
  path: string;
  config: NodeConfig;
  /** As the operator wrote it, without the defaults filled in. */
  fields: Record<string, unknown>;
}

/** The configs of all of a cluster's nodes, in order. */
export type NodeFiles = [NodeFile, ...NodeFile[]];

/** The directory that `init` writes. Nodes are counted from 1. */
export class ClusterDirectory {
  readonly clientConfig: string;
  readonly authorityCertificate: string;
  readonly authorityKey: string;
  /** The key that signs the credentials. */
  readonly signingKey: string;
  /** Where `grant` puts its configs. */
  private readonly grants: string;

  constructor(readonly path: string) {
    this.clientConfig = join(path, 'client.json');
    this.authorityCertificate = join(path, AUTHORITY_FILE);
    this.authorityKey = join(path, 'ca.key');
    this.signingKey = join(path, 'credentials.key');
    this.grants = join(path, 'clients');
  }

  nodeFile(node: number, name = 'node.json'): string {
    return join(this.path, `node-${node}`, name);
  }

  grantedConfig(name: string): string {
    return join(this.grants, `${name}.json`);
  }

  /** The paths of client.json, whether or not it exists, and of every granted config. */
  async clientConfigs(): Promise<string[]> {
    const granted = (await readdir(this.grants).catch(() => [])).filter((name) => name.endsWith('.json'));
    return [this.clientConfig, ...granted.map((name) => join(this.grants, name))];
  }

  log(service: string): string {
    return join(this.path, 'logs', `${service}.log`);
  }

  async holdsCluster(): Promise<boolean> {
    const names = (await onFile('read', this.path, () => readdir(this.path).catch(ignoring('ENOENT')))) ?? [];
    const hasNode = (name: string): boolean =>
      /^node-\d+$/.test(name) && existsSync(join(this.path, name, 'node.json'));
    return names.includes('client.json') || names.some(hasNode);
  }

  /** Every node's config, checked to be of one cluster. */
  async readNodes(): Promise<NodeFiles> {
    if (!(await this.holdsCluster())) {
      throw wrongCall(
        `${quote(this.path)} holds no cluster. Give --dir the directory that init or up wrote.`,
      );
    }
    const first = await this.readNode(1);
    const nodes: NodeFiles = [first];
    for (let node = 2; node <= first.config.shape.nodes; node++) {
      const next = await this.readNode(node);
      if (next.config.cluster !== first.config.cluster) {
        throw wrongCall(`${quote(next.path)} and ${quote(first.path)} are of different clusters.`);
      }
      nodes.push(next);
    }
    return nodes;
  }

  private async readNode(node: number): Promise<NodeFile> {
    const path = this.nodeFile(node);
    const fields = await readConfigFile(path, z.looseObject({}));
    const config = parseConfig(fields, nodeConfigSchema, `Config ${quote(path)}`);
    if (config.node !== node) throw wrongCall(`${quote(path)} is the config of node ${config.node}.`);
    return { path, config, fields };
  }
}

export function configText(config: object): string {
  return `${JSON.stringify(config, null, 2)}\n`;
}
