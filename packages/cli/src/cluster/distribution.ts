import { isLoopback } from '@rdcds/protocol';
import { shellWord, table } from '../terminal/output.js';
import { endpointOf } from './addresses.js';
import type { NodeFile } from './directory.js';

export interface Copy {
  node: number;
  file: string;
  host: string;
}

/** The changed files that must travel, because their nodes are on other machines. */
export function copiesNeeded(nodes: readonly NodeFile[], fileOf: (node: NodeFile) => string): Copy[] {
  return nodes.flatMap((node) => {
    const { config } = node;
    const hosts = config.nodes.map(({ url }) => endpointOf(url).host);
    const host = hosts[config.node - 1];
    return host && !isLoopback(host) ? [{ node: config.node, file: fileOf(node), host }] : [];
  });
}

export function describeCopies(copies: readonly Copy[]): string[] {
  if (copies.length === 0) return ['Running nodes pick this up by themselves.'];
  return [
    'Unless the nodes run from this directory, this takes effect once you copy each file over the',
    "node's own. They reload by themselves.",
    ...table(
      copies.map(({ node, file, host }) => [shellWord(file), `to node ${node} on ${host}`]),
      '  ',
    ),
  ];
}
