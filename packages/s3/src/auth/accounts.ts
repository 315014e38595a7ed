// Each client config yields one S3 key pair, and requests signed with it run under that config. So the nodes
// enforce its role and prefix, and revoking the config ends the pair.
import { createHash, createHmac } from 'node:crypto';
import { type ClientConfig, type ConnectOptions, connect, RdcdsError, type Store } from '@rdcds/client';
import { loadConfig } from '@rdcds/client/connect';
import { groupsOf } from '@rdcds/protocol';
import { S3Error } from '../wire/errors.js';

/** What `connect` takes: a path, parsed contents, or nothing for the default. */
export type ConfigSource = string | URL | ClientConfig | undefined;

export interface KeyPair {
  accessKeyId: string;
  secretAccessKey: string;
}

export interface Account extends KeyPair {
  store: Store;
  /** Buckets and objects have no owners of their own, so the cluster stands for one. */
  ownerId: string;
  /** As in its config. */
  compact: boolean;
  verify: number;
}

export async function keyPairOf(config?: ConfigSource): Promise<KeyPair> {
  return deriveKeyPair(s3SecretOf(await loadConfig(config)));
}

function s3SecretOf({ secret, s3Secret }: ClientConfig): string {
  return s3Secret ?? secret;
}

/** Users keep these keys, so the derivation can never change. Neither key leads back to the secret. */
export function deriveKeyPair(secret: string): KeyPair {
  const derive = (purpose: string): string =>
    createHmac('sha256', secret).update(`rdcds s3 1 ${purpose}`).digest('hex');
  return {
    accessKeyId: `RD${derive('access key id').slice(0, 18).toUpperCase()}`,
    secretAccessKey: derive('secret access key').slice(0, 40),
  };
}

export class Accounts {
  static async open(sources: readonly ConfigSource[], options: ConnectOptions): Promise<Accounts> {
    const configs = await Promise.all(sources.map(loadConfig));
    const [first = [], ...others] = configs.map((config) => groupsOf(config).map(({ cluster }) => cluster));
    if (
      first.length === 0 ||
      !others.every((clusters) => clusters.some((cluster) => first.includes(cluster)))
    ) {
      throw new RdcdsError('INVALID_ARGUMENT', "A gateway's configs must all be for one cluster.");
    }
    if (new Set(configs.map(s3SecretOf)).size < configs.length) {
      throw new RdcdsError(
        'INVALID_ARGUMENT',
        'Two of the configs have the same secret, and so the same S3 keys.',
      );
    }
    const accounts = configs.map(async (config) => ({
      ...deriveKeyPair(s3SecretOf(config)),
      store: await connect(config, options),
      ownerId: createHash('sha256').update(config.cluster).digest('hex'),
      compact: config.compact ?? false,
      verify: config.verify ?? 0,
    }));
    const nodes = configs
      .flatMap(groupsOf)
      .flatMap((group) => group.nodes.map(({ url }, index) => ({ node: index + 1, url })));
    return new Accounts(await Promise.all(accounts), nodes);
  }

  constructor(
    readonly all: readonly Account[],
    /** Those of all their groups, each of which numbers its own. */
    readonly nodes: readonly { node: number; url: string }[],
  ) {}

  find(accessKeyId: string): Account {
    const account = this.all.find((candidate) => candidate.accessKeyId === accessKeyId);
    if (account) return account;
    throw new S3Error(
      'InvalidAccessKeyId',
      'The access key belongs to none of the configs of this gateway. `rdcds s3-key` prints the keys of a config.',
    );
  }

  async close(): Promise<void> {
    await Promise.all(this.all.map(({ store }) => store.close()));
  }
}
