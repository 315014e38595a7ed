import {
  type Address,
  isUsersAddress,
  isWithheld,
  type ObjectRecord,
  Placement,
  retentionAt,
} from '@rdcds/protocol';
import type { MaintenanceOptions } from '../api/options.js';
import type { Failure, ScrubReport } from '../api/results.js';
import { forEachConcurrently, WINDOW } from '../calls/concurrency.js';
import type { Task } from '../calls/task.js';
import { WHOLE } from '../catalog/records.js';
import type { Cluster } from '../connecting/cluster.js';
import { asFault } from '../connecting/faults.js';
import { ObjectShares } from '../reading/object-shares.js';
import { fetchWholeShares } from '../reading/whole-shares.js';
import type { ShareContext } from '../shares/context.js';
import { Sweep, subjectOf } from './sweep.js';

const UNDECIDED = 'The shares disagree, and too few are left to say which is wrong.';

/** A record, or only the key and the id of a content. */
type Subject = Address & { created: number; version?: number };

/** Has every node verify its shares, and checks the shares against each other. */
export async function scrub(context: ShareContext, options: MaintenanceOptions): Promise<ScrubReport> {
  await requireAdmin(context.cluster);
  return scrubEach(context, new Sweep(context, options), context.catalog.allRecords(options.prefix));
}

export async function scrubEach(
  context: ShareContext,
  sweep: Sweep,
  subjects: AsyncIterable<Subject> | Iterable<Subject>,
): Promise<ScrubReport> {
  const { cluster, catalog, coder } = context;
  const report = {
    checked: 0,
    sealed: 0,
    damaged: [] as ScrubReport['damaged'],
    inconsistent: [] as string[],
  };
  const unreachable = new Set<number>();

  async function scrubSubject({ key, slot, created, version }: Subject, task: Task): Promise<void> {
    const which = version === undefined ? { created } : { slot };
    const { record } = await catalog.lookUp(key, { ...which, range: WHOLE, check: task.check });
    if (!record || record.history?.isMarker) return;
    if (isWithheld(record)) report.sealed++;
    else await scrubRecord(record, task);
  }

  async function scrubRecord(record: ObjectRecord, task: Task): Promise<void> {
    const { key, slot } = record;
    const shares = new ObjectShares(context, task, record, context.upkeepLevel ?? catalog.verify);
    const wrong = new Set<number>();
    let consistent = true;
    try {
      await forEachConcurrently(new Placement(coder.layout, record).stripes(record.size), WINDOW, (range) =>
        coder.withSegmentSlot(range.stripes, async () => {
          const whole = await fetchWholeShares(shares, range);
          if (whole.wrong !== undefined) wrong.add(whole.wrong);
          consistent &&= whole.isConsistent;
          for (const [node, share] of whole.byNode.entries()) {
            if (!share && !shares.isDamaged(node)) unreachable.add(node + 1);
          }
          whole.release();
          sweep.advance(task, range.stripes * coder.layout.stripeBytes);
        }),
      );
    } finally {
      shares.close();
    }
    for (const node of record.shares.keys()) {
      if (shares.isDamaged(node) || wrong.has(node))
        report.damaged.push({
          ...subjectOf(record),
          node: node + 1,
          cause: wrong.has(node) ? 'disagrees' : 'checksum',
        });
    }
    if (retentionAt(record.lock, cluster.runtime.wallTime())?.mode === 'compliance') {
      const message =
        'Its share is wrong, and under a compliance lock no client may replace it. Give that node an empty disk, and repair.';
      for (const node of wrong) sweep.failed.push({ ...subjectOf(record), node: node + 1, message });
    }
    // `inconsistent` holds only keys, so it cannot say which earlier version is meant.
    if (!consistent && slot?.[0] === 'version')
      sweep.failed.push({ ...subjectOf(record), message: UNDECIDED });
    else if (!consistent) report.inconsistent.push(key);
    if (isUsersAddress(record)) report.checked++;
  }

  await sweep.task.complete(() => sweep.each(subjects, scrubSubject));
  return { ...report, failed: sweep.failed, unreachable: [...unreachable].sort((a, b) => a - b) };
}

/** All that a scrub has found and that no repair can mend. */
export function failuresIn({ failed, inconsistent }: ScrubReport): Failure[] {
  return [...failed, ...inconsistent.map((key) => ({ key, message: UNDECIDED }))];
}

/** Only an admin may mark a wrong share. Any other role should hear that now, not hours into a scrub. */
async function requireAdmin(cluster: Cluster): Promise<void> {
  await cluster.probeStale();
  const node = cluster.urls.findIndex((_, index) => !cluster.suspects.has(index));
  if (node >= 0) await cluster.call(node, 'damaged', { after: 0, limit: 1 }).catch(asFault);
}
