// Adding a group to a store and removing one, which both rewrite configs.
import { dirname } from 'node:path';
import { parseConfig, readConfigFile } from '@rdcds/platform';
import { clientConfigSchema, type GroupConfig, groupsOf, hasCode, quote } from '@rdcds/protocol';
import { ClusterDirectory } from '../../cluster/directory.js';
import { describeDeliveries } from '../../cluster/distribution.js';
import {
  addToConfigs,
  checkIsHome,
  credentialsOnlyIn,
  removeFromConfigs,
  withGroup,
} from '../../cluster/groups.js';
import { wrongCall } from '../../terminal/failure.js';
import { note, shellWord } from '../../terminal/output.js';
import type { ClientFlags } from '../client.js';
import { withGrowth } from './moves.js';

export interface MembershipFlags extends ClientFlags {
  reissue?: string[];
}

interface Addition {
  group: number;
  cluster: string;
  configs: string[];
  missing: string[];
  copies: unknown[];
}

interface Removal {
  group: number;
  configs: string[];
  stranded: string[];
}

export async function readNewcomer(path: string): Promise<GroupConfig> {
  const other = await readConfigFile(path, clientConfigSchema);
  if (other.groups?.length)
    throw wrongCall(
      `${quote(path)} is the config of a store of several groups. Name that of one new cluster.`,
    );
  return groupsOf(other)[0] as GroupConfig;
}

/** Resolves to the report that `--json` prints. Without that flag, it tells the user itself. So does `remove`. */
export async function add(path: string, flags: MembershipFlags): Promise<Addition> {
  const added = await readNewcomer(path);
  const report = await withGrowth(flags, async (growth, config, file) => {
    await checkIsHome(new ClusterDirectory(dirname(file)));
    parseConfig(withGroup(config, added), clientConfigSchema, 'With that group, the config');
    const { entryOf } = await import('@rdcds/client/groups');
    const group = await growth.add(entryOf(added, config));
    return { group, cluster: added.cluster, ...(await addToConfigs(file, added, path, flags.reissue ?? [])) };
  });
  const { deliveries, ...facts } = report;
  const addition = { ...facts, copies: deliveries.flatMap(({ copies }) => copies) };
  if (flags.json) return addition;
  const { group, cluster, configs, missing, hasDirectories } = facts;
  note(
    `Cluster ${cluster} is group ${group}. These configs have it, with their S3 keys unchanged:`,
    ...configs.map((file) => `  ${shellWord(file)}`),
    ...(addition.copies.length > 0 ? describeDeliveries(deliveries, 'rdcds credentials') : []),
    ...missing.map(
      (name) =>
        `Warning: the config of ${quote(name)} was not found, so it cannot reach the new group. Run this again with --reissue FILE.`,
    ),
    ...(hasDirectories
      ? []
      : [
          'Warning: no granted config got the group, since that needs each config to lie in the directory that its `init` wrote.',
        ]),
  );
  return addition;
}

export async function remove(group: number, flags: MembershipFlags): Promise<Removal> {
  const { configs, stranded } = await withGrowth(flags, async (growth, _, file) => {
    const cluster = await growth.checkRemovable(group);
    await growth.keepTrail(group).catch((error: unknown) => {
      // Only an admin's config can copy it. Every other config is edited later, often once the group is off.
      if (hasCode(error, 'FORBIDDEN')) return;
      if (!hasCode(error, 'UNAVAILABLE', 'UNAUTHORIZED')) throw error;
      note(`Group ${group} does not answer, so its trail is kept only as far as \`group drain\` copied it.`);
    });
    const stranded = await credentialsOnlyIn(file, cluster);
    return { stranded, configs: await removeFromConfigs(file, cluster, flags.reissue ?? []) };
  });
  if (!flags.json)
    note(
      `Group ${group} can be switched off. These configs no longer have it:`,
      ...configs.map((file) => `  ${shellWord(file)}`),
      `For any other config, run: rdcds group remove ${group} --config FILE`,
      ...stranded.map(
        (name) => `Warning: only that group knew the credential ${quote(name)}. Grant it again.`,
      ),
    );
  return { group, configs, stranded };
}
