import { existsSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { dirname } from 'node:path';
import { parseConfig } from '@rdcds/platform';
import { clientConfigSchema, quote, RdcdsError, ROLES, type Role } from '@rdcds/protocol';
import { type Command, InvalidArgumentError, Option } from 'commander';
import {
  clientConfigFor,
  credentialFor,
  newSecret,
  type Permission,
  rewriteCredentials,
  scrapeConfigPath,
  scrapeConfigText,
} from '../cluster/credentials.js';
import { ClusterDirectory, configText, type NodeFile } from '../cluster/directory.js';
import { copiesNeeded, describeCopies } from '../cluster/distribution.js';
import { directoriesOf, editGroups } from '../cluster/groups.js';
import { isFullAdmin, usableConfigs } from '../cluster/usable.js';
import { createAllOrNothing } from '../files/writing.js';
import { parsePath } from '../terminal/arguments.js';
import { note, print, printJson, shellWord, showKey, showNodes, table } from '../terminal/output.js';
import { commandLine } from './client.js';
import { clientHostsOption } from './cluster-options.js';
import { type DirectoryFlags, define, directoryOption } from './definition.js';

/** Safe as a file name. */
const NAME = /^\w[\w.@-]{0,99}$/;

interface GrantFlags extends DirectoryFlags {
  role: Role;
  prefix?: string;
  out?: string;
  clientHosts?: string[];
}

export function addAccessCommands(program: Command): void {
  define(program, 'grant', 'issue a client config for a role', [
    'rdcds grant sensors --role add --prefix readings/ --out sensors.json',
    'rdcds grant prometheus --role monitor',
  ])
    .argument('<name>', 'names the credential, to revoke it by', parseName)
    .addOption(new Option('--role <role>', 'what it may do').choices(ROLES).makeOptionMandatory())
    .option('--prefix <prefix>', 'only for keys that start with this')
    .option('--out <file>', 'where to write it (default: DIR/clients/NAME.json)', parsePath)
    .addOption(clientHostsOption())
    .addOption(directoryOption())
    .action(grant);

  define(program, 'revoke', 'withdraw a credential', ['rdcds revoke sensors'])
    .argument('<name>', 'as `rdcds credentials` lists it')
    .addOption(directoryOption())
    .action(revoke);

  define(program, 'credentials', 'list the credentials', ['rdcds credentials --dir cluster'])
    .addOption(directoryOption())
    .action(list);
}

async function grant(name: string, flags: GrantFlags): Promise<void> {
  const directory = new ClusterDirectory(flags.dir);
  const { role, prefix = '', out = directory.grantedConfig(name) } = flags;
  const permission = { name, role, prefix };
  const scrapeConfig = role === 'monitor' ? scrapeConfigPath(out) : undefined;
  const copies = await editGroups(directory, async (groups) => {
    const nodes = groups.flat();
    if (nodes.some((node) => knows(node, name))) {
      throw new RdcdsError(
        'CONFLICT',
        `A credential named ${quote(name)} exists. Revoke it, or pick another name.`,
      );
    }
    const secret = newSecret();
    const client = await clientConfigFor(directory, groups[0][0], secret, flags.clientHosts);
    const parsed = parseConfig(client, clientConfigSchema, 'The new config');
    await createAllOrNothing(async (create) => {
      await create.file(out, configText(client));
      if (scrapeConfig) await create.file(scrapeConfig, scrapeConfigText(parsed));
      await rewriteCredentials(nodes, ({ config }) => [
        ...config.credentials,
        credentialFor(config.node, config.cluster, secret, permission),
      ]);
    });
    return copiesNeeded(nodes, ({ path }) => path);
  });
  if (flags.json) return printJson({ ...permission, config: out, scrapeConfig, copies });
  const scope = prefix ? `keys that start with ${quote(prefix)}` : 'all keys';
  note(
    `Wrote ${shellWord(out)}, which has the ${role} role on ${scope}.`,
    ...(scrapeConfig
      ? [`Wrote ${shellWord(scrapeConfig)}, which has each node's token for Prometheus.`]
      : []),
    ...describeCopies(copies),
  );
}

async function revoke(name: string, flags: DirectoryFlags): Promise<void> {
  const directory = new ClusterDirectory(flags.dir);
  const { copies, warnings } = await editGroups(directory, async (groups) => {
    const [nodes] = groups;
    const holders = groups.flat().filter((node) => knows(node, name));
    if (holders.length === 0) {
      const listing = commandLine('credentials', { dir: flags.dir });
      throw new RdcdsError('NOT_FOUND', `No credential is named ${quote(name)}. See \`${listing}\`.`);
    }
    const before = await usableConfigs(directory, nodes[0]);
    await rewriteCredentials(holders, ({ config }) =>
      config.credentials.filter((kept) => kept.name !== name),
    );
    const granted = directory.grantedConfig(name);
    if (NAME.test(name))
      for (const path of [granted, scrapeConfigPath(granted)]) await rm(path, { force: true });
    const [after] = await new ClusterDirectory(dirname(dirname(nodes[0].path))).readNodes();
    const usable = (await usableConfigs(directory, after)).map(({ path }) => path);
    const dead = before.filter(({ path }) => existsSync(path) && !usable.includes(path));
    const hasAdmin = ({ config }: NodeFile): boolean => config.credentials.some(isFullAdmin);
    const regrant = commandLine('grant NAME --role admin', { dir: flags.dir });
    return {
      copies: copiesNeeded(holders, ({ path }) => path),
      warnings: [
        ...dead.map(({ path }) => `${shellWord(path)} no longer works.`),
        ...(hasAdmin(nodes[0]) && !hasAdmin(after)
          ? [`That was the last admin, which repair, scrub and refresh need. Make another with: ${regrant}`]
          : []),
      ],
    };
  });
  if (flags.json) printJson({ name, revoked: true, copies });
  else note(`Revoked ${quote(name)}.`, ...describeCopies(copies));
  for (const warning of warnings) note(`Warning: ${warning}`);
}

async function list(flags: DirectoryFlags): Promise<void> {
  const directories = await directoriesOf(new ClusterDirectory(flags.dir));
  const groups = await Promise.all(directories.map((directory) => directory.readNodes()));
  /** With the nodes that know it, in each group. */
  const found = new Map<string, Permission & { holders: number[][] }>();
  for (const [index, nodes] of groups.entries()) {
    for (const { config } of nodes) {
      for (const { tokenHash: _, ...permission } of config.credentials) {
        const id = JSON.stringify(permission);
        const entry = found.get(id) ?? { ...permission, holders: groups.map((): number[] => []) };
        entry.holders[index]?.push(config.node);
        found.set(id, entry);
      }
    }
  }
  const entries = Array.from(found.values(), ({ holders, ...permission }) => ({
    ...permission,
    nodes: holders[0] ?? [],
    ...(groups.length > 1 && {
      groups: directories.map(({ path }, index) => ({ dir: path, nodes: holders[index] ?? [] })),
    }),
  }));
  if (flags.json) return printJson(entries);
  const rows = entries.map(({ name, role, prefix, nodes, groups: places = [{ dir: '', nodes }] }) => {
    const known = places
      .filter((place) => place.nodes.length > 0)
      .map((place) => `${showNodes(place.nodes)}${place.dir && ` of ${shellWord(place.dir)}`}`);
    const isEverywhere = places.every((place, index) => place.nodes.length === groups[index]?.length);
    return [
      showKey(name),
      role,
      prefix ? quote(prefix) : 'any',
      isEverywhere ? 'all nodes' : `only ${known.join('; ')}`,
    ];
  });
  print(...table([['NAME', 'ROLE', 'PREFIX', 'KNOWN TO'], ...rows]));
}

function knows({ config }: NodeFile, name: string): boolean {
  return config.credentials.some((credential) => credential.name === name);
}

function parseName(text: string): string {
  if (NAME.test(text)) return text;
  throw new InvalidArgumentError('It must be up to 100 letters, digits and _.@-, and start with none of .@-');
}
