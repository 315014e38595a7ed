import { isSealed } from '@rdcds/protocol';
import { asFault } from '../cluster/faults.js';
import { forEachConcurrently, WINDOW } from '../concurrency.js';
import type { MaintenanceOptions } from '../options.js';
import { ObjectReader } from '../reads/object-reader.js';
import { listRecords, lookUp } from '../records.js';
import type { ScrubReport } from '../results.js';
import type { Session } from '../session.js';
import { Survey } from './survey.js';
import { fetchWholeShares } from './whole-shares.js';

/** Has every node verify its shares, and checks the shares against each other. */
export async function scrub(session: Session, options: MaintenanceOptions): Promise<ScrubReport> {
  const survey = new Survey(session, options);
  const { task } = survey;
  const report = {
    checked: 0,
    sealed: 0,
    damaged: [] as ScrubReport['damaged'],
    inconsistent: [] as string[],
  };
  const unreachable = new Set<number>();

  async function check(key: string): Promise<void> {
    const record = await lookUp(session, key, task.check);
    if (!record) return;
    if (isSealed(record)) {
      report.sealed++;
      return;
    }
    const reader = new ObjectReader(session, task, record);
    const wrong = new Set<number>();
    let consistent = true;
    try {
      await forEachConcurrently(session.layout.ranges(0, record.size), WINDOW, (range) =>
        session.withSegmentSlot(range.stripes, async () => {
          const whole = await fetchWholeShares(session, task, reader, range);
          if (whole.wrong !== undefined) wrong.add(whole.wrong);
          consistent &&= whole.consistent;
          for (const [node, share] of whole.shares.entries()) {
            if (!share && !reader.isDamaged(node)) unreachable.add(node + 1);
          }
          whole.release();
          survey.advance(range.stripes * session.layout.stripeBytes);
        }),
      );
    } finally {
      reader.close();
    }
    for (const node of record.shares.keys()) {
      if (reader.isDamaged(node))
        report.damaged.push({ key, node: node + 1, cause: wrong.has(node) ? 'disagrees' : 'checksum' });
    }
    if (!consistent) report.inconsistent.push(key);
    report.checked++;
  }

  await task.complete(async () => {
    await requireAdmin(session);
    await survey.each(listRecords(session, options), ({ key }) => check(key));
  });
  return { ...report, failed: survey.failed, unreachable: [...unreachable].sort((a, b) => a - b) };
}

/** Asked first, so that a lesser role does not learn only at the first wrong share that it cannot mark one. */
async function requireAdmin({ cluster, urls }: Session): Promise<void> {
  await cluster.refresh();
  const node = urls.findIndex((_, index) => !cluster.suspects.has(index));
  if (node >= 0) await cluster.call(node, 'damaged', { after: 0, limit: 1 }).catch(asFault);
}
