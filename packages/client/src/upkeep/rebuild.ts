// Recomputes one node's share of one object from the other nodes' shares, and installs it on that node.
import { type Chunk, shareColumns, withoutZeros } from '@rdcds/coding/shares';
import {
  fieldOf,
  type History,
  isWithheld,
  type ObjectRecord,
  Placement,
  RdcdsError,
  Refusal,
  type Slot,
  type StripeRange,
  SYSTEM_KEY,
} from '@rdcds/protocol';
import { forEachConcurrently, WINDOW } from '../calls/concurrency.js';
import type { Task } from '../calls/task.js';
import { WHOLE } from '../catalog/records.js';
import { Attempt } from '../changing/attempt.js';
import type { ChangeContext } from '../changing/change.js';
import type { Cluster } from '../connecting/cluster.js';
import { asFault } from '../connecting/faults.js';
import { listFaults } from '../connecting/shortages.js';
import { ObjectShares, SharesLost, VersionGone } from '../reading/object-shares.js';
import { fetchWholeShares } from '../reading/whole-shares.js';
import { giveUpLostKey } from './lost-keys.js';

/** A node that is full gets this many tries, since discarding the damaged share frees its room only a little later. */
const TRIES_WHILE_FULL = 3;
const BEING_REPAIRED = new Refusal('DAMAGED', 'being repaired');

export interface Damage {
  key: string;
  created: number;
  node: number;
  size?: number | undefined;
  isLost?: boolean | undefined;
  /** Set once the record is known, so that a report can tell one of the store's own objects from a user's. */
  slot?: Slot | undefined;
  history?: History | undefined;
}

/**
 * Makes one try. Resolves to the bytes sent, or undefined if the object no longer exists. An open sum's share has to
 * wait, since whoever rebuilt it would see the sum.
 */
export async function rebuildShare(
  context: ChangeContext,
  task: Task,
  damage: Damage,
  onBytes: (bytes: number) => void,
): Promise<number | 'waiting' | undefined> {
  const { cluster, catalog } = context;
  const { key, created, node } = damage;
  const lookUp = async (): Promise<ObjectRecord | undefined> =>
    (await catalog.lookUp(key, { created, range: WHOLE, check: task.check })).record;
  // The last try may have failed because the object changed too fast. Under a lease the node keeps each later
  // increment, and adds it to the share that is installed.
  const known = task.tries > 1 && (await lookUp());
  if (known) await catalog.submit({ type: 'lease', key, created, version: known.version });
  const record = await lookUp();
  if (record?.created !== created) return undefined;
  [damage.slot, damage.history] = [record.slot, record.history];
  if (isWithheld(record)) return 'waiting';
  try {
    return await stageAndInstall(context, task, record, node, onBytes);
  } catch (error) {
    if (error instanceof SharesLost && key === SYSTEM_KEY) {
      await giveUpLostKey(context, record, task.check);
      return undefined;
    }
    const fault = asFault(error);
    const isFull = fault.code === 'FULL' || fault.code === 'RECLAIMING';
    // The damaged share may be what takes the room.
    if (isFull && task.tries === 1 && (damage.isLost || (await canSpare(cluster, damage))))
      await cluster.call(node, 'condemn', { key, created, discard: true }).catch(asFault);
    if (fault.code === 'GONE' || (isFull && task.tries < TRIES_WHILE_FULL)) throw new VersionGone(key);
    const message = `The rebuilt share could not be stored on ${listFaults(new Map([[node, fault]]))}.`;
    throw new RdcdsError(isFull ? 'QUOTA_EXCEEDED' : 'UNAVAILABLE', message);
  }
}

/** The good segments of a rotten share may be needed, unless the others are whole and enough to check a repair. */
async function canSpare(cluster: Cluster, { created, node }: Damage): Promise<boolean> {
  const others = cluster.nodesOutside(new Set([node]));
  const areWhole = await Promise.all(
    others.map((other) =>
      cluster.call(other, 'damaged', { after: created - 1, limit: 1 }).then(
        ({ value }) => value[0]?.created !== created,
        (error: unknown) => void asFault(error),
      ),
    ),
  );
  return areWhole.filter(Boolean).length >= Math.min(others.length, cluster.shape.readThreshold + 1);
}

async function stageAndInstall(
  context: ChangeContext,
  task: Task,
  record: ObjectRecord,
  node: number,
  onBytes: (bytes: number) => void,
): Promise<number> {
  const { cluster, catalog, coder } = context;
  const { key, created, version, size } = record;
  const field = fieldOf(record);
  const placement = new Placement(coder.layout, record);
  const shares = new ObjectShares(context, task, record, context.upkeepLevel ?? catalog.verify);
  shares.lacking.set(node, BEING_REPAIRED);
  const attempt = new Attempt(context, task, key, true);
  let sentBytes = 0;

  async function rebuildSegment(range: StripeRange): Promise<void> {
    const { byNode, isConsistent, release } = await fetchWholeShares(shares, range);
    if (!isConsistent)
      throw new RdcdsError(
        'CORRUPT',
        'The other shares disagree, and too few are left to say which is wrong.',
      );
    const bytes = coder.codec(field).rebuild(byNode, node, range.stripes);
    release();
    const whole: Chunk = { ...range, columns: [[0, shareColumns(cluster.shape, node)]], bytes };
    const [chunk = whole] = withoutZeros(whole, 1);
    await attempt.stage(node, field, 0, chunk, { sparse: true });
    sentBytes += chunk.bytes.length;
    onBytes(range.stripes * coder.layout.stripeBytes);
  }

  try {
    await forEachConcurrently(placement.stripes(size), WINDOW, (range) =>
      coder.withSegmentSlot(range.stripes, () => rebuildSegment(range)),
    );
    const share = { key, created, version, shareVersion: shares.shareVersion(node) };
    await cluster.call(node, 'install', {
      ...share,
      attempt: attempt.id,
      segments: coder.layout.segmentsIn(size),
      runs: record.parts || record.masked || record.tagged ? placement.segments(size) : null,
    });
    attempt.end();
    return sentBytes;
  } catch (error) {
    attempt.abandon();
    throw error;
  } finally {
    shares.close();
  }
}
