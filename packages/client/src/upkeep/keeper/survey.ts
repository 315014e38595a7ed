// What the keeper goes by. It must not take that from one node: a false time would expire objects early, and a false count
// would hide work.
import type { NodeStatus } from '@rdcds/protocol';
import type { Cluster } from '../../connecting/cluster.js';
import { askEveryNode } from '../status.js';

export interface Survey {
  /** A node that is down has no answer. */
  answers: readonly (NodeStatus | undefined)[];
  /** The cluster's time, by which objects expire. It is in doubt after the nodes' clocks have jumped. */
  time: number;
  isTimeInDoubt: boolean;
  /** The users' objects and versions. */
  records: number;
  reports: number;
  toRefresh: number;
  isRefreshingAll: boolean;
}

/** Resolves to undefined while the cluster has no leader, or has not yet agreed on a time. */
export async function takeSurvey(cluster: Cluster): Promise<Survey | undefined> {
  const { answers } = await askEveryNode(cluster);
  /** The highest value that more nodes reach than may lie. */
  const agreed = (field: (answer: NodeStatus) => number | boolean | undefined): number =>
    answers.map((answer) => Number((answer && field(answer)) ?? 0)).sort((a, b) => b - a)[cluster.liars] ?? 0;
  const time = agreed((answer) => answer.time);
  if (time === 0 || !answers.some((answer) => answer?.isLeader)) return undefined;
  return {
    answers,
    time,
    isTimeInDoubt: agreed(({ jumpedTo }) => jumpedTo) > 0,
    records: agreed(({ objects, versions = 0 }) => objects + versions),
    reports: agreed(({ upkeep }) => upkeep?.reports),
    toRefresh: agreed(({ upkeep }) => upkeep?.toRefresh),
    isRefreshingAll: agreed(({ upkeep }) => upkeep?.isRefreshingAll) > 0,
  };
}
