import { type Columns, planRead } from '@rdcds/coding';
import type { Answer } from '@rdcds/protocol';
import type { Task } from '../calls/task.js';
import type { Received } from '../connecting/channel.js';
import type { Cluster } from '../connecting/cluster.js';
import { type Level, shareLevel, spareNodes } from '../connecting/levels.js';

/** How long a read waits for an overloaded node that it could do without. */
export const BRIEF_BUSY_MS = 1000;

/** A request for a node's latest share, made before the record is known. It is used only if the record has that version. */
export interface Peek {
  columns: Columns;
  answer: Promise<Received<Answer<'peek'>> | undefined>;
}

interface Wanted {
  key: string;
  vector: boolean;
  start: number;
  end: number;
}

/** Asks for the first segment along with the record, so that a small read takes one round trip. */
export function startPeeks(cluster: Cluster, task: Task, wanted: Wanted, level: Level): Map<number, Peek> {
  const { shape, runtime } = cluster;
  const peeks = new Map<number, Peek>();
  const faults = cluster.suspects;
  cluster.recentRefusals.reads.addTo(faults, 0, runtime.now());
  const dropouts = new Set(faults.keys());
  const possible = spareNodes(shape) - dropouts.size;
  if (wanted.start >= wanted.end || possible < (level === 'auto' ? 0 : level)) return peeks;

  const plan = planRead(shape, dropouts, { verify: Math.min(shareLevel(shape, level), possible) });
  const options = { meter: task.meter, check: task.check, busyLimitMs: BRIEF_BUSY_MS };
  const applied = cluster.latestVersion;
  for (const [node, columns] of plan.columns.entries()) {
    if (columns.length === 0) continue;
    const call = { id: task.id, applied, columns, ...wanted };
    peeks.set(node, { columns, answer: cluster.call(node, 'peek', call, options).catch(() => undefined) });
  }
  return peeks;
}
