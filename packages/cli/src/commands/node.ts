import { escapeControls, messageOf } from '@rdcds/protocol';
import type { Command } from 'commander';
import { loadCheaply } from '../loading.js';
import { parsePath } from '../terminal/arguments.js';
import { catchStop, reportReady, whenStopped } from '../terminal/interruption.js';
import { note, printJson } from '../terminal/output.js';
import { commandLine } from './client.js';
import { type CommonFlags, define } from './definition.js';

const STOP_GRACE_MS = 20_000;

interface NodeFlags extends CommonFlags {
  config: string;
  restored?: boolean;
  acceptLoss?: boolean;
}

export function addNodeCommands(program: Command): void {
  define(program, 'node', 'run one node in the foreground', ['rdcds node --config cluster/node-3/node.json'])
    .requiredOption('--config <file>', "the node's node.json", parsePath)
    .option('--restored', 'its data is an old copy, and the other nodes may not be able to tell it so')
    .option('--accept-loss', 'on every node, if too many are blank or restored: go on from what is left')
    .action(runNode);

  define(program, 'format', "format a node's data directory, once, for a new cluster", [
    'rdcds format --config cluster/node-3/node.json',
  ])
    .requiredOption('--config <file>', "the node's node.json", parsePath)
    .action(format);
}

async function runNode({ config, restored, acceptLoss }: NodeFlags): Promise<void> {
  const stopped = whenStopped(catchStop(STOP_GRACE_MS, { survivesHangup: true }));
  const { startNode } = await loadCheaply(() => import('@rdcds/server'));
  const node = await startNode(config, { restored, acceptLoss });
  process.on('SIGHUP', () => {
    node.reload().catch((error: unknown) => note(`rdcds: Not reloaded. ${escapeControls(messageOf(error))}`));
  });
  reportReady();
  await Promise.race([stopped, node.stopped]);
  await node.close();
}

async function format({ config, json }: NodeFlags): Promise<void> {
  const { formatNode } = await loadCheaply(() => import('@rdcds/server'));
  await formatNode(config);
  if (json) printJson({ formatted: true });
  else note(`Formatted. Start the node with: ${commandLine('node', { config })}`);
}
