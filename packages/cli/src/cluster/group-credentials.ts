// Changes one group's credentials, in its directory and on its running nodes. The files come first. Each node's has the
// signed list, and a node that finds a newer one there than the log has puts it in the log. So if the cluster cannot be
// reached now, one copied file is enough.
import { dirname } from 'node:path';
import type { GroupLink } from '@rdcds/client/credentials';
import { parseConfig } from '@rdcds/platform';
import {
  type ClientConfig,
  type Credential,
  credentialsAt,
  follows,
  type GroupConfig,
  hasCode,
  isFullAdmin,
  nodeConfigSchema,
  type OpenedList,
  openAsAdmin,
  openList,
  type Permission,
  RdcdsError,
  readerKeyOf,
  type S3Keys,
  SINCE_FORMAT,
} from '@rdcds/protocol';
import { replaceSecretFiles } from '../files/writing.js';
import { loadCheaply } from '../loading.js';
import { note, shellWord } from '../terminal/output.js';
import { addressesOf, permissionOf } from './credentials.js';
import { ClusterDirectory, configText, type NodeFile, type NodeFiles } from './directory.js';
import { copiesNeeded, type Delivery } from './distribution.js';
import { type Revision, SigningKey } from './signing.js';

export interface Surroundings {
  /** The store's client configs that are at hand. */
  configs: readonly ClientConfig[];
  offline?: boolean | undefined;
}

export type CredentialsOf = (node: NodeFile) => Credential[];

export class GroupCredentials {
  /** Undefined for a directory from before format 3, until its cluster is known to have been upgraded. */
  private key: SigningKey | undefined;
  /** No node has `key` in its config yet. */
  private isKeyNew = false;
  private list: OpenedList | undefined;
  private inherited: S3Keys[] = [];
  private link: GroupLink | undefined;
  private isReachable = false;
  private readonly directory: ClusterDirectory;

  /** `nodes` get the credentials of the newest list, from whichever of their files or from the cluster. */
  private constructor(
    readonly nodes: NodeFiles,
    private readonly surroundings: Surroundings,
  ) {
    this.directory = new ClusterDirectory(dirname(dirname(nodes[0].path)));
  }

  static async use<T>(
    groups: readonly NodeFiles[],
    surroundings: Surroundings,
    work: (groups: GroupCredentials[]) => Promise<T>,
  ): Promise<T> {
    const all = groups.map((nodes) => new GroupCredentials(nodes, surroundings));
    try {
      await Promise.all(all.map((group) => group.catchUp()));
      return await work(all);
    } finally {
      await Promise.all(all.map(({ link }) => link?.close()));
    }
  }

  /** Writes every group's files. Call `deliver` on each afterwards. */
  static async rewrite(
    groups: readonly GroupCredentials[],
    credentialsOf: CredentialsOf,
    changes: Partial<Pick<Revision, 'configs' | 'keepTrailMs'>> = {},
  ): Promise<void> {
    const time = Date.now();
    await replaceSecretFiles(
      new Map(groups.flatMap((group) => group.revise(credentialsOf, { time, ...changes }))),
    );
  }

  get isSigned(): boolean {
    return this.key !== undefined;
  }

  get keepTrailMs(): number | undefined {
    return this.list?.keepTrailMs;
  }

  async lastUses(): Promise<[name: string, time: number][]> {
    return (await this.link?.lastUses()) ?? [];
  }

  /** Resolves once every node that is up obeys the list, if the cluster can be reached. */
  async deliver(): Promise<Delivery> {
    const { list, link, nodes, isKeyNew } = this;
    if (list && this.isReachable) await link?.submit(list).catch(unlessUnreachable);
    const verdicts = (list && (await link?.obeys(list))) ?? [];
    const isLive = verdicts.includes(true);
    // A node that is down gets the list from the log when it returns, if its config has the key.
    const lacking = nodes.filter((_, node) => !(verdicts[node] ?? (isLive && !isKeyNew)));
    return {
      isLive,
      isSigned: this.isSigned,
      isKeyNew,
      down: isLive
        ? nodes.flatMap(({ config }, node) => (verdicts[node] === undefined ? config.node : []))
        : [],
      copies: copiesNeeded(lacking, ({ path }) => path, isLive),
    };
  }

  private async catchUp(): Promise<void> {
    const { nodes, directory, surroundings } = this;
    const stored = await SigningKey.read(directory.signingKey);
    const lists = nodes.flatMap(
      ({ config }) => (config.credentialList && openList(config.credentialList)) ?? [],
    );
    const own = lists.filter(({ signed }) => signed.key === stored?.publicKey);
    this.list = own.sort((a, b) => b.number - a.number)[0];
    this.isKeyNew = !this.list;
    this.key = stored ?? (lists.length > 0 || (await this.isUpgraded()) ? SigningKey.generate() : undefined);
    if (this.key && this.isKeyNew) await this.inherit();
    if (this.key && !surroundings.offline) {
      this.link = await linkTo({
        ...(await addressesOf(nodes[0], surroundings.configs)),
        secret: this.key.secret,
      });
      await this.compareWithCluster(this.link).catch(unlessUnreachable);
    }
    const { list } = this;
    for (const { config } of nodes)
      if (list && config.credentialList?.signature !== list.signed.signature)
        config.credentials = credentialsAt(list, config.node - 1);
  }

