import { shareColumns } from '@rdcds/coding';
import { fieldOf, isSealed, type ObjectRecord, RdcdsError, Refusal, type StripeRange } from '@rdcds/protocol';
import { Attempt } from '../changes/attempt.js';
import { asFault, listFaults } from '../cluster/faults.js';
import { askCatalog } from '../cluster/quorum.js';
import { forEachConcurrently, WINDOW } from '../concurrency.js';
import { ObjectReader, VersionGone } from '../reads/object-reader.js';
import { lookUp } from '../records.js';
import type { Session } from '../session.js';
import type { Survey } from './survey.js';
import { fetchWholeShares } from './whole-shares.js';

export interface Damage {
  key: string;
  created: number;
  node: number;
}

/** Recomputes a node's exact share and installs it. Resolves to the bytes sent, or undefined if the object is gone. */
export async function rebuildShare(
  session: Session,
  survey: Survey,
  damage: Damage,
  tries: number,
): Promise<number | undefined> {
  const { key, created, node } = damage;
  // A busy object has outrun the last try. Under a lease its node keeps every increment from here on.
  if (tries > 1) {
    await askCatalog(session, 'submit', {
      type: 'lease',
      key,
      created,
      version: session.cluster.vitals.applied,
    });
  }
  const record = await lookUp(session, key, survey.task.check);
  if (record?.created !== created) return undefined;
  if (isSealed(record)) {
    throw new RdcdsError(
      'FORBIDDEN',
      'A vector with a minimum of contributions can be repaired only once it is closed.',
    );
  }
  try {
    return await stageAndInstall(session, survey, record, node);
  } catch (error) {
    const fault = asFault(error);
    const isFull = fault.code === 'FULL' || fault.code === 'RECLAIMING';
    // The damaged share may be what takes the room.
    if (isFull && tries === 1)
      await session.cluster.call(node, 'condemn', { key, created, discard: true }).catch(asFault);
    if (fault.code === 'GONE' || (isFull && tries < 3)) throw new VersionGone(key);
    const message = `The rebuilt share could not be stored on ${listFaults(new Map([[node, fault]]))}.`;
    throw new RdcdsError(isFull ? 'QUOTA_EXCEEDED' : 'UNAVAILABLE', message);
  }
}

async function stageAndInstall(
  session: Session,
  survey: Survey,
  record: ObjectRecord,
  node: number,
): Promise<number> {
  const { task } = survey;
  const { key, created, version, size } = record;
  const field = fieldOf(record);
  const reader = new ObjectReader(session, task, record);
  reader.lacking.set(node, new Refusal('DAMAGED', 'being repaired'));
  const attempt = new Attempt(session, task, key);
  let sentBytes = 0;

  async function rebuildSegment(range: StripeRange): Promise<void> {
    const { shares, consistent, release } = await fetchWholeShares(session, task, reader, range);
    if (!consistent)
      throw new RdcdsError(
        'CORRUPT',
        'The other shares disagree, and too few are left to say which is wrong.',
      );
    const bytes = session.codec(field).rebuild(shares, node, range.stripes);
    release();
    await attempt.stage(node, field, 0, {
      ...range,
      columns: [[0, shareColumns(session.shape, node)]],
      bytes,
    });
    sentBytes += bytes.length;
    survey.advance(range.stripes * session.layout.stripeBytes);
  }

  try {
    await forEachConcurrently(session.layout.ranges(0, size), WINDOW, (range) =>
      session.withSegmentSlot(range.stripes, () => rebuildSegment(range)),
    );
    const share = { key, created, version, shareVersion: record.shares[node] ?? 0 };
    await session.cluster.call(node, 'install', {
      ...share,
      attempt: attempt.id,
      segments: session.layout.segmentsIn(size),
    });
    attempt.end();
    return sentBytes;
  } catch (error) {
    attempt.abandon();
    throw error;
  } finally {
    reader.close();
  }
}
