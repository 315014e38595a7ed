import { resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { clientConfigSchema, quote, RdcdsError, readConfigFile } from '@rdcds/protocol';
import type { Command } from 'commander';
import { type ClusterFlags, draftBlueprint } from '../cluster/blueprint.js';
import { createCluster } from '../cluster/create.js';
import { ClusterDirectory, DEFAULT_DIRECTORY, type NodeFile } from '../cluster/directory.js';
import { NodeProcess, requireFree } from '../cluster/node-process.js';
import { parsePath } from '../terminal/arguments.js';
import { wrongCall } from '../terminal/failure.js';
import { catchInterruption, whenAborted } from '../terminal/interruption.js';
import { note, print, printJson, shellWord, table } from '../terminal/output.js';
import { commandLine, withStore } from './client.js';
import { addClusterOptions } from './cluster-options.js';
import { type CommonFlags, define } from './definition.js';
import { noteCautions } from './init.js';

const STOP_GRACE_MS = 15_000;
const ELECTION_WAIT_MS = 10_000;
const ELECTION_POLL_MS = 100;

type UpFlags = ClusterFlags & CommonFlags;

export function addUpCommand(program: Command): void {
  const command = define(program, 'up', 'run every node on this machine, after init if need be', [
    'rdcds up',
    'rdcds up trial --base-port 8101 --quota 1GiB',
  ]).argument('[dir]', "the cluster's directory", parsePath, DEFAULT_DIRECTORY);
  addClusterOptions(command).action(up);
}

async function up(path: string, flags: UpFlags, command: Command): Promise<void> {
  const directory = new ClusterDirectory(path);
  const signal = catchInterruption(STOP_GRACE_MS);
  const interrupted = whenAborted(signal);
  const isNew = !(await directory.holdsCluster());
  if (isNew) await initialise(directory, flags, signal);
  const files = await directory.readNodes();
  if (!isNew) await checkExisting(directory, files, command);

  const nodes = files.map(({ config }) => new NodeProcess(directory, config.node));
  try {
    await Promise.race([interrupted, Promise.all(nodes.map(({ ready }) => ready))]);
    await awaitLeader(directory, signal);
    if (signal.aborted) return;
    announce(directory, files, nodes, flags);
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
  const { minSecrecy } = await readConfigFile(directory.clientConfig, clientConfigSchema);
  const { port } = listen;
  const actual: Record<string, unknown> = {
    ...shape,
    basePort: port,
    port,
    quota: quotaBytes ?? 'none',
    minSecrecy,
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

/** So that the first command works at once. The nodes run on whether or not this client can reach them. */
async function awaitLeader(directory: ClusterDirectory, signal: AbortSignal): Promise<void> {
  const deadline = performance.now() + ELECTION_WAIT_MS;
  await withStore({ config: directory.clientConfig }, async (store) => {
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
  flags: UpFlags,
): void {
  const nodes = processes.map(({ node, pid }) => ({
    node,
    url: files[0]?.config.nodes[node - 1]?.url ?? '',
    pid,
    log: directory.log(node),
  }));
  if (flags.json) {
    printJson({ config: directory.clientConfig, nodes });
    return;
  }
  print(
    ...table(nodes.map(({ node, url, pid, log }) => [`node ${node}`, url, `pid ${pid}`, shellWord(log)])),
  );

  const isDefault = resolve(directory.path) === resolve(DEFAULT_DIRECTORY) && !process.env.RDCDS_CONFIG;
  note(
    '',
    'The cluster is up. Ctrl-C stops it. In another terminal, try:',
    ...(isDefault ? [] : [`  export RDCDS_CONFIG=${shellWord(resolve(directory.clientConfig))}`]),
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
