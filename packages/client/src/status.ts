import { canRead, maxSecrecy, maxVerify } from '@rdcds/coding';
import { escapeControls, FIRST_FORMAT, type NodeStatus, quorumOf } from '@rdcds/protocol';
import type { Cluster } from './cluster/cluster.js';
import { asFault, credentialError, type Fault, type Faults } from './cluster/faults.js';
import type { NodeReport, Status } from './results.js';

/** An election is over well within this time. */
const MAX_LEADERLESS_MS = 5000;

/** Asks every node for itself, so it needs no quorum. */
export async function status(cluster: Cluster, minSecrecy: number): Promise<Status> {
  const { shape, urls } = cluster;
  const { answers, faults } = await askEveryNode(cluster);
  const dropouts = new Set(faults.keys());
  const [latest] = answers.filter((answer) => answer !== undefined).sort((a, b) => b.applied - a.applied);
  const leader = answers.findIndex((answer) => answer?.isLeader);
  // Recovering nodes count for less than others, so where they are, only a leader proves a quorum.
  const isStalled =
    leader < 0 &&
    (answers.some((answer) => answer?.recovering) ||
      answers.every((answer) => !answer || detailsOf(answer).leaderlessMs > MAX_LEADERLESS_MS));
  const hasQuorum = shape.nodes - dropouts.size >= quorumOf(shape) && !isStalled;
  const full = answers.flatMap((answer, node) => (answer?.full ? node : []));
  const { nodes, readThreshold, storageFactor, constrained } = shape;
  return {
    shape: { nodes, readThreshold, storageFactor, constrained },
    readable: hasQuorum && canRead(shape, dropouts),
    maxSecrecy: hasQuorum ? maxSecrecy(shape, new Set([...dropouts, ...full])) : null,
    maxVerify: hasQuorum ? maxVerify(shape, dropouts) : null,
    minSecrecy,
    leader: leader < 0 ? null : leader + 1,
    format: latest ? detailsOf(latest).format : null,
    objects: latest?.objects ?? null,
    belowFullSecrecy: latest?.belowFullSecrecy ?? null,
    nodes: urls.map((url, node): NodeReport => {
      const answer = answers[node];
      const details = answer && detailsOf(answer);
      const problem = faults.get(node)?.message ?? details?.problem;
      return {
        node: node + 1,
        url,
        up: answer !== undefined,
        constrained: node < constrained,
        usedBytes: answer?.usedBytes ?? null,
        quotaBytes: answer?.quotaBytes ?? null,
        full: answer?.full ?? false,
        damaged: answer?.damaged ?? null,
        recovering: answer?.recovering ?? false,
        ready: !problem,
        ...(problem && { problem: escapeControls(problem) }),
        release: details ? escapeControls(details.release) : null,
        format: details?.format ?? null,
        knownFormat: (answer && cluster.knownFormat(node)) ?? null,
      };
    }),
  };
}

/** The one release that tells none of this is the first. */
export function detailsOf({ details, recovering }: NodeStatus): NonNullable<NodeStatus['details']> {
  return (
    details ?? {
      release: '0.1.0',
      format: FIRST_FORMAT,
      problem: recovering ? 'it is recovering' : null,
      leaderlessMs: 0,
    }
  );
}

/** Rejects only if the nodes refuse the credential. */
export async function askEveryNode(
  cluster: Cluster,
): Promise<{ answers: (NodeStatus | undefined)[]; faults: Faults }> {
  const { shape, urls } = cluster;
  cluster.checkOpen();
  const faults = new Map<number, Fault>();
  const answers = await Promise.all(
    urls.map((_, node) =>
      statusOf(cluster, node).catch((error: unknown) => void faults.set(node, asFault(error))),
    ),
  );
  // Only the others' answers show that a node's release is too old.
  for (const [node, fault] of cluster.suspects) {
    answers[node] = undefined;
    if (!faults.has(node)) faults.set(node, fault);
  }
  const rejected = faults.size === shape.nodes && credentialError(faults, shape.nodes);
  if (rejected) throw rejected;
  return { answers, faults };
}

/**
 * Rejects with a `Fault`. A suspect that answers is probed, so that later operations take it for up as well.
 */
export async function statusOf(cluster: Cluster, node: number): Promise<NodeStatus> {
  const wasSuspect = cluster.suspects.has(node);
  const { value } = await cluster.call(node, 'status', null);
  if (wasSuspect) await cluster.probe(node);
  const fault = cluster.suspects.get(node);
  if (fault) throw fault;
  return value;
}
