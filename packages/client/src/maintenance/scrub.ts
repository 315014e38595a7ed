import { type Address, isWithheld } from '@rdcds/protocol';
import type { Cluster } from '../cluster/cluster.js';
import { asFault } from '../cluster/faults.js';
import { forEachConcurrently, WINDOW } from '../concurrency.js';
import type { MaintenanceOptions } from '../options.js';
import { Placement } from '../placement.js';
import { type ReaderParts, ShareSource } from '../reads/share-source.js';
import { WHOLE } from '../records.js';
import type { ScrubReport } from '../results.js';
import type { Ids } from '../task.js';
import { Survey, subjectOf } from './survey.js';
import { fetchWholeShares } from './whole-shares.js';

/** Has every node verify its shares, and checks the shares against each other. */
export async function scrub(
  parts: ReaderParts & { ids: Ids },
  options: MaintenanceOptions,
): Promise<ScrubReport> {
  const { cluster, catalog, coder, ids } = parts;
  const survey = new Survey(cluster, ids.next(), options);
  const { task } = survey;
  const report = {
    checked: 0,
    sealed: 0,
    damaged: [] as ScrubReport['damaged'],
    inconsistent: [] as string[],
  };
  const unreachable = new Set<number>();

  async function scrubObject(address: Address): Promise<void> {
    const { key, slot } = address;
    const { record } = await catalog.lookUp(key, {
      slot,
      range: WHOLE,
      check: task.check,
    });
    if (!record) return;
    if (isWithheld(record)) {
      report.sealed++;
      return;
    }
    const source = new ShareSource(parts, task, record, catalog.verify);
    const wrong = new Set<number>();
    let consistent = true;
    try {
      await forEachConcurrently(new Placement(coder.layout, record).stripes(record.size), WINDOW, (range) =>
        coder.withSegmentSlot(range.stripes, async () => {
          const whole = await fetchWholeShares(source, range);
          if (whole.wrong !== undefined) wrong.add(whole.wrong);
          consistent &&= whole.consistent;
          for (const [node, share] of whole.shares.entries()) {
            if (!share && !source.isDamaged(node)) unreachable.add(node + 1);
          }
          whole.release();
          survey.advance(range.stripes * coder.layout.stripeBytes);
        }),
      );
    } finally {
      source.close();
    }
    for (const node of record.shares.keys()) {
      if (source.isDamaged(node) || wrong.has(node))
        report.damaged.push({
          ...subjectOf(address),
          node: node + 1,
          cause: wrong.has(node) ? 'disagrees' : 'checksum',
        });
    }
    if (!consistent) report.inconsistent.push(key);
    if (!slot) report.checked++;
  }

  await task.complete(async () => {
    await requireAdmin(cluster);
    await survey.each(catalog.allRecords(options.prefix), scrubObject);
  });
  return { ...report, failed: survey.failed, unreachable: [...unreachable].sort((a, b) => a - b) };
}

/** Only an admin may mark a wrong share. Any other role should hear that now, not hours into a scrub. */
async function requireAdmin(cluster: Cluster): Promise<void> {
  await cluster.probeStale();
  const node = cluster.urls.findIndex((_, index) => !cluster.suspects.has(index));
  if (node >= 0) await cluster.call(node, 'damaged', { after: 0, limit: 1 }).catch(asFault);
}
