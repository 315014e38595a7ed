import type { NodeReport, Status } from '@rdcds/client';
import { createShape } from '@rdcds/coding/shares';
import { escapeControls } from '@rdcds/protocol';
import type { Command } from 'commander';
import { print, printJson, table } from '../terminal/output.js';
import { counted, formatBytes } from '../terminal/units.js';
import { type ClientFlags, commandLine, defineClient, withStore } from './client.js';

export function addStatusCommand(program: Command): void {
  defineClient(program, 'status', 'show the nodes, and what the cluster can do now', ['rdcds status']).action(
    async (flags: ClientFlags) => {
      const status = await withStore(flags, (store) => store.status());
      if (flags.json) printJson(status);
      else print(...describeStatus(status, flags));
    },
  );
}

export function describeStatus(status: Status, flags: ClientFlags): string[] {
  const { shape, nodes, readable, objects } = status;
  const up = nodes.filter((node) => node.up).length;
  const advice = adviceFor(status, flags);
  return [
    ...table([['NODE', 'ADDRESS', 'KIND', 'USED', 'STATE'], ...nodes.map((node) => rowOf(node, status))]),
    '',
    ...table([
      ['Nodes', `${up} of ${shape.nodes} up`],
      ['Reads', readable ? 'yes' : `no: they need ${shape.readThreshold} nodes and a majority`],
      ['Updates', describeUpdates(status)],
      ['Objects', String(objects ?? 'unknown')],
    ]),
    ...(advice.length > 0 ? ['', ...advice] : []),
  ];
}

function rowOf(node: NodeReport, { leader }: Status): string[] {
  const state = [
    node.up ? 'up' : `DOWN${node.problem ? ` (${escapeControls(node.problem)})` : ''}`,
    ...(node.node === leader ? ['leader'] : []),
    ...(node.full ? ['FULL'] : []),
    ...(node.recovering ? ['recovering'] : []),
    ...(node.damaged ? [`${node.damaged} damaged`] : []),
  ];
  return [
    String(node.node),
    node.url,
    node.constrained ? 'constrained' : 'unconstrained',
    usage(node),
    state.join(', '),
  ];
}

function usage({ usedBytes, quotaBytes }: NodeReport): string {
  if (usedBytes === null) return '-';
  if (quotaBytes === null) return formatBytes(usedBytes);
  const percent = quotaBytes === 0 ? 100 : Math.floor((100 * usedBytes) / quotaBytes);
  return `${formatBytes(usedBytes)} of ${formatBytes(quotaBytes)} (${percent}%)`;
}

function describeUpdates({ shape, maxSecrecy, minSecrecy }: Status): string {
  const { slack } = createShape(shape);
  if (maxSecrecy === null) return `no: they need ${shape.nodes - slack} nodes with room, and a majority`;
  if (maxSecrecy < minSecrecy)
    return `only with --secrecy ${maxSecrecy}, below this config's minimum of ${minSecrecy}`;
  return `yes, at secrecy ${maxSecrecy}${maxSecrecy < slack ? ` of ${slack}` : ''}`;
}

function adviceFor({ nodes, leader, belowFullSecrecy }: Status, flags: ClientFlags): string[] {
  if (leader === null && nodes.some((node) => node.recovering)) {
    return [
      'There is no leader for the recovering nodes to catch up with. Start every node.',
      'If all are up and this stays, too few kept their data: restart every node with --accept-loss.',
    ];
  }
  const advice = nodes.flatMap(({ node, damaged, recovering }) => {
    const repair = commandLine(`repair --node ${node}`, flags);
    if (recovering) return [`Node ${node} is finding out what it lacks. Then mend it with: ${repair}`];
    return damaged ? [`Node ${node} has ${counted(damaged, 'damaged object')}. Mend it with: ${repair}`] : [];
  });
  if (!belowFullSecrecy) return advice;
  const when = nodes.every((node) => node.up) ? 'Restore it' : 'Once every node is up, restore it';
  return [
    ...advice,
    `${counted(belowFullSecrecy, 'object')} below full secrecy. ${when} with: ${commandLine('refresh', flags)}`,
  ];
}
