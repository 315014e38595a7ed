// Gives every share new noise, so that a lost disk or an old backup is useless beside today's shares. The catalog lists
// what is still old. So nothing is missed by being renamed meanwhile, and if this is interrupted, the keeper finishes it.
import type { MaintenanceOptions } from '../api/options.js';
import type { Failure, RefreshReport } from '../api/results.js';
import type { Catalog } from '../catalog/catalog.js';
import type { ChangeContext } from '../changing/change.js';
import { copiesOnNodes } from './backup.js';
import { withClaim } from './claim.js';
import { type Candidate, refreshEach, requireEveryNode, unrefreshed, unrefreshedPages } from './refresh.js';
import { awaitFreeing } from './superseded.js';
import { Sweep, subjectOf } from './sweep.js';

/** A long download keeps the version that it began with. */
const FREEING_LIMIT_EPOCHS = 300;
/** An object is listed again if it was renamed, or its refresh failed. A few tries tell the two apart. */
const PASSES = 3;
const LEFT_OVER =
  'It still has old shares, as while it is being moved or uploaded. The keeper goes on with it.';

type Subject = ReturnType<typeof subjectOf>;

export function refreshAll(context: ChangeContext, options: MaintenanceOptions): Promise<RefreshReport> {
  const { cluster, catalog } = context;
  return withClaim(context, 'refreshAll', { signal: options.signal }, async ({ signal }) => {
    const sweep = new Sweep(context, { ...options, signal });
    await requireEveryNode(cluster, sweep);
    const deletedBefore = await declareOld(context, signal);
    const { refreshed } = await refreshEach(
      context,
      sweep,
      Array.from({ length: PASSES }, () => stillOld(catalog)),
    );
    const { failed, locked } = await explainLeftovers(catalog, sweep.failed);

    const { version: changedThrough } = await catalog.ask('ranges', null);
    const nodes = Array.from(cluster.urls.keys());
    const patience = { epochs: FREEING_LIMIT_EPOCHS, signal };
    const holders = await awaitFreeing(cluster, nodes, { deletedBefore, changedThrough }, patience);
    const { copies } = await copiesOnNodes(cluster);
    return {
      checked: refreshed + failed.length + locked.length,
      refreshed,
      ...(locked.length > 0 && { locked }),
      failed,
      unfreed: holders.map((node) => ({ node: node + 1 })),
      backups: copies.flatMap(({ node, name, path, state }) =>
        state === 'failed' ? [] : { node: node + 1, name, path },
      ),
    };
  });
}

/** Resolves to the version before which shares count as old, once the catalog has listed them all. */
async function declareOld({ cluster, catalog }: ChangeContext, signal: AbortSignal): Promise<number> {
  const id = cluster.runtime.nonce();
  for (;;) {
    const { receipt, isCounting } = await catalog.submitUpkeep({ kind: 'age', id });
    if (!isCounting) return receipt?.version ?? 0;
    signal.throwIfAborted();
  }
}

async function* stillOld(catalog: Catalog): AsyncGenerator<Candidate> {
  for await (const candidate of unrefreshed(catalog)) if (candidate.isOld) yield candidate;
}

/** The catalog has the last word on what is still old. This says why, for each. */
async function explainLeftovers(
  catalog: Catalog,
  failures: readonly Failure[],
): Promise<{ failed: Failure[]; locked: Subject[] }> {
  const nameOf = ({ key, system, versionId }: Subject): string => JSON.stringify([key, system, versionId]);
  const causes = new Map(failures.map((failure) => [nameOf(failure), failure.message]));
  const [failed, locked]: [Failure[], Subject[]] = [[], []];
  for await (const entries of unrefreshedPages(catalog, true)) {
    for (const { record, isLocked } of entries.filter(({ isOld }) => isOld)) {
      const subject = subjectOf(record);
      if (isLocked) locked.push(subject);
      else failed.push({ ...subject, message: causes.get(nameOf(subject)) ?? LEFT_OVER });
    }
  }
  return { failed, locked };
}
