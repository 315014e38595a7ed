import { fieldOf, RdcdsError } from '@rdcds/protocol';
import { Changing, type Recipe } from '../changes/change.js';
import { zeroPieces } from '../changes/pieces.js';
import { SecrecyPolicy } from '../changes/secrecy.js';
import { areOut, remedyFor } from '../cluster/faults.js';
import { Roster } from '../cluster/roster.js';
import type { MaintenanceOptions } from '../options.js';
import { existing, listRecords } from '../records.js';
import type { RefreshReport } from '../results.js';
import type { Session } from '../session.js';
import { Survey } from './survey.js';

/** Adds a coding of zero at full secrecy to every object that is below it. No object is read. */
export async function refresh(session: Session, options: MaintenanceOptions): Promise<RefreshReport> {
  const survey = new Survey(session, options);
  const secrecy = session.shape.slack;
  const report = { checked: 0, refreshed: 0 };
  await survey.task.complete(async () => {
    await session.cluster.refresh();
    // With a node out every object would fail alike, so say it once.
    const { need } = new SecrecyPolicy(session, secrecy);
    const explain: typeof need.explain = (faults) =>
      new RdcdsError(
        'UNAVAILABLE',
        `A refresh needs every node, but ${areOut(faults)}. ${remedyFor(faults, faults.size, session.shape.nodes)}.`,
      );
    await new Roster(session, survey.task, { ...need, explain }, 0).settle();
    await survey.each(listRecords(session, options), async ({ key, secrecy: current }) => {
      report.checked++;
      if (current >= secrecy) return;
      try {
        const { size } = await new Changing(
          session,
          key,
          { secrecy, signal: options.signal },
          refreshRecipe(session, key),
        ).run();
        report.refreshed++;
        survey.advance(size);
      } catch (error) {
        if (!(error instanceof RdcdsError && error.code === 'NOT_FOUND')) throw error;
      }
    });
  });
  return { ...report, failed: survey.failed };
}

function refreshRecipe(session: Session, key: string): Recipe {
  return {
    kind: 'refresh',
    async stage(upload, found) {
      const record = existing(key, found);
      const { created, size } = record;
      await upload.send({ field: fieldOf(record), pieces: zeroPieces(session, size), totalBytes: size });
      return { kind: 'refresh', created, size };
    },
  };
}
