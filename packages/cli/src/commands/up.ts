import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Endpoint, readConfigFile } from '@rdcds/platform';
import { clientConfigSchema, isFullAdmin, quote, RdcdsError } from '@rdcds/protocol';
import { loadNativeModules } from '@rdcds/server/native-modules';
import { type Command, Option } from 'commander';
import { urlOf } from '../cluster/addresses.js';
import { type ClusterFlags, draftBlueprint } from '../cluster/blueprint.js';
import { createCluster } from '../cluster/create.js';
import { ClusterDirectory, DEFAULT_DIRECTORY, type NodeFile, type NodeFiles } from '../cluster/directory.js';
import { requireFree, type Service, ServiceProcess } from '../cluster/service-process.js';
import { expiredNodes, usableConfigs } from '../cluster/usable.js';
import { parsePath, parsePort } from '../terminal/arguments.js';
import { wrongCall } from '../terminal/failure.js';
import { catchStop, whenAborted } from '../terminal/interruption.js';
import { note, print, printJson, shellWord, showNodes, table } from '../terminal/output.js';
import { commandLine, withStore } from './client.js';
import { addClusterOptions } from './cluster-options.js';
import { type CommonFlags, define } from './definition.js';
import { noteCautions } from './init.js';

const STOP_GRACE_MS = 15_000;
const ELECTION_WAIT_MS = 10_000;
const ELECTION_POLL_MS = 100;

/** The flags that are about this run, and not about the cluster. */
const RUN_FLAGS = ['json', 's3', 's3Port', 'console', 'consolePort', 'keep'];

/** The gateway or the console, which `up` can run beside the nodes, on loopback and with the admin's config. */
interface Companion {
  command: 's3' | 'console';
  name: string;
  /** How far its default port is before the first node's. */
  portsBefore: number;
}

const COMPANIONS: Companion[] = [
  { command: 's3', name: 'S3 gateway', portsBefore: 1 },
  { command: 'console', name: 'console', portsBefore: 2 },
];

interface UpFlags extends ClusterFlags, CommonFlags {
  s3?: boolean;
  s3Port?: number;
  console?: boolean;
  consolePort?: number;
  keep: boolean;
}

interface Running {
  nodes: ServiceProcess[];
  companions: Map<Companion['command'] | 'keep', ServiceProcess>;
}

interface Access {
  /** A client config that may do everything, if the directory still has one. */
  config: string | undefined;
  /** What keeps clients out, each with its remedy. */
  obstacles: string[];
}

export function addUpCommand(program: Command): void {
  const command = define(program, 'up', 'run every node on this machine, after init if need be', [
    'rdcds up --s3 --console',
    'rdcds up trial --base-port 8101 --quota 1GiB',
  ])
    .argument('[dir]', "the cluster's directory", parsePath, DEFAULT_DIRECTORY)
    .option('--s3', 'also run the S3 gateway, on loopback')
    .addOption(
      new Option('--s3-port <port>', "the gateway's port (default: the one before the nodes')")
        .argParser(parsePort)
        .implies({ s3: true }),
    )
    .option('--console', 'also run the console, and print the address to open')
    .addOption(
      new Option('--console-port <port>', "the console's port (default: two before the nodes')")
        .argParser(parsePort)
        .implies({ console: true }),
    )
    .option('--no-keep', 'run no keeper, so that nothing is mended unless you ask');
  addClusterOptions(command).action(up);
}

async function up(path: string, flags: UpFlags, command: Command): Promise<void> {
  const directory = new ClusterDirectory(path);
  const signal = catchStop(STOP_GRACE_MS);
  const interrupted = whenAborted(signal);
  // On a system where nodes cannot run, this says so once, and before any file is made.
  await loadNativeModules();
  const isNew = !(await directory.holdsCluster());
  if (isNew) await initialise(directory, flags, signal);
  const files = await directory.readNodes();
  if (!isNew) await checkExisting(directory, files, command);
  const listening = files.map(({ config }) => config.listen);
  const endpoints = await placeCompanions(listening, flags);
  const access = await accessTo(directory, files);

  const nodes = files.map((file) => new ServiceProcess(nodeService(directory, file)));
  const companions: Running['companions'] = new Map();
  for (const [companion, endpoint] of endpoints) {
    if (access.config) {
      const service = companionService(companion, directory, access.config, endpoint);
      companions.set(companion.command, new ServiceProcess(service));
    } else {
      access.obstacles.push(`Without that config, the ${companion.name} is not started.`);
    }
  }
  const services = (): ServiceProcess[] => [...companions.values(), ...nodes];
  const finished = new AbortController();
  try {
    await Promise.race([interrupted, Promise.all(services().map(({ ready }) => ready))]);
    if (access.config && access.obstacles.length === 0) await awaitLeader(access.config, signal);
    if (access.config && flags.keep && !signal.aborted) {
      const keeper = new ServiceProcess(keeperService(directory, access.config));
      companions.set('keep', keeper);
      await Promise.race([interrupted, keeper.ready]);
    }
    if (signal.aborted) return;
    announce({ nodes, companions }, access, flags);
    for (const companion of companions.values())
      void reportEnd(companion, AbortSignal.any([signal, finished.signal]));
    await Promise.race([interrupted, Promise.all(nodes.map((node) => reportEnd(node, signal)))]);
    if (!signal.aborted) throw new RdcdsError('UNAVAILABLE', 'Every node that up started has stopped.');
  } finally {
    finished.abort();
    // The keeper goes first, since it needs the nodes to hand its claim back.
    await companions.get('keep')?.stop();
    await Promise.all(services().map((service) => service.stop()));
  }
  note(`Stopped. The data stays in ${shellWord(path)}.`);
}

