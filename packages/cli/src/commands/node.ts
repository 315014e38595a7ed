import { escapeControls, messageOf } from '@rdcds/protocol';
import type { Command } from 'commander';
import { loadCheaply } from '../loading.js';
import { parsePath } from '../terminal/arguments.js';
import { catchStop, whenAborted } from '../terminal/interruption.js';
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
    .option('--restored', 'its data comes from a backup, so it must catch up before it votes')
    .option('--accept-loss', 'on every node, if too many are blank or restored: go on from what is left')
    .action(runNode);

  define(program, 'format', "format a node's data directory, once, for a new cluster", [
    'rdcds format --config cluster/node-3/node.json',
  ])
    .requiredOption('--config <file>', "the node's node.json", parsePath)
    .addHelpText(
      'after',
      '\nNever format a replacement disk: start the node on it blank, and run `rdcds repair`.',
    )
    .action(format);
}

async function runNode({ config, restored, acceptLoss }: NodeFlags): Promise<void> {
  const interrupted = whenAborted(catchStop(STOP_GRACE_MS, { survivesHangup: true }));
  // Under `up` there is a channel to the parent, and a node must not outlive it.
  const orphaned = new Promise<void>((resolve) => process.once('disconnect', resolve));

  const { startNode } = await loadCheaply(() => import('@rdcds/server'));
  const node = await startNode(config, { restored, acceptLoss });
  process.on('SIGHUP', () => {
    node.reload().catch((error: unknown) => note(`rdcds: Not reloaded. ${escapeControls(messageOf(error))}`));
  });
  process.send?.('ready', undefined, undefined, () => {});
  await Promise.race([interrupted, orphaned, node.stopped]);
  await node.close();
}

async function format({ config, json }: NodeFlags): Promise<void> {
  const { formatNode } = await loadCheaply(() => import('@rdcds/server'));
  await formatNode(config);
  if (json) printJson({ formatted: true });
  else note(`Formatted. Start the node with: ${commandLine('node', { config })}`);
}
