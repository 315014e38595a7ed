// The commands that change the credentials. They need the cluster's directory, which has the key that signs them.
import { existsSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { parseConfig } from '@rdcds/platform';
import {
  clientConfigSchema,
  DEFAULT_KEEP_TRAIL_MS,
  deriveKeyPair,
  isFullAdmin,
  MAX_PREFIXES,
  type Permission,
  prefixesOf,
  quote,
  RdcdsError,
  ROLES,
  type Role,
} from '@rdcds/protocol';
import { type Command, InvalidArgumentError, Option } from 'commander';
import {
  clientConfigFor,
  credentialFor,
  newSecret,
  scrapeConfigPath,
  scrapeConfigText,
} from '../cluster/credentials.js';
import { ClusterDirectory, configText, type NodeFile } from '../cluster/directory.js';
import { type Copy, type Delivery, describeDeliveries } from '../cluster/distribution.js';
import {
  type CredentialsOf,
  GroupCredentials,
  needsSigning,
  requireSigned,
} from '../cluster/group-credentials.js';
import { editCredentials, readCredentials } from '../cluster/groups.js';
import { usableConfigs } from '../cluster/usable.js';
import { createAllOrNothing } from '../files/writing.js';
import { parsePath } from '../terminal/arguments.js';
import { canAsk, confirm } from '../terminal/confirmation.js';
import { Interruption, wrongCall } from '../terminal/failure.js';
import { refuseFlags, repeatable } from '../terminal/options.js';
import { note, print, printJson, shellWord } from '../terminal/output.js';
import { parseSpan, showDuration } from '../terminal/times.js';
import { commandLine } from './client.js';
import { clientHostsOption } from './cluster-options.js';
import { describe } from './credentials.js';
import { type DirectoryFlags, define, directoryOption, offlineOption } from './definition.js';
import { printKeyPair } from './s3.js';

/** A credential's name must be safe as a file name. */
const NAME = /^\w[\w.@-]{0,99}$/;

interface EditFlags extends DirectoryFlags {
  offline?: boolean;
}

interface GrantFlags extends EditFlags {
  role: Role;
  prefix?: string[];
  expires?: number;
  shared?: boolean;
  out?: string;
  clientHosts?: string[];
}

export function addAccessCommands(program: Command): void {
  define(program, 'grant', 'issue a client config and S3 keys for a role', [
    'rdcds grant clinic-a --role add --prefix rounds/',
    'rdcds grant visitor --role read --prefix papers/ --prefix data/ --expires 30d',
    'rdcds grant sensors --role add --shared --prefix readings/ --out sensors.json',
    'rdcds grant prometheus --role monitor',
  ])
    .argument('<name>', 'names the credential, to revoke it by', parseName)
    .addOption(new Option('--role <role>', 'what it may do').choices(ROLES).makeOptionMandatory())
    .option('--prefix <prefix>', 'only for keys that start with this; may be repeated', repeatable(parsePath))
    .option('--expires <time>', 'it stops working this long from now, such as 30d', parseSpan)
    .option(
      '--shared',
      "for the role add: many use it, so each contribution counts toward a vector's minimum",
    )
    .option('--out <file>', 'where to write it (default: DIR/clients/NAME.json)', parsePath)
    .addOption(clientHostsOption())
    .addOption(offlineOption())
    .addOption(directoryOption())
    .action(grant);

  define(program, 'revoke', 'withdraw a credential', ['rdcds revoke sensors'])
    .argument('<name>', 'as `rdcds credentials` lists it')
    .addOption(offlineOption())
    .addOption(directoryOption())
    .action(revoke);

  define(program, 'keep-trail', 'show or set how long the trail is kept', ['rdcds keep-trail 1y'])
    .argument('[time]', 'such as 90d', parseSpan)
    .option('-y, --yes', 'shorten it without asking')
    .addOption(offlineOption())
    .addOption(directoryOption())
    .action(keepTrail);
}

async function grant(name: string, flags: GrantFlags): Promise<void> {
  const directory = new ClusterDirectory(flags.dir);
  const { role, out = directory.grantedConfig(name) } = flags;
  const permission = permissionFrom(name, flags);
  const scrapeConfig = role === 'monitor' ? scrapeConfigPath(out) : undefined;
  const secret = newSecret();
  const deliveries = await editCredentials(directory, flags, async (groups) => {
    const nodes = groups.flatMap((group) => group.nodes);
    if (nodes.some((node) => knows(node, name))) {
      throw new RdcdsError(
        'CONFLICT',
        `A credential named ${quote(name)} exists. Revoke it, or pick another name.`,
      );
    }
    if (needsSigning(permission)) requireSigned(groups, 'A credential with an expiry or several prefixes');
    const client = await clientConfigFor(directory, nodes[0] as NodeFile, secret, flags.clientHosts);
    const parsed = parseConfig(client, clientConfigSchema, 'The new config');
    const credentialsOf: CredentialsOf = ({ config }) => [
      ...config.credentials,
      credentialFor(config.node, config.cluster, secret, permission),
    ];
    await createAllOrNothing(async (create) => {
      await create.file(out, configText(client));
      if (scrapeConfig) await create.file(scrapeConfig, scrapeConfigText(parsed));
      await GroupCredentials.rewrite(groups, credentialsOf, { configs: [parsed] });
    });
    return deliver(groups);
  });
  const described = describe(permission);
  // The other roles can do nothing through S3.
  const keys = role === 'monitor' || role === 'add' ? undefined : deriveKeyPair({ secret });
  if (flags.json)
    return printJson({ ...described, config: out, scrapeConfig, ...keys, ...outcomeOf(deliveries) });
  const { prefixes, expires } = described;
  const scope = prefixes.length > 0 ? `keys that start with ${prefixes.map(quote).join(' or ')}` : 'all keys';
  note(
    `Wrote ${shellWord(out)}, which has the ${role} role on ${scope}${expires ? ` until ${expires}` : ''}.`,
    ...(scrapeConfig
      ? [`Wrote ${shellWord(scrapeConfig)}, which has each node's token for Prometheus.`]
      : []),
    ...whatIsLeft(deliveries, flags),
    ...prefixes
      .filter((prefix) => !prefix.endsWith('/'))
      .map(
        (prefix) =>
          `Note: ${quote(prefix)} is no folder. It is taken literally, and also covers ${quote(`${prefix}-other/`)}.`,
      ),
  );
  if (keys) printKeyPair(keys);
}

function permissionFrom(name: string, flags: GrantFlags): Permission {
  const { role, shared, expires } = flags;
  if (role === 'monitor') refuseFlags(flags, ['prefix'], 'has no effect on a monitor, which sees no keys');
  if (role !== 'add') refuseFlags(flags, ['shared'], 'is only for the role add');
  const prefixes = prefixesOf({ prefix: flags.prefix ?? '' });
  if (prefixes.length > MAX_PREFIXES) throw wrongCall(`A credential has at most ${MAX_PREFIXES} prefixes.`);
  return {
    name,
    role,
    prefix: prefixes.length > 1 ? prefixes : prefixes.join(),
    ...(shared && { shared }),
    ...(expires && { expires: Date.now() + expires }),
  };
}

async function revoke(name: string, flags: EditFlags): Promise<void> {
  const directory = new ClusterDirectory(flags.dir);
  const { deliveries, warnings } = await editCredentials(directory, flags, async (groups) => {
    const nodes = groups.flatMap((group) => group.nodes);
    if (!nodes.some((node) => knows(node, name))) {
      const listing = commandLine('credentials', { dir: flags.dir });
      throw new RdcdsError('NOT_FOUND', `No credential is named ${quote(name)}. See \`${listing}\`.`);
    }
    const first = nodes[0] as NodeFile;
    const [before, hadAdmin] = [
      await usableConfigs(directory, first),
      first.config.credentials.some(isFullAdmin),
    ];
    await GroupCredentials.rewrite(groups, ({ config }) =>
      config.credentials.filter((kept) => kept.name !== name),
    );
    const granted = directory.grantedConfig(name);
    if (NAME.test(name))
      for (const path of [granted, scrapeConfigPath(granted)]) await rm(path, { force: true });
    const dead = before.filter((config) => config.name === name && existsSync(config.path));
    const regrant = commandLine('grant NAME --role admin', { dir: flags.dir });
    return {
      deliveries: await deliver(groups),
      warnings: [
        ...dead.map(({ path }) => `${shellWord(path)} no longer works.`),
        ...(hadAdmin && !first.config.credentials.some(isFullAdmin)
          ? [`That was the last admin, which repair, scrub and refresh need. Make another with: ${regrant}`]
          : []),
      ],
    };
  });
  if (flags.json) printJson({ name, revoked: true, ...outcomeOf(deliveries) });
  else note(`Revoked ${quote(name)}.`, ...whatIsLeft(deliveries, flags));
  for (const warning of warnings) note(`Warning: ${warning}`);
}

async function keepTrail(
  keepTrailMs: number | undefined,
  flags: EditFlags & { yes?: boolean },
): Promise<void> {
  const directory = new ClusterDirectory(flags.dir);
  const current = await readCredentials(
    directory,
    flags,
    async ([first]) => first?.keepTrailMs ?? DEFAULT_KEEP_TRAIL_MS,
  );
  if (keepTrailMs === undefined)
    return flags.json ? printJson({ keepTrailMs: current }) : print(showDuration(current));
  if (keepTrailMs < current && !flags.yes) {
    const facts = `That erases every entry from before ${new Date(Date.now() - keepTrailMs).toISOString()}.`;
    if (!canAsk()) throw wrongCall(`${facts} There is no terminal to ask on, so it needs --yes.`);
    if (!(await confirm(`${facts} Go on?`))) throw new Interruption('Nothing was changed.');
  }
  const deliveries = await editCredentials(directory, flags, async (groups) => {
    requireSigned(groups, 'The trail');
    await GroupCredentials.rewrite(groups, ({ config }) => config.credentials, { keepTrailMs });
    return deliver(groups);
  });
  if (flags.json) printJson({ keepTrailMs, ...outcomeOf(deliveries) });
  else note(`The trail is kept for ${showDuration(keepTrailMs)}.`, ...whatIsLeft(deliveries, flags));
}

function deliver(groups: readonly GroupCredentials[]): Promise<Delivery[]> {
  return Promise.all(groups.map((group) => group.deliver()));
}

function outcomeOf(deliveries: readonly Delivery[]): { live: boolean; copies: Copy[] } {
  const copies = deliveries.flatMap((delivery) => delivery.copies);
  return { live: copies.length === 0 && deliveries.every(({ isLive }) => isLive), copies };
}

function whatIsLeft(deliveries: readonly Delivery[], { dir }: EditFlags): string[] {
  return describeDeliveries(deliveries, commandLine('credentials', { dir }));
}

function knows({ config }: NodeFile, name: string): boolean {
  return config.credentials.some((credential) => credential.name === name);
}

function parseName(text: string): string {
  if (NAME.test(text)) return text;
  throw new InvalidArgumentError('It must be up to 100 letters, digits and _.@-, and start with none of .@-');
}