async function initialise(directory: ClusterDirectory, flags: UpFlags, signal: AbortSignal): Promise<void> {
  const blueprint = draftBlueprint(directory, flags);
  // The ports are checked first, since creating the cluster writes them into its configs.
  const listening = blueprint.nodes.map(({ listen }) => listen);
  for (const listen of listening) await requireFree(listen, 'Choose others with --base-port.');
  await placeCompanions(listening, flags);
  await createCluster(directory, blueprint, signal);
  noteCautions(blueprint);
  note(`Made a new cluster in ${shellWord(directory.path)}.`);
}

/**
 * Picks the companions' ports. They default to just below the nodes', so that two clusters on a machine do not
 * clash.
 */
async function placeCompanions(nodes: Endpoint[], flags: UpFlags): Promise<Map<Companion, Endpoint>> {
  const ports = nodes.map(({ port }) => port);
  const owners = new Map(ports.map((port) => [port, 'a node']));
  const placed = new Map<Companion, Endpoint>();
  for (const companion of COMPANIONS.filter(({ command }) => flags[command])) {
    const { command, name, portsBefore } = companion;
    const advice = `Choose another for the ${name} with --${command}-port.`;
    const port = flags[`${command}Port`] ?? Math.min(...ports) - portsBefore;
    if (owners.has(port)) throw wrongCall(`Port ${port} is ${owners.get(port)}'s. ${advice}`);
    if (port < 1) throw wrongCall(`No port comes before the nodes'. ${advice}`);
    const endpoint = { host: '127.0.0.1', port };
    await requireFree(endpoint, advice);
    owners.set(port, `the ${name}`);
    placed.set(companion, endpoint);
  }
  return placed;
}

/**
 * Accepts the flags that made this cluster, so that a command line works twice, and refuses those that
 * contradict it.
 */
async function checkExisting(directory: ClusterDirectory, files: NodeFiles, command: Command): Promise<void> {
  const { shape, listen, quotaBytes, tls, trustedNetwork } = files[0].config;
  const { clientConfig } = directory;
  const client = existsSync(clientConfig)
    ? await readConfigFile(clientConfig, clientConfigSchema)
    : undefined;
  const { port } = listen;
  const actual: Record<string, unknown> = {
    ...shape,
    basePort: port,
    port,
    quota: quotaBytes ?? 'none',
    minSecrecy: client?.minSecrecy,
    compact: client && (client.compact ?? false),
    verify: client && (client.verify ?? 'not set'),
    tls: tls !== undefined,
    trustedNetwork,
  };
  for (const option of command.options) {
    const name = option.attributeName();
    if (RUN_FLAGS.includes(name) || command.getOptionValueSource(name) !== 'cli') continue;
    if (actual[name] === undefined) {
      note(`Ignoring ${option.long}, which applies only to a new cluster.`);
    } else if (actual[name] !== command.getOptionValue(name)) {
      throw wrongCall(
        `${quote(directory.path)} holds a cluster whose ${option.long} is ${actual[name]}. ` +
          'Leave the flag out, or name another directory.',
      );
    }
  }
  for (const { config } of files) await requireFree(config.listen, 'Is this cluster running already?');
}

