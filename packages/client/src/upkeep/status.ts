import { canRead, maxSecrecy, maxVerify } from '@rdcds/coding';
import { escapeControls, mayLackShares, type NodeStatus, quorumOf, type UpkeepStatus } from '@rdcds/protocol';
import type { NodeReport, Status } from '../api/results.js';
import type { KeeperStatus } from '../api/upkeep.js';
import type { Cluster } from '../connecting/cluster.js';
import { asFault, type Fault, type Faults } from '../connecting/faults.js';
import { credentialError } from '../connecting/shortages.js';

/** An election is over well within this time. */
const MAX_LEADERLESS_MS = 5000;
/** A node is shown as slow if it takes twice as long as most, and this much more, in so many tries. */
const SLOW_MARGIN_MS = 100;
const SLOW_TRIES = 3;

/** Asks every node about itself, so it needs no quorum. */
export async function status(cluster: Cluster, minSecrecy: number): Promise<Status> {
  const { shape, urls } = cluster;
  const { answers, faults, tookMs } = await askEveryNode(cluster);
  const slow = await slowNodes(cluster, tookMs);
  const dropouts = new Set(faults.keys());
  const [latest] = answers.filter((answer) => answer !== undefined).sort((a, b) => b.applied - a.applied);
  const leader = answers.findIndex((answer) => answer?.isLeader);
  // Enough live nodes do not always make a quorum. One that has lost its disk may not vote, and nodes that have had no
  // leader for long cannot reach each other.
  const isStalled =
    leader < 0 &&
    (answers.some((answer) => answer?.recovering) ||
      answers.every((answer) => !answer || answer.details.leaderlessMs > MAX_LEADERLESS_MS));
  const hasQuorum = shape.nodes - dropouts.size >= quorumOf(shape) && !isStalled;
  const full = answers.flatMap((answer, node) => (answer?.full ? node : []));
  const secrecy = hasQuorum ? maxSecrecy(shape, new Set([...dropouts, ...full])) : null;
  // Nodes tell how many shares they lack, but not which. So this assumes the worst: that all lack the same object.
  const lacking = answers.flatMap((answer, node) => (answer && mayLackShares(answer) ? node : []));
  const outForReads = new Set([...dropouts, ...lacking]);
  const { nodes, readThreshold, storageFactor, constrained } = shape;
  return {
    shape: { nodes, readThreshold, storageFactor, constrained },
    readable: hasQuorum && canRead(shape, outForReads),
    writable: secrecy !== null && secrecy >= minSecrecy,
    maxSecrecy: secrecy,
    maxVerify: hasQuorum ? maxVerify(shape, outForReads) : null,
    minSecrecy,
    leader: leader < 0 ? null : leader + 1,
    format: latest?.details.format ?? null,
    objects: latest?.objects ?? null,
    ...(latest?.versions !== undefined && { versions: latest.versions }),
    ...(latest?.jumpedTo !== undefined && {
      clockJump: {
        from: new Date(latest.time ?? 0).toISOString(),
        to: new Date(latest.jumpedTo).toISOString(),
      },
    }),
    belowFullSecrecy: latest?.belowFullSecrecy ?? null,
    ...(latest?.upkeep && { keeper: keeperStatusOf(latest.upkeep) }),
    nodes: urls.map((url, node): NodeReport => {
      const answer = answers[node];
      const details = answer?.details;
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
        ...(answer?.waiting !== undefined && { waiting: answer.waiting }),
        recovering: answer?.recovering ?? false,
        ready: !problem,
        ...(answer && slow.has(node) && { slow: true }),
        ...(problem && { problem: escapeControls(problem) }),
        release: details ? escapeControls(details.release) : null,
        format: details?.format ?? null,
        knownFormat: (answer && cluster.knownFormat(node)) ?? null,
      };
    }),
  };
}

/** Those that this client now leaves out, and those that are slow to answer here, since it may have moved nothing yet. */
async function slowNodes(cluster: Cluster, tookMs: ReadonlyMap<number, number>): Promise<Set<number>> {
  const { speeds, runtime } = cluster;
  const slow = new Set(speeds.slowAt('smallRead', 'download', 'upload'));
  const pingMs = async (node: number): Promise<number> => {
    const startedMs = runtime.now();
    await cluster.probe(node);
    return runtime.now() - startedMs;
  };
  let timesMs = new Map(tookMs);
  for (let tries = 1; ; tries++) {
    const usualMs = [...timesMs.values()].sort((a, b) => a - b)[timesMs.size >> 1] ?? 0;
    const late = [...timesMs].flatMap(([node, ms]) => (ms > 2 * usualMs + SLOW_MARGIN_MS ? node : []));
    if (late.length === 0 || tries === SLOW_TRIES) return new Set([...slow, ...late]);
    const again = [...timesMs].map(async ([node, ms]) => [node, Math.min(ms, await pingMs(node))] as const);
    timesMs = new Map(await Promise.all(again));
  }
}

function keeperStatusOf({ keeper, toRefresh, reports, scrubEndedAt }: UpkeepStatus): KeeperStatus {
  const { chore = null, left = null, leftMs = null, failed = 0 } = keeper ?? {};
  return {
    running: keeper !== null,
    chore,
    left,
    secondsLeft: leftMs === null ? null : Math.ceil(leftMs / 1000),
    failed,
    toRefresh,
    reported: reports,
    scrubEnded: scrubEndedAt === null ? null : new Date(scrubEndedAt).toISOString(),
  };
}

/** Rejects only if the nodes refuse the credential. */
export async function askEveryNode(
  cluster: Cluster,
): Promise<{ answers: (NodeStatus | undefined)[]; faults: Faults; tookMs: Map<number, number> }> {
  const { shape, urls, runtime } = cluster;
  cluster.checkOpen();
  const faults = new Map<number, Fault>();
  const [startedMs, tookMs] = [runtime.now(), new Map<number, number>()];
  const ask = async (node: number): Promise<NodeStatus> => {
    const answer = await statusOf(cluster, node);
    tookMs.set(node, runtime.now() - startedMs);
    return answer;
  };
  const answers = await Promise.all(
    urls.map((_, node) => ask(node).catch((error: unknown) => void faults.set(node, asFault(error)))),
  );
  // A node whose release is too old answers as usual. The others' answers, which tell the format, make it a suspect.
  for (const [node, fault] of cluster.suspects) {
    answers[node] = undefined;
    if (!faults.has(node)) faults.set(node, fault);
  }
  const rejected = faults.size === shape.nodes && credentialError(faults, shape.nodes);
  if (rejected) throw rejected;
  return { answers, faults, tookMs };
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
