// The directory that `init` writes: where its configs are, and the lock that lets one command at a time
// change them.
import { closeSync, existsSync, openSync, rmSync } from 'node:fs';
import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseConfig, readConfigFile } from '@rdcds/platform';
import { type NodeConfig, nodeConfigSchema, quote, RdcdsError, systemCodeOf } from '@rdcds/protocol';
import * as z from 'zod';
import { onFile, unlessMissing } from '../files/file-error.js';
import { wrongCall } from '../terminal/failure.js';
import { catchInterruption } from '../terminal/interruption.js';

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

/** The directory that `init` writes. Nodes are counted from 1. */
export class ClusterDirectory {
  readonly clientConfig: string;
  readonly authorityCertificate: string;
  readonly authorityKey: string;
  /** Where `grant` puts its configs. */
  readonly grants: string;
  readonly gatewayLog: string;

  constructor(readonly path: string) {
    this.clientConfig = join(path, 'client.json');
    this.authorityCertificate = join(path, AUTHORITY_FILE);
    this.authorityKey = join(path, 'ca.key');
    this.grants = join(path, 'clients');
    this.gatewayLog = join(path, 'logs', 's3.log');
  }

  nodeFile(node: number, name = 'node.json'): string {
    return join(this.path, `node-${node}`, name);
  }

  grantedConfig(name: string): string {
    return join(this.grants, `${name}.json`);
  }

  log(node: number): string {
    return join(this.path, 'logs', `node-${node}.log`);
  }

  async holdsCluster(): Promise<boolean> {
    const names = (await onFile('read', this.path, () => unlessMissing(readdir(this.path)))) ?? [];
    const hasNode = (name: string): boolean =>
      /^node-\d+$/.test(name) && existsSync(join(this.path, name, 'node.json'));
    return names.includes('client.json') || names.some(hasNode);
  }

  /** Every node's config, checked to be of one cluster. */
  async readNodes(): Promise<[NodeFile, ...NodeFile[]]> {
    if (!(await this.holdsCluster())) {
      throw wrongCall(`${quote(this.path)} holds no cluster. Give --dir the directory that init wrote.`);
    }
    const first = await this.readNode(1);
    const nodes: [NodeFile, ...NodeFile[]] = [first];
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

const POLL_MS = 25;
const WAIT_MS = 10_000;

interface Lock {
  /** Returns how to release it, or undefined if another process holds it. */
  take(): (() => void) | undefined;
  /** What to add to the message that it is taken. */
  advice: string;
}

/** Runs one edit of the nodes' files at a time, so that a grant cannot undo a revocation beside it. */
export async function editNodes<T>(
  directory: ClusterDirectory,
  edit: (nodes: [NodeFile, ...NodeFile[]]) => Promise<T>,
): Promise<T> {
  // Leaves no lock file in a directory that is not a cluster's.
  await directory.readNodes();
  const lock = await import('fs-native-extensions').then(
    ({ tryLock }) => kernelLock(join(directory.path, '.lock'), tryLock),
    () => markerLock(join(directory.path, '.editing')),
  );
  // Ctrl-C waits for an edit that has begun, so that all nodes get the change.
  const signal = catchInterruption();
  for (let waitedMs = 0; waitedMs < WAIT_MS; waitedMs += POLL_MS) {
    signal.throwIfAborted();
    const release = await onFile('write', directory.path, async () => lock.take());
    if (release) return directory.readNodes().then(edit).finally(release);
    await sleep(POLL_MS);
  }
  throw new RdcdsError(
    'CONFLICT',
    `Another command is still editing ${quote(directory.path)}.${lock.advice}`,
  );
}

/** Ends with its process, however that ends. */
function kernelLock(path: string, tryLock: (fd: number) => boolean): Lock {
  return {
    advice: '',
    take() {
      // Windows refuses to lock a file that is open only for appending.
      const fd = openSync(path, 'a+');
      if (tryLock(fd)) return () => closeSync(fd);
      closeSync(fd);
      return undefined;
    },
  };
}

/** For a system without the native module. A process that is killed leaves the marker behind. */
function markerLock(path: string): Lock {
  return {
    advice: ` If none is running, delete ${quote(path)}.`,
    take() {
      try {
        closeSync(openSync(path, 'wx'));
      } catch (error) {
        if (systemCodeOf(error) === 'EEXIST') return undefined;
        throw error;
      }
      return () => rmSync(path, { force: true });
    },
  };
}
