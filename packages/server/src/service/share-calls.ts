import {
  ATTEMPT_EPOCHS,
  attemptEpoch,
  bucketKeyOf,
  type Call,
  isWithheld,
  quote,
  Refusal,
} from '@rdcds/protocol';
import { bytesOf, checkExtent } from '../shares/layers.js';
import { checkKey, checkStage } from './access.js';
import { catchUp, type Handler, type NodeComponents, plain } from './handler.js';

export const stage: Handler<'stage'> = async (components, { grant }, call, payload) => {
  const { context, replica, shares, credentials } = components;
  checkStage(grant, call);
  // The commit will come to the leader and need this, so it starts now, while the share is written.
  if (credentials.key !== undefined && replica.raft.leader === context.node) void replica.recentBarrier();
  if (!call.upkeep || grant.role !== 'admin') checkWithinQuota(components, call);
  // An attempt expires by the epoch in its id, so one dated far in the future would hold space until then.
  await catchUp(components, () => context.catalog.state.epoch + ATTEMPT_EPOCHS >= attemptEpoch(call.attempt));
  try {
    await shares.staging.stage(call, payload);
  } catch (error) {
    const isFull = error instanceof Refusal && error.code === 'FULL';
    throw isFull && shares.garbage.isPending ? new Refusal('RECLAIMING', error.message) : error;
  }
  return plain(null);
};

export const read: Handler<'read'> = async (components, caller, call) => {
  const { context, shares } = components;
  checkKey(caller.grant, call.key);
  checkExtent(context, call);
  caller.reserve(bytesOf(call));
  await catchUp(components, () => context.catalog.version >= call.shareVersion);
  if (call.shareVersion > 0) {
    const share = shares.index.share(call.created);
    // The catalog must be as new as the caller's to know whether a vector has been closed, or an object renamed.
    if (share?.field !== 'gf256' || share.key !== call.key)
      await catchUp(components, () => context.catalog.version >= call.version);
    if (share?.field !== 'gf256') checkNotWithheld(components, call);
  }
  const { bytes, checksums } = await shares.reader.read(call, call);
  // A share that no commit has changed is all zeros, and is served for any key.
  if (call.shareVersion > 0) components.readReports.note(caller.grant.name, call.key, call.id, call.version);
  if (call.upkeep) components.readReports.reportEarly();
  return { value: { checksums }, payload: bytes };
};

/** The commit decides exactly. This only stops a change that is larger than the whole quota, before it fills the nodes. */
function checkWithinQuota({ context }: NodeComponents, { key, firstStripe }: Call<'stage'>): void {
  const { catalog, layout } = context;
  const { quotaBytes } = catalog.settings.of(key);
  if (quotaBytes === undefined) return;
  // The first segment may hold only a key.
  const sentBytes = (layout.segmentOf(firstStripe) - 1) * layout.segmentBytes;
  if (sentBytes <= quotaBytes) return;
  const { size = 0, parts } = catalog.record(key) ?? {};
  if (sentBytes <= quotaBytes + size + (parts?.end ?? 0) * layout.segmentBytes) return;
  const bucket = bucketKeyOf(key).slice(0, -1);
  const message = `this change is larger than the whole quota of bucket ${quote(bucket)}, which is ${quotaBytes} bytes`;
  throw new Refusal('OVER_QUOTA', message, { key, bucket, limit: quotaBytes });
}

/** Refuses a vector that may not be read yet. Only its record tells, so a deleted vector is not served at all. */
function checkNotWithheld({ context }: NodeComponents, { key, created, version }: Call<'read'>): void {
  const record = context.catalog.recordOfContent(key, created);
  if (!record) throw new Refusal('GONE', 'that version is no longer kept');
  const { vector } = record;
  if (vector?.minContributions && (isWithheld(record) || version < vector.closed)) {
    throw new Refusal('FORBIDDEN', `vector ${quote(key)} is served only once it is closed`);
  }
}
