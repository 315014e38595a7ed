import { isLoopback, messageOf } from '@rdcds/protocol';
import { loadNativeModules } from '@rdcds/server/native-modules';
import type { Command } from 'commander';
import { urlOf } from '../cluster/addresses.js';
import { type Blueprint, type ClusterFlags, draftBlueprint, parametersOf } from '../cluster/blueprint.js';
import { placementCautions, shapeCautions } from '../cluster/cautions.js';
import { createCluster } from '../cluster/create.js';
import { ClusterDirectory } from '../cluster/directory.js';
import { parsePath } from '../terminal/arguments.js';
import { catchInterruption } from '../terminal/interruption.js';
import { counted, note, printJson, shellWord } from '../terminal/output.js';
import { commandLine } from './client.js';
import { addClusterOptions } from './cluster-options.js';
import { type CommonFlags, define } from './definition.js';

export function addInitCommand(program: Command): void {
  const command = define(program, 'init', 'write the configs and secrets of a new cluster', [
    'rdcds init cluster --quota 10GiB',
    "rdcds init cluster --hosts 'store-{n}.example.com' --port 7100 --data-dir /var/lib/rdcds --no-format",
  ])
    .argument('<dir>', 'gets client.json, and a directory for each node', parsePath)
    .option('--no-format', 'leave the data directories to `rdcds format`');
  addClusterOptions(command).action(init);
}

async function init(path: string, flags: ClusterFlags & CommonFlags): Promise<void> {
  const directory = new ClusterDirectory(path);
  const obstacle = flags.format ? await loadNativeModules().then(() => undefined, messageOf) : undefined;
  const blueprint = draftBlueprint(directory, obstacle ? { ...flags, format: false } : flags);
  await createCluster(directory, blueprint, catchInterruption());
  noteCautions(blueprint);
  if (obstacle) note(`Caution: ${obstacle} The data directories are left to \`rdcds format\`.`);

  const { cluster, shape, tls, nodes } = blueprint;
  if (flags.json) {
    printJson({
      cluster,
      shape: parametersOf(shape),
      config: directory.clientConfig,
      formatted: blueprint.flags.format,
      nodes: nodes.map(({ node, peer }) => ({
        node,
        url: urlOf(peer, tls),
        config: directory.nodeFile(node),
      })),
    });
  } else {
    note(
      `Made a cluster of ${counted(shape.nodes, 'node')}${tls ? ' with TLS' : ''} in ${shellWord(path)}.`,
      ...nextSteps(directory, blueprint),
      `Clients need only ${shellWord(directory.clientConfig)}. Keep it secret: it has the admin role.`,
    );
  }
}

export function noteCautions({ shape, nodes }: Blueprint): void {
  for (const caution of [...shapeCautions(shape), ...placementCautions(shape, nodes)]) {
    note(`Caution: ${caution}`);
  }
}

function nextSteps(directory: ClusterDirectory, { nodes, flags }: Blueprint): string[] {
  const isLocal = nodes.every(({ peer }) => isLoopback(peer.host));
  if (isLocal && flags.format)
    return [`Start it with: ${commandLine(`up ${shellWord(directory.path)}`, {})}`];
  return [
    "Copy each node-N directory to that node's machine and to no other, and run there:",
    ...(flags.format ? [] : ['  rdcds format --config node-N/node.json    (once, before the first start)']),
    '  rdcds node --config node-N/node.json',
  ];
}
