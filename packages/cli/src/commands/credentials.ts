// Lists the credentials, as the directory and the running cluster know them.
import { type Permission, prefixesOf, quote } from '@rdcds/protocol';
import type { Command } from 'commander';
import { ClusterDirectory } from '../cluster/directory.js';
import type { GroupCredentials } from '../cluster/group-credentials.js';
import { directoriesOf, readCredentials } from '../cluster/groups.js';
import { mergeNodes } from '../cluster/signing.js';
import { print, printJson, shellWord, showKey, showNodes, table } from '../terminal/output.js';
import { type DirectoryFlags, define, directoryOption, offlineOption } from './definition.js';

/** A credential as `--json` shows it. `prefix` is there unless it has several. */
export interface Described extends Pick<Permission, 'name' | 'role' | 'shared'> {
  prefix?: string | undefined;
  prefixes: string[];
  expires: string | null;
}

/** `holders` are the nodes of each group whose configs have it. */
type Found = Described & { accessKeyId: string | null; lastUsed: string | null; holders: number[][] };

export function addCredentialsCommand(program: Command): void {
  define(program, 'credentials', 'list the credentials, with their last use', [
    'rdcds credentials --dir cluster',
  ])
    .addOption(offlineOption())
    .addOption(directoryOption())
    .action(list);
}

export function describe({ name, role, shared, prefix, expires }: Permission): Described {
  const prefixes = prefixesOf({ prefix });
  return {
    name,
    role,
    prefix: prefixes.length === 1 ? prefixes[0] : undefined,
    prefixes: prefixes.filter(Boolean),
    ...(shared && { shared }),
    expires: expires === undefined ? null : new Date(expires).toISOString(),
  };
}

async function list(flags: DirectoryFlags & { offline?: boolean }): Promise<void> {
  const home = new ClusterDirectory(flags.dir);
  const directories = await directoriesOf(home);
  const { found, sizes } = await readCredentials(home, flags, async (groups) => ({
    found: await findAll(groups),
    sizes: groups.map(({ nodes }) => nodes.length),
  }));
  const entries = found.map(({ holders, ...credential }) => ({
    ...credential,
    nodes: holders[0] ?? [],
    ...(directories.length > 1 && {
      groups: directories.map(({ path }, index) => ({ dir: path, nodes: holders[index] ?? [] })),
    }),
  }));
  if (flags.json) return printJson(entries);
  const rows = entries.map(({ nodes, groups: places = [{ dir: '', nodes }], ...credential }) => {
    const { name, role, shared, prefixes, expires, accessKeyId, lastUsed } = credential;
    const known = places
      .filter((place) => place.nodes.length > 0)
      .map((place) => `${showNodes(place.nodes)}${place.dir && ` of ${shellWord(place.dir)}`}`);
    const isEverywhere = places.every((place, index) => place.nodes.length === sizes[index]);
    return [
      showKey(name),
      shared ? `${role} (shared)` : role,
      prefixes.map(quote).join(', ') || 'any',
      accessKeyId ?? '-',
      expires && Date.parse(expires) <= Date.now() ? 'expired' : showTime(expires),
      showTime(lastUsed),
      isEverywhere ? 'all nodes' : `only ${known.join('; ')}`,
    ];
  });
  print(...table([['NAME', 'ROLE', 'PREFIX', 'ACCESS KEY ID', 'EXPIRES', 'LAST USE', 'KNOWN TO'], ...rows]));
}

async function findAll(groups: readonly GroupCredentials[]): Promise<Found[]> {
  const uses = (await Promise.all(groups.map((group) => group.lastUses()))).flat();
  const lastUses = new Map(uses.sort(([, a], [, b]) => a - b));
  const found = new Map<string, Found>();
  for (const [index, { nodes }] of groups.entries()) {
    for (const { tokenHashes, accessKeyId, ...permission } of mergeNodes(
      nodes.map(({ config }) => config.credentials),
    )) {
      const [described, time] = [describe(permission), lastUses.get(permission.name)];
      const entry = found.get(JSON.stringify(described)) ?? {
        ...described,
        accessKeyId: accessKeyId ?? null,
        lastUsed: time === undefined ? null : new Date(time).toISOString(),
        holders: groups.map(() => []),
      };
      entry.holders[index] = tokenHashes.flatMap((hash, node) => (hash ? node + 1 : []));
      found.set(JSON.stringify(described), entry);
    }
  }
  return [...found.values()];
}

function showTime(time: string | null): string {
  return time?.replace(/\.\d+Z$/, 'Z') ?? '-';
}
