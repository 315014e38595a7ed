import { type Chunk, shareColumns, withoutZeros } from '@rdcds/coding/shares';
import { sleep } from '@rdcds/platform';
import {
  fieldOf,
  isWithheld,
  MAX_PAGE_ENTRIES,
  MIB,
  type NodeStatus,
  type ObjectRecord,
  RdcdsError,
  Refusal,
  type StripeRange,
} from '@rdcds/protocol';
import { Attempt, type AttemptParts } from '../changes/delivery.js';
import { Deadline } from '../cluster/deadline.js';
import { asFault, listFaults } from '../cluster/faults.js';
import { forEachConcurrently, WINDOW } from '../concurrency.js';
import type { RepairOptions } from '../options.js';
import { Placement } from '../placement.js';
import { type ReaderParts, ShareSource, VersionGone } from '../reads/share-source.js';
import { WHOLE } from '../records.js';
import type { RepairReport } from '../results.js';
import { askEveryNode, statusOf } from '../status.js';
import { Survey } from './survey.js';
import { fetchWholeShares } from './whole-shares.js';

const RECOVERY_WAIT_MS = 30_000;
const RECOVERY_POLL_MS = 200;

type RepairParts = ReaderParts & AttemptParts;

interface Damage {
  key: string;
  created: number;
  node: number;
}

/** Rebuilds every share that its node knows to be damaged. */
export async function repair(parts: RepairParts, options: RepairOptions): Promise<RepairReport> {
  const { cluster, ids } = parts;
  const { nodes } = cluster.shape;
  if ((options.node ?? 1) > nodes) {
    throw new RdcdsError('INVALID_ARGUMENT', `There is no node ${options.node}: this cluster has ${nodes}.`);
  }
  const targets = options.node === undefined ? Array.from(cluster.urls.keys()) : [options.node - 1];
  const survey = new Survey(cluster, ids.next(), options);
  const report = { repaired: 0, bytes: 0 };
  const unreachable = new Set<number>();

  async function* damagedOn(node: number): AsyncGenerator<{ key: string; created: number }> {
    for (let after: number | undefined = 0; after !== undefined; ) {
      try {
        const call = { after, limit: MAX_PAGE_ENTRIES };
        const page: { key: string; created: number }[] = (
          await cluster.call(node, 'damaged', call, { weightBytes: MIB })
        ).value;
        for (const damage of page) {
          // Throws if the node has gone, so that no more shares are rebuilt for it in vain.
          if (cluster.suspects.has(node)) await statusOf(cluster, node);
          yield damage;
        }
        after = page[MAX_PAGE_ENTRIES - 1]?.created;
      } catch (error) {
        asFault(error);
        unreachable.add(node + 1);
        return;
      }
    }
  }

  await survey.task.complete(async () => {
    await askEveryNode(cluster);
    const statuses = await Promise.all(targets.map((node) => recoveredStatus(parts, survey, node)));
    survey.totalObjects = statuses.reduce((sum, known) => sum + (known?.damaged ?? 0), 0);
    for (const [index, node] of targets.entries()) {
      if (statuses[index]?.recovering !== false) unreachable.add(node + 1);
      if (!statuses[index]) continue;
      const visit = async (damage: { key: string; created: number }, tries: number): Promise<void> => {
        const bytes = await rebuildShare(parts, survey, { ...damage, node }, tries);
        if (bytes === undefined) return;
        report.repaired++;
        report.bytes += bytes;
      };
      await survey.each(damagedOn(node), visit, node);
    }
  });
  return { ...report, failed: survey.failed, unreachable: [...unreachable].sort((a, b) => a - b) };
}

