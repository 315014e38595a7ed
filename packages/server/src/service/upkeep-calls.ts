// The calls with which an admin's client repairs, refreshes and backs up.
import { type Answer, MAX_REPORTS_PER_PAGE, Refusal } from '@rdcds/protocol';
import { UNREFRESHED_PER_PAGE } from '../catalog/refresh-index.js';
import { checkOwnership, covers } from './access.js';
import { RECORD_BYTES } from './catalog-calls.js';
import { catchUp, type Handler, plain } from './handler.js';

/** The most that a key and a few numbers take in a reply. */
const KEY_BYTES = 1200;

export const damaged: Handler<'damaged'> = async ({ context, replica, shares }, caller, { after, limit }) => {
  caller.reserve(limit * KEY_BYTES);
  await replica.barrier();
  const found: Answer<'damaged'> = [];
  for (const { key, created } of shares.index.damagedAfter(after)) {
    if (!covers(caller.grant, key)) continue;
    const size = context.catalog.recordOfContent(key, created)?.size ?? 0;
    const isLost = Boolean(shares.index.share(created)?.lostThrough);
    if (found.push({ key, created, size, isLost }) === limit) break;
  }
  return plain(found);
};

export const condemn: Handler<'condemn'> = async (components, caller, call) => {
  checkOwnership(caller.grant, call.key);
  // The catalog must be up to date, or it could miss a lock that was just set.
  await components.replica.barrier();
  components.shares.repairs.condemn(call);
  await components.context.store.flush();
  return plain(null);
};

export const install: Handler<'install'> = async (components, caller, call) => {
  checkOwnership(caller.grant, call.key);
  if (call.shareVersion < call.created || call.shareVersion > call.version)
    throw new Refusal('MALFORMED', "a share's version must lie between the object's first and the one named");
  await catchUp(components, () => components.context.catalog.version >= call.version);
  components.shares.repairs.install(call);
  await components.context.store.flush();
  return plain(null);
};

export const reported: Handler<'reported'> = async ({ context, replica }, caller) => {
  checkOwnership(caller.grant, '');
  caller.reserve(MAX_REPORTS_PER_PAGE * KEY_BYTES);
  await replica.barrier();
  return plain(context.catalog.upkeep.reported());
};

export const unrefreshed: Handler<'unrefreshed'> = async ({ context, replica }, caller, call) => {
  checkOwnership(caller.grant, '');
  caller.reserve(UNREFRESHED_PER_PAGE * RECORD_BYTES);
  await replica.barrier();
  return plain(context.catalog.refreshIndex.page(call.from, call.withLocked));
};

export const holdsSuperseded: Handler<'holdsSuperseded'> = async ({ replica, shares }, caller, call) => {
  checkOwnership(caller.grant, '');
  await replica.barrier();
  return plain(shares.audit.isUnreconciled || (await shares.holdsSuperseded(call)));
};

export const backups: Handler<'backups'> = async (components, caller, { applied }) => {
  checkOwnership(caller.grant, '');
  await catchUp(components, () => components.context.catalog.version >= applied);
  return plain((await components.backups?.list()) ?? []);
};
