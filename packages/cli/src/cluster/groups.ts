// The files of a store of several groups. Each group has the directory that its `init` wrote. The first group's
// directory is the store's home: it holds the client configs, and groups.json, which says where the other directories
// are. Each of those has store.json, which points back to the home.
import { existsSync } from 'node:fs';
import { dirname, join, relative, resolve } from 'node:path';
import { readConfigFile } from '@rdcds/platform';
import {
  type ClientConfig,
  clientConfigSchema,
  type GroupConfig,
  groupsOf,
  type Permission,
  quote,
} from '@rdcds/protocol';
import * as z from 'zod';
import { replaceSecretFiles } from '../files/writing.js';
import { wrongCall } from '../terminal/failure.js';
import { credentialFor, permissionOf, scrapeConfigPath, scrapeConfigText } from './credentials.js';
import { ClusterDirectory, configText, type NodeFiles } from './directory.js';
import type { Delivery } from './distribution.js';
import { editNodes } from './edit-lock.js';
import {
  type CredentialsOf,
  GroupCredentials,
  needsSigning,
  requireSigned,
  type Surroundings,
} from './group-credentials.js';

const GROUPS_FILE = 'groups.json';
const HOME_FILE = 'store.json';

export interface Reissue {
  configs: string[];
  /** Credentials whose config was not found, so that the new group does not know them. */
  missing: string[];
  /** False if an `init` directory was not at hand, so that only the config in use has changed. */
  hasDirectories: boolean;
  deliveries: Delivery[];
}

type Work<T> = (groups: GroupCredentials[]) => Promise<T>;

/** Runs an edit of every group's credentials, while holding the locks of all their directories. */
export async function editCredentials<T>(
  home: ClusterDirectory,
  { offline }: Pick<Surroundings, 'offline'>,
  edit: Work<T>,
): Promise<T> {
  const lockRest = async (held: NodeFiles[], [next, ...rest]: ClusterDirectory[]): Promise<T> =>
    next
      ? editNodes(next, (nodes) => lockRest([...held, nodes], rest))
      : GroupCredentials.use(held, await surroundingsOf(home, offline), edit);
  return lockRest([], await directoriesOf(home));
}

/** Like `editCredentials`, for a directory that may be read-only. */
export async function readCredentials<T>(
  home: ClusterDirectory,
  { offline }: Pick<Surroundings, 'offline'>,
  read: Work<T>,
): Promise<T> {
  return GroupCredentials.use(await nodesOfGroups(home), await surroundingsOf(home, offline), read);
}

async function surroundingsOf(home: ClusterDirectory, offline: boolean | undefined): Promise<Surroundings> {
  return { configs: [...(await configsIn(home, [])).values()], offline };
}

/** The directory of each group, in the order of the store's config. */
export async function directoriesOf(home: ClusterDirectory): Promise<ClusterDirectory[]> {
  await checkIsHome(home);
  const paths = await readGroupPaths(home);
  if (Object.keys(paths).length === 0 || !existsSync(home.clientConfig)) return [home];
  const [{ config: own }] = await home.readNodes();
  return groupsOf(await readConfigFile(home.clientConfig, clientConfigSchema)).map(({ cluster }) => {
    const path = paths[cluster];
    if (cluster === own.cluster) return home;
    if (path !== undefined) return new ClusterDirectory(resolve(home.path, path));
    throw wrongCall(
      `${quote(join(home.path, GROUPS_FILE))} does not say where the directory of cluster ${cluster} is. Run \`rdcds group add\` with its client.json again.`,
    );
  });
}

async function nodesOfGroups(home: ClusterDirectory): Promise<NodeFiles[]> {
  return Promise.all((await directoriesOf(home)).map((directory) => directory.readNodes()));
}

/** Refuses the directory of a later group. A credential revoked there would go on working in the other groups. */
export async function checkIsHome({ path }: ClusterDirectory): Promise<void> {
  const note = join(path, HOME_FILE);
  if (!existsSync(note)) return;
  const { home } = await readConfigFile(note, z.object({ home: z.string() }));
  throw wrongCall(
    `${quote(path)} holds only one group of a store, as its ${HOME_FILE} says. Use the store's directory, ${quote(resolve(path, home))}, and the client.json in it.`,
  );
}

