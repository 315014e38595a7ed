import { setMaxListeners } from 'node:events';
import {
  type Answer,
  hasCode,
  isUsersAddress,
  MIB,
  type ObjectRecord,
  RdcdsError,
  retentionAt,
} from '@rdcds/protocol';
import type { MaintenanceOptions } from '../api/options.js';
import type { RefreshReport } from '../api/results.js';
import type { Catalog } from '../catalog/catalog.js';
import { type ChangeContext, makeChange } from '../changing/change.js';
import { refreshRecipe } from '../changing/recipes.js';
import type { Cluster } from '../connecting/cluster.js';
import { DropoutTracker, type Requirement } from '../connecting/dropout-tracker.js';
import { tooFewNodes } from '../connecting/shortages.js';
import { Sweep, subjectOf } from './sweep.js';

/** One that `isOld` is refreshed even at full secrecy. */
export type Candidate = ObjectRecord & { isOld?: boolean };

/** Adds zeros, coded at full secrecy, to every object that is below it. No object is read. */
export function refresh(context: ChangeContext, options: MaintenanceOptions): Promise<RefreshReport> {
  return refreshEach(context, new Sweep(context, options), [context.catalog.allRecords(options.prefix)]);
}

/** Each of the `passes` begins once the one before it is done. */
export async function refreshEach(
  context: ChangeContext,
  sweep: Sweep,
  passes: Iterable<AsyncIterable<Candidate>>,
): Promise<RefreshReport> {
  const { cluster } = context;
  const secrecy = cluster.shape.slack;
  const report = { checked: 0, refreshed: 0 };
  const locked: NonNullable<RefreshReport['locked']> = [];
  // However the sweep ends, this stops the changes that are still under way.
  const ending = new AbortController();
  const { signal } = ending;
  setMaxListeners(0, signal);
  const swept = sweep.task.complete(async () => {
    await requireEveryNode(cluster, sweep);
    for (const candidates of passes) {
      await sweep.each(candidates, async (record, task) => {
        const { key, slot, isOld } = record;
        const isCounted = isUsersAddress(record) && !record.history?.isMarker;
        if (isCounted && task.tries === 1) report.checked++;
        if (record.secrecy >= secrecy && !isOld) return;
        // The catalog would refuse it too, but only after all the zeros were sent.
        if (isCounted && retentionAt(record.lock, cluster.runtime.wallTime())?.mode === 'compliance')
          return void locked.push(subjectOf(record));
        try {
          const { size } = await makeChange(
            context,
            key,
            { secrecy, signal },
            refreshRecipe(key, slot, isOld),
          );
          if (isCounted) report.refreshed++;
          sweep.advance(task, size);
        } catch (error) {
          if (hasCode(error, 'FORBIDDEN') && error.details.lockMode) locked.push(subjectOf(record));
          else if (!hasCode(error, 'NOT_FOUND')) throw error;
        }
      });
    }
  });
  await swept.finally(() => ending.abort(new RdcdsError('UNAVAILABLE', 'The refresh has ended.')));
  return { ...report, failed: sweep.failed, ...(locked.length > 0 && { locked }) };
}

/** The pages of the catalog's index of what needs a refresh. */
export async function* unrefreshedPages(
  catalog: Catalog,
  withLocked: boolean,
): AsyncGenerator<Answer<'unrefreshed'>['entries']> {
  for (let from: string | null = ''; from !== null; ) {
    const page: Answer<'unrefreshed'> = await catalog.ask(
      'unrefreshed',
      { from, withLocked },
      undefined,
      MIB,
    );
    yield page.entries;
    from = page.next;
  }
}

/** Those that can be refreshed now. Records that share a content come once, as one refresh serves all. */
export async function* unrefreshed(catalog: Catalog): AsyncGenerator<Candidate> {
  for await (const entries of unrefreshedPages(catalog, false))
    yield* new Map(entries.map(({ record, isOld }) => [record.created, { isOld, ...record }])).values();
}

/** With a node out every object would fail alike, so that is checked once, at the start. */
export async function requireEveryNode(cluster: Cluster, { task }: Pick<Sweep, 'task'>): Promise<void> {
  await cluster.probeStale();
  await new DropoutTracker(cluster, task, () => everyNode(cluster), 0).choose();
}

function everyNode({ shape: { nodes }, recentRefusals }: Cluster): Requirement {
  return {
    maxDropouts: 0,
    recentRefusals: recentRefusals.changes,
    explain: (faults) =>
      tooFewNodes({ needs: 'A refresh needs every node', neededNodes: nodes, nodes, faults }),
  };
}