  private async compareWithCluster(link: GroupLink): Promise<void> {
    const [own, logged] = [this.list, await link.list()];
    this.isReachable = true;
    if (own?.hash === logged?.hash || (logged && logged.signed.key !== this.key?.publicKey)) return;
    if (own && (!logged || follows(own, logged))) return link.submit(own);
    [this.list, this.isKeyNew] = [logged, false];
    note(
      `Warning: ${shellWord(this.directory.path)} lacked changes that the cluster has, as after a restore. This goes on from the cluster's credentials.`,
      ...(own && logged && !follows(logged, own)
        ? [
            'What was granted or revoked there since has not taken effect. Check with `rdcds credentials`, and do it again.',
          ]
        : []),
    );
  }

  /**
   * The nodes will take a new key's first list as it is, and these files may be a backup with credentials that were since
   * revoked. So it starts from the cluster's list, which without the old key only an admin's config can read.
   */
  private async inherit(): Promise<void> {
    const answer = await this.askAsClient(isFullAdmin, async (link, config) => ({
      config,
      list: await link.list(),
    }));
    if (answer) {
      this.list = answer.list;
      const secrets = answer.list ? openAsAdmin(answer.list, readerKeyOf(answer.config)) : [];
      this.inherited = Array.from(secrets, ([accessKeyId, secretAccessKey]) => ({
        accessKeyId,
        secretAccessKey,
      }));
      return;
    }
    note(
      `Warning: ${shellWord(this.directory.path)} lacks its key, and no admin's config there can read the cluster's credentials.`,
      'If it is a backup, it may have some that were since revoked. Check `rdcds credentials` before you copy any file.',
    );
  }

  /** Nodes of the release before format 3 refuse a config with a signed list, so none is made while one might still run. */
  private async isUpgraded(): Promise<boolean> {
    const format = await this.askAsClient(
      () => true,
      (link) => link.format(),
    );
    return (format ?? 0) >= SINCE_FORMAT.credentials;
  }

  /** For a directory whose key the nodes do not have. It tries each suitable config at hand, until one gets an answer. */
  private async askAsClient<T>(
    suits: (permission: Permission) => boolean,
    ask: (link: GroupLink, config: ClientConfig) => Promise<T>,
  ): Promise<T | undefined> {
    const { nodes, surroundings } = this;
    for (const config of surroundings.offline ? [] : surroundings.configs) {
      const permission = permissionOf(config, nodes[0]);
      if (!permission || !suits(permission)) continue;
      const link = await linkTo(await addressesOf(nodes[0], [config]));
      const answer = await ask(link, config)
        .catch(unlessUnreachable)
        .finally(() => link.close());
      if (answer !== undefined) return answer;
    }
    return undefined;
  }

  private revise(
    credentialsOf: CredentialsOf,
    { configs = [], ...changes }: Pick<Revision, 'time'> & Partial<Revision>,
  ): [path: string, text: string][] {
    const { key, nodes, surroundings } = this;
    const edited = nodes.map((node) => {
      const fields = { ...node.fields, credentials: credentialsOf(node) };
      return parseConfig(fields, nodeConfigSchema, 'The credential').credentials;
    });
    const list = key?.sign({
      cluster: nodes[0].config.cluster,
      nodes: edited,
      before: this.list,
      inherited: this.inherited,
      configs: [...surroundings.configs, ...configs],
      ...changes,
    });
    this.list = list;
    const texts = nodes.map(({ path, fields, config }, node): [string, string] => {
      config.credentials = list ? credentialsAt(list, node) : (edited[node] as Credential[]);
      return [path, configText({ ...fields, credentials: config.credentials, credentialList: list?.signed })];
    });
    return key && this.isKeyNew ? [[this.directory.signingKey, key.pem], ...texts] : texts;
  }
}

async function linkTo(config: GroupConfig): Promise<GroupLink> {
  const { GroupLink } = await loadCheaply(() => import('@rdcds/client/credentials'));
  return new GroupLink(config);
}

/** Nodes that lack the directory's key refuse it, which for this purpose is the same as being down. */
function unlessUnreachable(error: unknown): undefined {
  if (!hasCode(error, 'UNAVAILABLE', 'UNAUTHORIZED')) throw error;
}

/** Nodes of the release before format 3 would refuse a config with such a credential. */
export function needsSigning({ prefix, expires }: Permission): boolean {
  return Array.isArray(prefix) || expires !== undefined;
}

export function requireSigned(groups: readonly GroupCredentials[], feature: string): void {
  if (groups.every(({ isSigned }) => isSigned)) return;
  throw new RdcdsError(
    'FORBIDDEN',
    `${feature} needs format ${SINCE_FORMAT.credentials}. Run \`rdcds upgrade\`, and then this command while the cluster is up.`,
    { details: { neededFormat: SINCE_FORMAT.credentials } },
  );
}
