import { setMaxListeners } from 'node:events';
import { hasCode, isUsersAddress, RdcdsError, retentionAt } from '@rdcds/protocol';
import type { MaintenanceOptions } from '../api/options.js';
import type { RefreshReport } from '../api/results.js';
import { type ChangeContext, makeChange } from '../changing/change.js';
import { refreshRecipe } from '../changing/recipes.js';
import type { Cluster } from '../connecting/cluster.js';
import { DropoutTracker, type Requirement } from '../connecting/dropout-tracker.js';
import { tooFewNodes } from '../connecting/shortages.js';
import { Sweep, subjectOf } from './sweep.js';

/** Adds zeros, coded at full secrecy, to every object that is below it. No object is read. */
export async function refresh(context: ChangeContext, options: MaintenanceOptions): Promise<RefreshReport> {
  const { cluster, catalog } = context;
  const sweep = new Sweep(context, options);
  const secrecy = cluster.shape.slack;
  const report = { checked: 0, refreshed: 0 };
  const locked: NonNullable<RefreshReport['locked']> = [];
  // When one object's failure ends the sweep, this stops the changes to the others.
  const ending = new AbortController();
  const signal = AbortSignal.any([ending.signal, ...(options.signal ? [options.signal] : [])]);
  setMaxListeners(0, signal);
  const swept = sweep.task.complete(async () => {
    await cluster.probeStale();
    // With a node out every object would fail alike, so that is checked once, at the start.
    await new DropoutTracker(cluster, sweep.task, () => everyNode(cluster), 0).choose();
    await sweep.each(catalog.allRecords(options.prefix), async (record, task) => {
      const { key, slot } = record;
      const isCounted = isUsersAddress(record) && !record.history?.isMarker;
      if (isCounted && task.tries === 1) report.checked++;
      if (record.secrecy >= secrecy) return;
      // The catalog would refuse it too, but only after all the zeros were sent.
      if (isCounted && retentionAt(record.lock, cluster.runtime.wallTime())?.mode === 'compliance')
        return void locked.push(subjectOf(record));
      try {
        const { size } = await makeChange(context, key, { secrecy, signal }, refreshRecipe(key, slot));
        if (isCounted) report.refreshed++;
        sweep.advance(task, size);
      } catch (error) {
        if (hasCode(error, 'FORBIDDEN') && error.details.lockMode) locked.push(subjectOf(record));
        else if (!hasCode(error, 'NOT_FOUND')) throw error;
      }
    });
  });
  await swept.finally(() => ending.abort(new RdcdsError('UNAVAILABLE', 'The refresh has ended.')));
  return { ...report, failed: sweep.failed, ...(locked.length > 0 && { locked }) };
}

function everyNode({ shape: { nodes }, recentRefusals }: Cluster): Requirement {
  return {
    maxDropouts: 0,
    recentRefusals: recentRefusals.changes,
    explain: (faults) =>
      tooFewNodes({ needs: 'A refresh needs every node', neededNodes: nodes, nodes, faults }),
  };
}