/** Adds a group to the config at `path`, and to every granted config that can be found. */
export async function addToConfigs(
  path: string,
  added: GroupConfig,
  addedPath: string,
  extra: readonly string[],
): Promise<Reissue> {
  const [home, other] = [new ClusterDirectory(dirname(path)), new ClusterDirectory(dirname(addedPath))];
  const config = await readConfigFile(path, clientConfigSchema);
  const configs = new Map([[path, withGroup(config, added)]]);
  if (!existsSync(home.nodeFile(1)) || !existsSync(other.nodeFile(1))) {
    await replaceSecretFiles(textsOf(configs));
    return { configs: [path], missing: [], hasDirectories: false, deliveries: [] };
  }
  // The store's own list may be ahead of a directory that was restored, which must not pass on a revoked credential.
  const {
    nodes: [known],
    keepTrailMs,
  } = await readCredentials(home, {}, async ([first]) => first as GroupCredentials);
  const reissue = async (group: GroupCredentials): Promise<Reissue> => {
    const { nodes } = group;
    const grants = new Map<string, { secret: string; permission: Permission }>();
    for (const [file, granted] of await configsIn(home, extra)) {
      const permission = permissionOf(granted, known);
      if (!permission && extra.includes(file))
        throw wrongCall(`The store does not accept the credential of ${quote(file)}.`);
      if (!permission || resolve(file) === resolve(path)) continue;
      // A config with the same secret as the one in use gets the new group's admin secret too. Others keep their own.
      const secret = granted.secret === config.secret ? added.secret : granted.secret;
      const { accessKeyId: _, ...rights } = permission;
      if (secret !== added.secret) grants.set(permission.name, { secret, permission: rights });
      configs.set(file, withGroup(granted, { ...added, secret }));
    }
    const clash = nodes[0].config.credentials.find(
      ({ name }) => grants.has(name) && name === permissionOf(added, nodes[0])?.name,
    );
    if (clash)
      throw wrongCall(
        `The new group's own credential is named ${quote(clash.name)}, like one of the store's. Run this with the store's client.json.`,
      );
    if ([...grants.values()].some(({ permission }) => needsSigning(permission)))
      requireSigned([group], 'A credential with an expiry or several prefixes');
    const credentialsOf: CredentialsOf = ({ config: node }) => [
      ...node.credentials.filter(({ name }) => !grants.has(name)),
      ...Array.from(grants.values(), ({ secret, permission }) =>
        credentialFor(node.node, node.cluster, secret, permission),
      ),
    ];
    await GroupCredentials.rewrite([group], credentialsOf, { configs: [...configs.values()], keepTrailMs });
    const note = { ...(await readGroupPaths(home)), [added.cluster]: relative(home.path, other.path) };
    await replaceSecretFiles(
      new Map([
        [join(home.path, GROUPS_FILE), configText(note)],
        [join(other.path, HOME_FILE), configText({ home: relative(other.path, home.path) })],
        ...textsOf(configs),
      ]),
    );
    const isKnown = (name: string): boolean =>
      grants.has(name) ||
      name === permissionOf(config, known)?.name ||
      nodes[0].config.credentials.some((one) => one.name === name);
    return {
      configs: [...configs.keys()],
      hasDirectories: true,
      missing: known.config.credentials.map(({ name }) => name).filter((name) => !isKnown(name)),
      deliveries: grants.size > 0 || group.isSigned ? [await group.deliver()] : [],
    };
  };
  return editNodes(other, (nodes) => {
    if (nodes[0].config.cluster !== added.cluster)
      throw wrongCall(`${quote(addedPath)} and ${quote(nodes[0].path)} are of different clusters.`);
    return GroupCredentials.use([nodes], { configs: [withGroup(config, added)] }, ([group]) =>
      reissue(group as GroupCredentials),
    );
  });
}

/** The credentials that no other group knows, or none if the `init` directories cannot be read. */
export async function credentialsOnlyIn(path: string, cluster: string): Promise<string[]> {
  const groups = await nodesOfGroups(new ClusterDirectory(dirname(path))).catch(() => []);
  const namesIn = (isLeaving: boolean): string[] =>
    groups.flatMap(([{ config }]) =>
      (config.cluster === cluster) === isLeaving ? config.credentials.map(({ name }) => name) : [],
    );
  const kept = namesIn(false);
  return groups.length > 1 ? namesIn(true).filter((name) => !kept.includes(name)) : [];
}

/** Returns the configs that had the group. */
export async function removeFromConfigs(
  path: string,
  cluster: string,
  extra: readonly string[],
): Promise<string[]> {
  const configs = new Map<string, ClientConfig>();
  for (const [file, config] of await configsIn(new ClusterDirectory(dirname(path)), [path, ...extra])) {
    const [first, ...rest] = groupsOf(config).filter((group) => group.cluster !== cluster);
    if (!first || rest.length === (config.groups ?? []).length) continue;
    const { ca: _, groups: __, s3Secret = config.secret, ...settings } = config;
    const kept = { ...(rest.length > 0 && { groups: rest }), ...(s3Secret !== first.secret && { s3Secret }) };
    configs.set(file, { ...settings, ...first, ...kept });
  }
  await replaceSecretFiles(textsOf(configs));
  return [...configs.keys()];
}

/** A monitor's scrape config names the same nodes, so it changes with its client config. */
function textsOf(configs: ReadonlyMap<string, ClientConfig>): Map<string, string> {
  const texts = new Map<string, string>();
  for (const [file, config] of configs) {
    texts.set(file, configText(config));
    if (existsSync(scrapeConfigPath(file))) texts.set(scrapeConfigPath(file), scrapeConfigText(config));
  }
  return texts;
}

export function withGroup(config: ClientConfig, added: GroupConfig): ClientConfig {
  if (groupsOf(config).some(({ cluster }) => cluster === added.cluster)) return config;
  return { ...config, groups: [...(config.groups ?? []), added] };
}

/** Reads the `named` configs, which must be valid, and those of the directory's other configs that are. */
async function configsIn(
  home: ClusterDirectory,
  named: readonly string[],
): Promise<Map<string, ClientConfig>> {
  const configs = new Map<string, ClientConfig>();
  for (const file of [...named, ...(await home.clientConfigs())]) {
    if ([...configs.keys()].some((other) => resolve(other) === resolve(file))) continue;
    const reading = readConfigFile(file, clientConfigSchema);
    const config = await (named.includes(file) ? reading : reading.catch(() => undefined));
    if (config) configs.set(file, config);
  }
  return configs;
}

async function readGroupPaths(home: ClusterDirectory): Promise<Record<string, string>> {
  const path = join(home.path, GROUPS_FILE);
  return existsSync(path) ? readConfigFile(path, z.record(z.string(), z.string())) : {};
}
