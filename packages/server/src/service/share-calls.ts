import {
  ATTEMPT_EPOCHS,
  attemptEpoch,
  type Call,
  contentFormatOf,
  FIRST_FORMAT,
  formatOfKey,
  isWithheld,
  MIB,
  quote,
  Refusal,
  SINCE_FORMAT,
  shareVersionOf,
  tracksChanges,
} from '@rdcds/protocol';
import { bytesOf, checkExtent } from '../shares/layers.js';
import { checkKey, checkOwnership, checkStage } from './access.js';
import { requireFormat } from './catalog-calls.js';
import { catchUp, type Handler, type Parts, plain, type Speaker } from './handler.js';

const PEEK_WAIT_MS = 50;
const PEEK_REPLY_BYTES = 2 * MIB;

export const stage: Handler<'stage'> = async (parts, { grant }, call, payload) => {
  const { context, shares } = parts;
  checkStage(grant, call);
  if (formatOfKey(call.key) > context.catalog.format) await requireFormat(parts, formatOfKey(call.key));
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
  const { context, shares } = parts;
  checkKey(caller.grant, call.key);
  checkExtent(context, call);
  caller.reserve(bytesOf(call));
  await catchUp(parts, () => context.catalog.version >= call.shareVersion);
  if (call.shareVersion > 0) {
    const share = shares.index.share(call.created);
    // Only a catalog as new as the caller's knows whether a vector is closed, or an object renamed.
    if (share?.field !== 'gf256' || share.key !== call.key)
      await catchUp(parts, () => context.catalog.version >= call.version);
    if (share?.field !== 'gf256') checkNotWithheld(parts, call);
    checkSpeaks(caller, call.key, share?.format ?? FIRST_FORMAT);
  }
  const { bytes, checksums } = await shares.reader.read(call, call);
  return { value: { checksums }, payload: bytes };
};

export const peek: Handler<'peek'> = async (parts, caller, call) => {
  const { context, replica, shares } = parts;
  const { key, start } = call;
  checkKey(caller.grant, key);
  // Bytes of a version that is past would be wasted traffic, so any doubt means no answer.
  const isCurrent =
    context.catalog.version >= call.applied ||
    (await replica.waiters.until(() => context.catalog.version >= call.applied, PEEK_WAIT_MS));
  const record = isCurrent && !shares.staging.isChanging(key) ? context.catalog.guessRecord(key) : undefined;
  const end = Math.min(call.end, record?.size ?? 0);
  if (!record || start >= end || isWithheld(record) || call.vector !== Boolean(record.vector))
    return plain(null);
  // The caller chose its columns for the paper's read of bytes that fill their stripes in order.
  if (record.parts || tracksChanges(record)) return plain(null);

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

export const damaged: Handler<'damaged'> = async ({ context, replica, shares }, caller, { after, limit }) => {
  caller.reserve(limit * 1200);
  await replica.barrier();
  const found: { key: string; created: number }[] = [];
  for (const entry of shares.index.damagedAfter(after)) {
    if (!entry.key.startsWith(caller.grant.prefix)) continue;
    const isHidden =
      caller.format < SINCE_FORMAT.systemObjects && context.catalog.ownerOf(entry.key, entry.created)?.slot;
    if (!isHidden && found.push(entry) === limit) break;
  }
  return plain(found);
};

export const condemn: Handler<'condemn'> = async (parts, caller, call) => {
  checkOwnership(caller.grant, call.key);
  await catchUp(parts, () => parts.context.catalog.version >= call.created);
  checkMayHeal(parts, caller, call);
  parts.shares.healing.condemn(call);
  await parts.context.store.flush();
  return plain(null);
};

export const install: Handler<'install'> = async (parts, caller, call) => {
  checkOwnership(caller.grant, call.key);
  if (call.shareVersion < call.created || call.shareVersion > call.version)
    throw new Refusal('MALFORMED', "a share's version must lie between the object's first and the one named");
  await catchUp(parts, () => parts.context.catalog.version >= call.version);
  checkMayHeal(parts, caller, call);
  parts.shares.healing.install(call);
  await parts.context.store.flush();
  return plain(null);
};

function checkMayHeal(
  { context }: Parts,
  caller: Speaker,
  { key, created }: Call<'condemn' | 'install'>,
): void {
  const record = context.catalog.ownerOf(key, created);
  if (record) checkSpeaks(caller, key, contentFormatOf(record));
}

function checkSpeaks({ format }: Speaker, key: string, needed: number): void {
  if (format < needed)
    throw new Refusal('FORBIDDEN', `${quote(key)} is stored in format ${needed}, which takes a newer client`);
}

/** Only the catalog says whether a vector may be read, so one that has left it is not served at all. */
function checkNotWithheld({ context }: Parts, { key, created, version }: Call<'read'>): void {
  const record = context.catalog.ownerOf(key, created);
  if (!record) throw new Refusal('GONE', 'that version is no longer kept');
  const { vector } = record;
  if (vector?.minContributions && (isWithheld(record) || version < vector.closed)) {
    throw new Refusal('FORBIDDEN', `vector ${quote(key)} is served only once it is closed`);
  }
}
