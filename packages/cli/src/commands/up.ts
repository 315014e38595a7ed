import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { readConfigFile } from '@rdcds/platform';
import { clientConfigSchema, quote, RdcdsError } from '@rdcds/protocol';
import { loadNativeModules } from '@rdcds/server/native-modules';
import type { Command } from 'commander';
import { type ClusterFlags, draftBlueprint } from '../cluster/blueprint.js';
import { createCluster } from '../cluster/create.js';
import { ClusterDirectory, DEFAULT_DIRECTORY, type NodeFile } from '../cluster/directory.js';
import { NodeProcess, requireFree } from '../cluster/node-process.js';
import { expiredNodes, isFullAdmin, usableConfigs } from '../cluster/usable.js';
import { parsePath } from '../terminal/arguments.js';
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

type UpFlags = ClusterFlags & CommonFlags;

interface Access {
  /** A client config that may do everything, if the directory still has one. */
  config: string | undefined;
  /** What keeps clients out, each with its remedy. */
  obstacles: string[];
}

export function addUpCommand(program: Command): void {
  const command = define(program, 'up', 'run every node on this machine, after init if need be', [
    'rdcds up',
    'rdcds up trial --base-port 8101 --quota 1GiB',
  ]).argument('[dir]', "the cluster's directory", parsePath, DEFAULT_DIRECTORY);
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
  const access = await accessTo(directory, files);

  const nodes = files.map(({ config }) => new NodeProcess(directory, config.node));
  try {
    await Promise.race([interrupted, Promise.all(nodes.map(({ ready }) => ready))]);
    if (access.config && access.obstacles.length === 0) await awaitLeader(access.config, signal);
    if (signal.aborted) return;
    announce(directory, files, nodes, access, flags);
    await Promise.race([interrupted, Promise.all(nodes.map((node) => reportEnd(directory, node, signal)))]);
    if (!signal.aborted) throw new RdcdsError('UNAVAILABLE', 'Every node that up started has stopped.');
  } finally {
    await Promise.all(nodes.map((node) => node.stop()));
  }
  note(`Stopped. The data stays in ${shellWord(path)}.`);
}

async function initialise(directory: ClusterDirectory, flags: UpFlags, signal: AbortSignal): Promise<void> {
  const blueprint = draftBlueprint(directory, flags);
  // Before init, which would fix these ports for good.
  for (const { listen } of blueprint.nodes) await requireFree(listen, 'Choose others with --base-port.');
  await createCluster(directory, blueprint, signal);
  noteCautions(blueprint);
  note(`Made a new cluster in ${shellWord(directory.path)}.`);
}

/** The same command line must work twice, but a flag that the cluster contradicts must not pass unseen. */
async function checkExisting(
  directory: ClusterDirectory,
  files: [NodeFile, ...NodeFile[]],
  command: Command,
): Promise<void> {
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
    tls: tls !== undefined,
    trustedNetwork,
  };
  for (const option of command.options) {
    const name = option.attributeName();
    if (name === 'json' || command.getOptionValueSource(name) !== 'cli') continue;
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

async function accessTo(directory: ClusterDirectory, files: [NodeFile, ...NodeFile[]]): Promise<Access> {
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

/** So that the first command works at once. The nodes run on whether or not this client can reach them. */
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

function announce(
  directory: ClusterDirectory,
  files: NodeFile[],
  processes: NodeProcess[],
  { config, obstacles }: Access,
  flags: UpFlags,
): void {
  const nodes = processes.map(({ node, pid }) => ({
    node,
    url: files[0]?.config.nodes[node - 1]?.url ?? '',
    pid,
    log: directory.log(node),
  }));
  for (const obstacle of obstacles) note(`Warning: ${obstacle}`);
  if (flags.json) {
    printJson({ config: config ?? null, nodes });
    return;
  }
  print(
    ...table(nodes.map(({ node, url, pid, log }) => [`node ${node}`, url, `pid ${pid}`, shellWord(log)])),
  );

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
  );
}

async function reportEnd(
  directory: ClusterDirectory,
  { node, ended }: NodeProcess,
  signal: AbortSignal,
): Promise<void> {
  const reason = await ended;
  if (signal.aborted) return;
  const restart = commandLine('node', { config: directory.nodeFile(node) });
  note(`Node ${node} stopped. ${reason} Start it again with: ${restart}`);
}
