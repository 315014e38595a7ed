import { isLoopback } from '@rdcds/protocol';
import { shellWord, showNodes, table } from '../terminal/output.js';
import { endpointOf } from './addresses.js';
import type { NodeFile } from './directory.js';

export interface Copy {
  node: number;
  file: string;
  host: string;
}

/** What became of a change to one group's credentials. */
export interface Delivery {
  /** It is in the log. */
  isLive: boolean;
  isSigned: boolean;
  /** The key that signs the list was made just now, so no node has it yet. */
  isKeyNew: boolean;
  /** The nodes that did not answer, though the cluster did. */
  down: number[];
  copies: Copy[];
}

/** The changed files that must be copied, because their nodes are on other machines or are known not to have them. */
export function copiesNeeded(
  nodes: readonly NodeFile[],
  fileOf: (node: NodeFile) => string,
  areLacking = false,
): Copy[] {
  return nodes.flatMap((node) => {
    const { config } = node;
    const hosts = config.nodes.map(({ url }) => endpointOf(url).host);
    const host = hosts[config.node - 1];
    return host && (areLacking || !isLoopback(host)) ? [{ node: config.node, file: fileOf(node), host }] : [];
  });
}

export function describeCopies(copies: readonly Copy[]): string[] {
  if (copies.length === 0) return ['Running nodes pick this up by themselves.'];
  return [
    'Unless the nodes run from this directory, this takes effect once you copy each file over the',
    "node's own. They reload by themselves.",
    ...listCopies(copies),
  ];
}

/** Says what is left to do. `retry` is the command that delivers a list which the cluster lacks. */
export function describeDeliveries(deliveries: readonly Delivery[], retry: string): string[] {
  const lines = deliveries.flatMap(({ isLive, isSigned, isKeyNew, down, copies }) => {
    if (!isSigned) return describeCopies(copies);
    if (isLive && copies.length === 0)
      return down.length === 0
        ? []
        : [
            `It is in effect. No answer came from ${showNodes(down)}. A node gets it when it returns, unless its node.json was written by 0.2.0 and not yet replaced.`,
          ];
    if (!isLive && copies.length === 0)
      return ['The cluster was not reached. Nodes that run from this directory pick this up by themselves.'];
    const advice =
      isLive || isKeyNew
        ? [
            'These nodes need the key that signs credentials, and keep to their old ones until then. Unless they run from this',
            "directory, copy each file over the node's own, one last time.",
          ]
        : [
            'The cluster was not reached, so this has not taken effect yet, unless the nodes run from this directory.',
            `Run \`${retry}\` once it is up, or copy any one of these files over its node's own.`,
            'Copying is not enough if this directory is a backup that lacks later changes.',
          ];
    return [...advice, ...listCopies(copies)];
  });
  return lines.length > 0 ? lines : ['It is in effect.'];
}

function listCopies(copies: readonly Copy[]): string[] {
  return table(
    copies.map(({ node, file, host }) => [shellWord(file), `to node ${node} on ${host}`]),
    '  ',
  );
}
