import { type Columns, canRead, planRead } from '@rdcds/coding';
import type { Answer } from '@rdcds/protocol';
import type { Received } from '../cluster/channel.js';
import type { Session } from '../session.js';
import type { Task } from '../task.js';

/** What a node sent before the record was known. It counts only if it turns out to be of that version. */
export interface Peek {
  columns: Columns;
  answer: Promise<Received<Answer<'peek'>> | undefined>;
}

export interface Wanted {
  key: string;
  vector: boolean;
  start: number;
  end: number;
}

/** Asks for the first segment along with the record, so that a small read takes one round. */
export function startPeeks(session: Session, task: Task, wanted: Wanted): Map<number, Peek> {
  const { cluster, shape, runtime } = session;
  const peeks = new Map<number, Peek>();
  const faults = cluster.suspects;
  session.refusers.read.addTo(faults, 0, runtime.now());
  const dropouts = new Set(faults.keys());
  const { key, vector, start, end } = wanted;
  if (start >= end || !canRead(shape, dropouts)) return peeks;

  const { applied } = cluster.vitals;
  for (const [node, columns] of planRead(shape, dropouts).columns.entries()) {
    if (columns.length === 0) continue;
    const call = { key, id: task.id, vector, start, end, applied, columns };
    const answer = cluster.call(node, 'peek', call, { meter: task.meter, check: task.check });
    peeks.set(node, { columns, answer: answer.catch(() => undefined) });
  }
  return peeks;
}
