// Each credential has one S3 key pair, and requests signed with it run under that credential. So the nodes enforce its
// role and prefixes, and revoking it ends the pair. A gateway knows the pairs of its own configs. If one of those is an
// admin's, it also learns every granted pair from the cluster, and tells the nodes whom it acts for.
import { createHash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { type ClientConfig, type ConnectOptions, RdcdsError, type Store } from '@rdcds/client';
import { loadConfig, type Wiring } from '@rdcds/client/connect';
import { s3KeyReader } from '@rdcds/client/credentials';
import { deriveKeyPair, groupsOf, hasCode, type KeyPair, type ClientConfig as Loaded } from '@rdcds/protocol';
import { S3Error } from '../wire/errors.js';
import { connectStores } from './stores.js';

/** Anybody can send an unknown key, so the nodes are asked no more often than this. */
const REFRESH_EVERY_MS = 100;
const RECHECK_AFTER_MS = 400;

/** What `connect` takes: a path, parsed contents, or nothing for the default. */
export type ConfigSource = string | URL | ClientConfig | undefined;

export interface Account extends KeyPair {
  store: Store;
  /** The client for requests that ask for encryption. See `connectStores`. */
  secretStore: Store | undefined;
  /** Buckets and objects have no owners here, so a hash of the cluster's id is shown as the owner of all. */
  ownerId: string;
  /** `compact` and `verify` come from the account's config, or from the admin's that acts for it. */
  compact: boolean;
  verify: number;
}

export async function keyPairOf(config?: ConfigSource): Promise<KeyPair> {
  return deriveKeyPair(await loadConfig(config));
}

class UnknownKey extends S3Error {
  constructor() {
    super(
      'InvalidAccessKeyId',
      "This gateway does not know the access key. It serves those of its configs, and with an admin's config all that are granted.",
    );
  }
}

export class Accounts {
  /** One for each config. */
  readonly own: readonly Account[];
  /** The nodes of every group. Each group numbers its own from 1. */
  readonly nodes: readonly { node: number; url: string }[];
  /** The configs that may be an admin's. One is dropped once the nodes have said that it is not. */
  private readonly readers: Map<Loaded, ReturnType<typeof s3KeyReader>>;
  private granted: { admin: Loaded; secrets: Map<string, string> } | undefined;
  /** The granted accounts that have been used. */
  private readonly opened = new Map<string, Account>();
  private nextRefresh: Promise<void> | undefined;
  private lastRefresh: Promise<unknown> = Promise.resolve();
  private readonly checks = new WeakMap<Account, Promise<boolean>>();

  static async open(
    sources: readonly ConfigSource[],
    options: ConnectOptions,
    wiring: Wiring,
  ): Promise<Accounts> {
    const configs = await Promise.all(sources.map(loadConfig));
    const [first = [], ...others] = configs.map((config) => groupsOf(config).map(({ cluster }) => cluster));
    if (
      first.length === 0 ||
      !others.every((clusters) => clusters.some((cluster) => first.includes(cluster)))
    ) {
      throw new RdcdsError('INVALID_ARGUMENT', "A gateway's configs must all be for one cluster.");
    }
    if (new Set(configs.map((config) => deriveKeyPair(config).accessKeyId)).size < configs.length) {
      throw new RdcdsError(
        'INVALID_ARGUMENT',
        'Two of the configs have the same secret, and so the same S3 keys.',
      );
    }
    return new Accounts(configs, options, wiring);
  }

  private constructor(
    configs: readonly Loaded[],
    private readonly options: ConnectOptions,
    private readonly wiring: Wiring,
  ) {
    this.own = configs.map((config) => this.accountOf(config));
    this.readers = new Map(configs.map((config) => [config, s3KeyReader(config)]));
    this.nodes = configs
      .flatMap(groupsOf)
      .flatMap((group) => group.nodes.map(({ url }, index) => ({ node: index + 1, url })));
  }

  find(accessKeyId: string): Account {
    const known = this.own.find((own) => own.accessKeyId === accessKeyId) ?? this.opened.get(accessKeyId);
    if (known) return known;
    const secretAccessKey = this.granted?.secrets.get(accessKeyId);
    if (!this.granted || secretAccessKey === undefined) throw new UnknownKey();
    const account = this.accountOf(this.granted.admin, { accessKeyId, secretAccessKey });
    this.opened.set(accessKeyId, account);
    return account;
  }

  /** Runs `authenticate`. If that meets an unknown key, which may have just been granted, it asks the nodes and runs it again. */
  async withLatest<T>(authenticate: () => T): Promise<T> {
    try {
      return authenticate();
    } catch (error) {
      if (!(error instanceof UnknownKey) || this.readers.size === 0) throw error;
    }
    this.nextRefresh ??= this.lastRefresh.then(() => {
      this.nextRefresh = undefined;
      const refresh = this.refresh();
      this.lastRefresh = Promise.allSettled([refresh, sleep(REFRESH_EVERY_MS, undefined, { ref: false })]);
      return refresh;
    });
    await this.nextRefresh;
    return authenticate();
  }

  /** Whether the nodes now refuse the account's credential. Callers share a recent answer. */
  isRevoked(account: Account): Promise<boolean> {
    let check = this.checks.get(account);
    if (!check) {
      check = account.store.whoami().then(
        () => false,
        (error: unknown) => hasCode(error, 'UNAUTHORIZED'),
      );
      this.checks.set(account, check);
      void check.then(() => setTimeout(() => this.checks.delete(account), RECHECK_AFTER_MS).unref());
    }
    return check;
  }

  async close(): Promise<void> {
    const readers = [...this.readers.values()];
    this.readers.clear();
    await Promise.all([
      ...[...this.own, ...this.opened.values()].map(closeAccount),
      ...readers.map((one) => one.close()),
    ]);
  }

  private async refresh(): Promise<void> {
    for (const [admin, reader] of this.readers) {
      try {
        return this.take(admin, await reader.read());
      } catch (error) {
        // The error names nodes, which a request that may be a stranger's must not learn.
        if (hasCode(error, 'UNAVAILABLE'))
          throw new S3Error('ServiceUnavailable', 'The granted keys cannot be read now.');
        if (hasCode(error, 'FORBIDDEN') && this.readers.delete(admin)) await reader.close();
      }
    }
  }

  private take(admin: Loaded, secrets: Map<string, string>): void {
    for (const [accessKeyId, account] of this.opened) {
      if (secrets.has(accessKeyId) && admin === this.granted?.admin) continue;
      this.opened.delete(accessKeyId);
      void closeAccount(account);
    }
    this.granted = { admin, secrets };
  }

  private accountOf(config: Loaded, actsFor?: KeyPair): Account {
    return {
      ...(actsFor ?? deriveKeyPair(config)),
      ...connectStores(config, this.options, { ...this.wiring, actsFor: actsFor?.accessKeyId }),
      ownerId: createHash('sha256').update(config.cluster).digest('hex'),
      compact: config.compact ?? false,
      verify: config.verify ?? 0,
    };
  }
}

async function closeAccount({ store, secretStore }: Account): Promise<void> {
  await Promise.all([store.close(), secretStore?.close()]);
}
