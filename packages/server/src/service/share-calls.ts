import {
  ATTEMPT_EPOCHS,
  attemptEpoch,
  type Call,
  isSealed,
  MIB,
  quote,
  Refusal,
  shareVersionOf,
} from '@rdcds/protocol';
import { bytesOf, checkExtent } from '../shares/layers.js';
import { checkKey, checkStage } from './access.js';
import { catchUp, type Handler, type Parts, plain } from './handler.js';

const PEEK_WAIT_MS = 50;
const PEEK_REPLY_BYTES = 2 * MIB;

export const stage: Handler<'stage'> = async (parts, { grant }, call, payload) => {
  const { context, shares } = parts;
  checkStage(grant, call);
  // An attempt expires by its own date, so one dated far ahead would hold its space until then.
  await catchUp(parts, () => context.catalog.state.epoch + ATTEMPT_EPOCHS >= attemptEpoch(call.attempt));
  try {
    await shares.staging.stage(call, payload);
  } catch (error) {
    const isFull = error instanceof Refusal && error.code === 'FULL';
    throw isFull && shares.garbage.isPending ? new Refusal('RECLAIMING', error.message) : error;
  }
  return plain(null);
};

export const read: Handler<'read'> = async (parts, caller, call) => {
  const { context, replica, shares } = parts;
  checkKey(caller.grant, call.key);
  checkExtent(context, call);
  caller.reserve(bytesOf(call));
  await catchUp(parts, () => replica.applied >= call.shareVersion);
  if (call.shareVersion > 0) {
    const share = shares.index.share(call.created);
    // Only a catalog as new as the caller's knows whether a vector is closed, or an object renamed.
    if (share?.field !== 'gf256' || share.key !== call.key)
      await catchUp(parts, () => replica.applied >= call.version);
    if (share?.field !== 'gf256') checkUnsealed(parts, call);
  }
  const { bytes, checksums } = await shares.reader.read(call, call);
  return { value: { checksums }, payload: bytes };
};

export const peek: Handler<'peek'> = async (parts, caller, call) => {
  const { context, replica, shares } = parts;
  const { key, start } = call;
  checkKey(caller.grant, key);
  // Bytes of a version that is past would be wasted traffic, so any doubt means no answer.
  const isCurrent = await replica.waiters.until(() => replica.applied >= call.applied, PEEK_WAIT_MS);
  const record = isCurrent && !shares.staging.isChanging(key) ? context.catalog.record(key) : undefined;
  const end = Math.min(call.end, record?.size ?? 0);
  if (!record || start >= end || isSealed(record) || call.vector !== Boolean(record.vector))
    return plain(null);

  const { firstStripe, stripes } = context.layout.firstRange(start, end);
  const extent = { firstStripe, stripes, columns: call.columns };
  checkExtent(context, extent);
  // The client could not know the size when it batched this call. It reads what does not fit later.
  if (caller.reservedBytes() > PEEK_REPLY_BYTES) return plain(null);
  caller.reserve(bytesOf(extent));
  const { created, version } = record;
  const shareVersion = shareVersionOf(record, context.node, context.shape.nodes);
  const { bytes, checksums } = await shares.reader.read({ key, created, version, shareVersion }, extent);
  return { value: { created, shareVersion, firstStripe, stripes, checksums }, payload: bytes };
};

export const damaged: Handler<'damaged'> = async ({ replica, shares }, caller, { after, limit }) => {
  caller.reserve(limit * 1100);
  await replica.barrier();
  const found: { key: string; created: number }[] = [];
  for (const entry of shares.index.damagedAfter(after)) {
    if (entry.key.startsWith(caller.grant.prefix) && found.push(entry) === limit) break;
  }
  return plain(found);
};

export const condemn: Handler<'condemn'> = async (parts, { grant }, call) => {
  checkKey(grant, call.key);
  await catchUp(parts, () => parts.replica.applied >= call.created);
  parts.shares.healing.condemn(call);
  await parts.context.store.flush();
  return plain(null);
};

export const install: Handler<'install'> = async (parts, { grant }, call) => {
  checkKey(grant, call.key);
  if (call.shareVersion < call.created || call.shareVersion > call.version)
    throw new Refusal('MALFORMED', "a share's version must lie between the object's first and the one named");
  await catchUp(parts, () => parts.replica.applied >= call.version);
  parts.shares.healing.install(call);
  await parts.context.store.flush();
  return plain(null);
};

/** Only the catalog says whether a vector may be read, so one that has left it is not served at all. */
function checkUnsealed({ context }: Parts, { key, created, version }: Call<'read'>): void {
  const record = context.catalog.record(key);
  if (record?.created !== created) throw new Refusal('GONE', 'that version is no longer kept');
  const { vector } = record;
  if (vector?.minContributions && (isSealed(record) || version < vector.closed)) {
    throw new Refusal('FORBIDDEN', `vector ${quote(key)} is served only once it is closed`);
  }
}