async function accessTo(directory: ClusterDirectory, files: NodeFiles): Promise<Access> {
  const config = (await usableConfigs(directory, files[0])).find(isFullAdmin)?.path;
  const expired = await expiredNodes(files);
  const line = (words: string): string => commandLine(words, { dir: directory.path });
  const obstacles: string[] = [];
  if (!config) {
    obstacles.push(
      `No config in ${shellWord(directory.path)} has a valid admin credential. ` +
        `Make one with: ${line('grant NAME --role admin')}`,
    );
  }
  if (expired.length > 0) {
    const remedy = existsSync(directory.authorityKey)
      ? `Renew with: ${line('renew')}`
      : "Put a new certificate and key in each node's node.pem.";
    obstacles.push(`The certificate has expired on ${showNodes(expired)}. ${remedy}`);
  }
  return { config, obstacles };
}

/** Waits for a leader, so that the user's first command works. If that cannot be checked, the nodes still run. */
async function awaitLeader(config: string, signal: AbortSignal): Promise<void> {
  const deadline = performance.now() + ELECTION_WAIT_MS;
  await withStore({ config }, async (store) => {
    while (!signal.aborted && (await store.status()).leader === null) {
      if (performance.now() > deadline) return note('The nodes have no leader yet. See their logs.');
      await sleep(ELECTION_POLL_MS);
    }
  }).catch((error: unknown) => {
    if (!(error instanceof RdcdsError)) throw error;
    note(`Cannot check the cluster. ${error.message}`);
  });
}

function nodeService(directory: ClusterDirectory, { path, config }: NodeFile): Service {
  const { node, nodes } = config;
  const url = nodes[node - 1]?.url ?? '';
  return { name: `Node ${node}`, args: ['node', '--config', path], url, log: directory.log(`node-${node}`) };
}

function companionService(
  { command, name }: Companion,
  directory: ClusterDirectory,
  config: string,
  endpoint: Endpoint,
): Service {
  const args = [command, '--port', String(endpoint.port), '--config', config];
  return { name: `The ${name}`, args, url: urlOf(endpoint, false), log: directory.log(command) };
}

function keeperService(directory: ClusterDirectory, config: string): Service {
  return { name: 'The keeper', args: ['keep', '--config', config], url: '', log: directory.log('keep') };
}

function announce({ nodes, companions }: Running, { config, obstacles }: Access, flags: UpFlags): void {
  for (const obstacle of obstacles) note(`Warning: ${obstacle}`);
  if (flags.json) {
    const fieldsOf = ({ service: { log }, url, pid }: ServiceProcess): object => ({
      ...(url && { url }),
      pid,
      log,
    });
    printJson({
      config: config ?? null,
      nodes: nodes.map((node, index) => ({ node: index + 1, ...fieldsOf(node) })),
      ...Object.fromEntries(Array.from(companions, ([command, running]) => [command, fieldsOf(running)])),
    });
    return;
  }
  const rowOf = (label: string, { service, pid }: ServiceProcess): string[] => [
    label,
    service.url,
    `pid ${pid}`,
    shellWord(service.log),
  ];
  print(
    ...table([
      ...nodes.map((node, index) => rowOf(`node ${index + 1}`, node)),
      ...Array.from(companions, ([command, running]) => rowOf(command, running)),
    ]),
  );
  const [gateway, page] = [companions.get('s3'), companions.get('console')];
  if (page) print('', `Open the console at ${page.url}`);

  if (!config || obstacles.length > 0) {
    note('', 'The cluster is up, but see the warning above. Ctrl-C stops it.');
    return;
  }
  const isDefault =
    resolve(config) === resolve(new ClusterDirectory(DEFAULT_DIRECTORY).clientConfig) &&
    !process.env.RDCDS_CONFIG;
  note(
    '',
    'The cluster is up. Ctrl-C stops it. In another terminal, try:',
    ...(isDefault ? [] : [`  export RDCDS_CONFIG=${shellWord(resolve(config))}`]),
    `  echo hello | ${commandLine('put greeting', {})}`,
    `  kill ${nodes[0]?.pid}`,
    `  ${commandLine('get greeting', {})}`,
    `  ${commandLine('status', {})}`,
    ...(gateway ? gatewayAdvice(gateway.service.url) : []),
  );
}

function gatewayAdvice(url: string): string[] {
  return [
    'For S3 tools, take the keys and the address:',
    `  eval "$(${commandLine('s3-key', {})})"`,
    `  export AWS_ENDPOINT_URL=${url}`,
    '  aws s3 mb s3://files',
  ];
}

async function reportEnd({ service, ended }: ServiceProcess, signal: AbortSignal): Promise<void> {
  const reason = await ended;
  if (signal.aborted) return;
  const restart = commandLine(service.args.map(shellWord).join(' '), {});
  note(`${service.name} stopped. ${reason} Start it again with: ${restart}`);
}
