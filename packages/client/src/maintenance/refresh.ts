import { setMaxListeners } from 'node:events';
import { RdcdsError } from '@rdcds/protocol';
import type { Changes } from '../changes/changes.js';
import { refreshRecipe } from '../changes/recipes.js';
import type { Catalog } from '../cluster/catalog.js';
import type { Cluster } from '../cluster/cluster.js';
import { areOut, remedyFor } from '../cluster/faults.js';
import { type Need, Roster } from '../cluster/roster.js';
import type { Coder } from '../coder.js';
import type { MaintenanceOptions } from '../options.js';
import type { RefreshReport } from '../results.js';
import type { Ids } from '../task.js';
import { Survey } from './survey.js';

interface RefreshParts {
  cluster: Cluster;
  catalog: Catalog;
  coder: Coder;
  ids: Ids;
  changes: Changes;
}

/** Adds a coding of zero at full secrecy to every object that is below it. No object is read. */
export async function refresh(parts: RefreshParts, options: MaintenanceOptions): Promise<RefreshReport> {
  const { cluster, catalog, coder, ids, changes } = parts;
  const survey = new Survey(cluster, ids.next(), options);
  const secrecy = cluster.shape.slack;
  const report = { checked: 0, refreshed: 0 };
  // When one object ends the walk, the changes to the others must not go on behind the caller's back.
  const ending = new AbortController();
  const signal = AbortSignal.any([ending.signal, ...(options.signal ? [options.signal] : [])]);
  setMaxListeners(0, signal);
  const walk = survey.task.complete(async () => {
    await cluster.probeStale();
    // With a node out every object would fail alike, so say it once.
    await new Roster(cluster, survey.task, everyNode(cluster), 0).dropouts();
    await survey.each(catalog.allRecords(options.prefix), async ({ key, slot, secrecy: current }) => {
      if (!slot) report.checked++;
      if (current >= secrecy) return;
      try {
        const { size } = await changes.make(key, { secrecy, signal }, refreshRecipe(coder, key, slot));
        if (!slot) report.refreshed++;
        survey.advance(size);
      } catch (error) {
        if (!(error instanceof RdcdsError && error.code === 'NOT_FOUND')) throw error;
      }
    });
  });
  await walk.finally(() => ending.abort(new RdcdsError('UNAVAILABLE', 'The refresh has ended.')));
  return { ...report, failed: survey.failed };
}

function everyNode({ shape, refusers }: Cluster): Need {
  return {
    maxDropouts: 0,
    refusers: refusers.changes,
    explain: (faults) =>
      new RdcdsError(
        'UNAVAILABLE',
        `A refresh needs every node, but ${areOut(faults)}. ${remedyFor(faults, faults.size, shape.nodes)}.`,
      ),
  };
}