/** A node that has just lost its disk needs a moment to learn what it lacks. Undefined if it is down. */
async function recoveredStatus(
  { cluster, catalog }: RepairParts,
  survey: Survey,
  node: number,
): Promise<NodeStatus | undefined> {
  const { runtime } = cluster;
  const deadline = new Deadline(runtime, RECOVERY_WAIT_MS);
  try {
    for (;;) {
      // A node answers this only once it has caught up, and it fails at once for a role that may not repair.
      const fault = await cluster
        .call(node, 'damaged', { after: 0, limit: 1 })
        .then(() => undefined, asFault);
      // The node may just be cut off. If the whole cluster lacks a quorum, the repair ends here.
      if (fault?.code === 'NO_QUORUM') await catalog.checkQuorum();
      const current = await statusOf(cluster, node);
      const recovering = current.recovering || fault !== undefined;
      if (!recovering || deadline.hasPassed()) return { ...current, recovering };
      await sleep(runtime, RECOVERY_POLL_MS);
      survey.task.check();
    }
  } catch (error) {
    asFault(error);
    return undefined;
  }
}

/**
 * Recomputes a node's exact share and installs it. Resolves to the bytes sent, or undefined if the object is
 * gone.
 */
async function rebuildShare(
  parts: RepairParts,
  survey: Survey,
  damage: Damage,
  tries: number,
): Promise<number | undefined> {
  const { cluster, catalog } = parts;
  const { key, created, node } = damage;
  // The last try may have failed because the object changed too fast. A lease makes the node keep each
  // increment.
  if (tries > 1) {
    await catalog.submit({ type: 'lease', key, created, version: cluster.vitals.applied });
  }
  const { record } = await catalog.lookUp(key, { created, range: WHOLE, check: survey.task.check });
  if (record?.created !== created) return undefined;
  if (isWithheld(record)) {
    throw new RdcdsError(
      'FORBIDDEN',
      'A vector with a minimum of contributions can be repaired only once it is closed.',
    );
  }
  try {
    return await stageAndInstall(parts, survey, record, node);
  } catch (error) {
    const fault = asFault(error);
    const isFull = fault.code === 'FULL' || fault.code === 'RECLAIMING';
    // The damaged share may be what takes the room.
    if (isFull && tries === 1)
      await cluster.call(node, 'condemn', { key, created, discard: true }).catch(asFault);
    if (fault.code === 'GONE' || (isFull && tries < 3)) throw new VersionGone(key);
    const message = `The rebuilt share could not be stored on ${listFaults(new Map([[node, fault]]))}.`;
    throw new RdcdsError(isFull ? 'QUOTA_EXCEEDED' : 'UNAVAILABLE', message);
  }
}

async function stageAndInstall(
  parts: RepairParts,
  survey: Survey,
  record: ObjectRecord,
  node: number,
): Promise<number> {
  const { cluster, catalog, coder } = parts;
  const { task } = survey;
  const { key, created, version, size } = record;
  const field = fieldOf(record);
  const placement = new Placement(coder.layout, record);
  const source = new ShareSource(parts, task, record, catalog.verify);
  source.lacking.set(node, new Refusal('DAMAGED', 'being repaired'));
  const attempt = new Attempt(parts, task, key);
  let sentBytes = 0;

  async function rebuildSegment(range: StripeRange): Promise<void> {
    const { shares, consistent, release } = await fetchWholeShares(source, range);
    if (!consistent)
      throw new RdcdsError(
        'CORRUPT',
        'The other shares disagree, and too few are left to say which is wrong.',
      );
    const bytes = coder.codec(field).rebuild(shares, node, range.stripes);
    release();
    const whole: Chunk = { ...range, columns: [[0, shareColumns(cluster.shape, node)]], bytes };
    const [chunk = whole] = withoutZeros(whole, 1);
    await attempt.stage(node, field, 0, chunk, true);
    sentBytes += chunk.bytes.length;
    survey.advance(range.stripes * coder.layout.stripeBytes);
  }

  try {
    await forEachConcurrently(placement.stripes(size), WINDOW, (range) =>
      coder.withSegmentSlot(range.stripes, () => rebuildSegment(range)),
    );
    const share = { key, created, version, shareVersion: source.shareVersion(node) };
    await cluster.call(node, 'install', {
      ...share,
      attempt: attempt.id,
      segments: coder.layout.segmentsIn(size),
      runs: record.parts || record.masked ? placement.segments(size) : null,
    });
    attempt.end();
    return sentBytes;
  } catch (error) {
    attempt.abandon();
    throw error;
  } finally {
    source.close();
  }
}
