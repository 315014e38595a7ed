// The files of a store of several groups. Each group has the directory that its `init` wrote. The first one's holds
// the store's configs, and a note of where the others are. They have a note of where it is.
import { existsSync } from 'node:fs';
import { readdir } from 'node:fs/promises';
import { dirname, join, relative, resolve } from 'node:path';
import { readConfigFile } from '@rdcds/platform';
import { type ClientConfig, clientConfigSchema, type GroupConfig, groupsOf, quote } from '@rdcds/protocol';
import * as z from 'zod';
import { replaceSecretFiles } from '../files/writing.js';
import { wrongCall } from '../terminal/failure.js';
import {
  credentialFor,
  permissionOf,
  rewriteCredentials,
  scrapeConfigPath,
  scrapeConfigText,
} from './credentials.js';
import { ClusterDirectory, configText, editNodes, type NodeFile } from './directory.js';
import { type Copy, copiesNeeded } from './distribution.js';

const NOTE = 'groups.json';
const HOME_NOTE = 'store.json';

export type Nodes = [NodeFile, ...NodeFile[]];

export interface Reissue {
  configs: string[];
  /** Credentials whose config was not found, so that the new group does not know them. */
  missing: string[];
  /** False if an `init` directory was not at hand, so that only the config in use has changed. */
  hasDirectories: boolean;
  copies: Copy[];
}

/** Runs one edit of the nodes' files of every group, the directory's own first. */
export async function editGroups<T>(
  home: ClusterDirectory,
  edit: (groups: [Nodes, ...Nodes[]]) => Promise<T>,
): Promise<T> {
  const [first, ...others] = await directoriesOf(home);
  const lockRest = (held: [Nodes, ...Nodes[]], [next, ...rest]: ClusterDirectory[]): Promise<T> =>
    next ? editNodes(next, (nodes) => lockRest([...held, nodes], rest)) : edit(held);
  return editNodes(first ?? home, (nodes) => lockRest([nodes], others));
}

/** One for each group of the store, in the order of its config. */
export async function directoriesOf(home: ClusterDirectory): Promise<ClusterDirectory[]> {
  await checkIsHome(home);
  const noted = await readNote(home);
  if (Object.keys(noted).length === 0 || !existsSync(home.clientConfig)) return [home];
  const [{ config: own }] = await home.readNodes();
  return groupsOf(await readConfigFile(home.clientConfig, clientConfigSchema)).map(({ cluster }) => {
    const path = noted[cluster];
    if (cluster === own.cluster) return home;
    if (path !== undefined) return new ClusterDirectory(resolve(home.path, path));
    throw wrongCall(
      `${quote(join(home.path, NOTE))} does not say where the directory of cluster ${cluster} is. Run \`rdcds group add\` with its client.json again.`,
    );
  });
}

async function nodesOfGroups(home: ClusterDirectory): Promise<Nodes[]> {
  return Promise.all((await directoriesOf(home)).map((directory) => directory.readNodes()));
}

/** From a later group's directory, a revoked credential would go on working in all the others. */
export async function checkIsHome({ path }: ClusterDirectory): Promise<void> {
  const note = join(path, HOME_NOTE);
  if (!existsSync(note)) return;
  const { home } = await readConfigFile(note, z.object({ home: z.string() }));
  throw wrongCall(
    `${quote(path)} holds only one group of a store, as its ${HOME_NOTE} says. Use the store's directory, ${quote(resolve(path, home))}, and the client.json in it.`,
  );
}

/** Gives the config at `path` the new group, and so every granted config that can be found. */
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
    return { configs: [path], missing: [], hasDirectories: false, copies: [] };
  }
  const [[known]] = (await nodesOfGroups(home)) as [Nodes];
  return editNodes(other, async (nodes) => {
    if (nodes[0].config.cluster !== added.cluster)
      throw wrongCall(`${quote(addedPath)} and ${quote(nodes[0].path)} are of different clusters.`);
    const grants = new Map<
      string,
      { secret: string; permission: NonNullable<ReturnType<typeof permissionOf>> }
    >();
    for (const [file, granted] of await configsIn(home, extra)) {
      const permission = permissionOf(granted, known);
      if (!permission && extra.includes(file))
        throw wrongCall(`The store does not accept the credential of ${quote(file)}.`);
      if (!permission || resolve(file) === resolve(path)) continue;
      // A config that is as good as the one in use shares its access to the new group.
      const secret = granted.secret === config.secret ? added.secret : granted.secret;
      if (secret !== added.secret) grants.set(permission.name, { secret, permission });
      configs.set(file, withGroup(granted, { ...added, secret }));
    }
    const clash = nodes[0].config.credentials.find(
      ({ name }) => grants.has(name) && name === permissionOf(added, nodes[0])?.name,
    );
    if (clash)
      throw wrongCall(
        `The new group's own credential is named ${quote(clash.name)}, like one of the store's. Run this with the store's client.json.`,
      );
    await rewriteCredentials(nodes, ({ config: node }) => [
      ...node.credentials.filter(({ name }) => !grants.has(name)),
      ...Array.from(grants.values(), ({ secret, permission }) =>
        credentialFor(node.node, node.cluster, secret, permission),
      ),
    ]);
    const note = { ...(await readNote(home)), [added.cluster]: relative(home.path, other.path) };
    await replaceSecretFiles(
      new Map([
        [join(home.path, NOTE), configText(note)],
        [join(other.path, HOME_NOTE), configText({ home: relative(other.path, home.path) })],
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
      copies: grants.size > 0 ? copiesNeeded(nodes, (node) => node.path) : [],
    };
  });
}

/** The credentials that no other group knows, as far as the `init` directories are at hand to say. */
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

/** Those that are `named` must be sound. Others in the directory are passed over if they are not. */
async function configsIn(
  home: ClusterDirectory,
  named: readonly string[],
): Promise<Map<string, ClientConfig>> {
  const granted = (await readdir(home.grants).catch(() => [])).filter((name) => name.endsWith('.json'));
  const configs = new Map<string, ClientConfig>();
  for (const file of [...named, home.clientConfig, ...granted.map((name) => join(home.grants, name))]) {
    if ([...configs.keys()].some((other) => resolve(other) === resolve(file))) continue;
    const reading = readConfigFile(file, clientConfigSchema);
    const config = await (named.includes(file) ? reading : reading.catch(() => undefined));
    if (config) configs.set(file, config);
  }
  return configs;
}

async function readNote(home: ClusterDirectory): Promise<Record<string, string>> {
  const path = join(home.path, NOTE);
  return existsSync(path) ? readConfigFile(path, z.record(z.string(), z.string())) : {};
}
