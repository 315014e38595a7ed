// The calls that read or change the catalog. Nothing of a later format is proposed until every node has said
// that it knows that format.
import {
  formatOf,
  formatOfAddress,
  LATEST_FORMAT,
  MAX_PART_SEALED_CHARACTERS,
  MAX_SEALED_CHARACTERS,
  MIB,
  needsUpgrade,
  type ObjectRecord,
  type Outcome,
  Refusal,
  replyIsFull,
  SINCE_FORMAT,
} from '@rdcds/protocol';
import { PAGE_SEALED_BYTES } from '../catalog/records.js';
import { RELEASE } from '../release.js';
import { checkCommand, checkKey, checkLookup, mayRead, narrowPrefix } from './access.js';
import { AILMENTS, type Fitness } from './fitness.js';
import { checkOwned, listedUntil, outcomeFor, rejectionOfJoin, withShownVersion } from './group-calls.js';
import { catchUp, type Handler, type Parts, plain, type Speaker } from './handler.js';

/** The most that one listed record can take in a reply. */
const RECORD_BYTES = 1536;
const EXTENT_BYTES = 32;
/** Past this, the look-ups of one request would gather extents that their reply has no room for. */
const LOOKUP_REPLY_BYTES = 2 * MIB;

export const ping: Handler<'ping'> = async ({ fitness }) => {
  checkDisk(fitness);
  return plain(null);
};

export const status: Handler<'status'> = async ({ context, replica, shares, fitness }, { format }) => {
  checkDisk(fitness);
  const ailment = await fitness.ailment();
  const { objects, belowFullSecrecy } = context.catalog.state;
  return plain({
    usedBytes: shares.blobs.usedBytes,
    stagedBytes: shares.staging.stagedBytes,
    quotaBytes: shares.blobs.limits.quotaBytes,
    full: shares.staging.isFull,
    damaged: shares.index.damagedCount,
    recovering: fitness.isRecovering,
    isLeader: replica.raft.leader === context.node,
    applied: replica.applied,
    objects,
    belowFullSecrecy,
    ...(format >= SINCE_FORMAT.formatReports && {
      details: {
        release: RELEASE,
        format: context.store.format,
        problem: ailment ? AILMENTS[ailment] : null,
        leaderlessMs: Math.round(replica.leaderlessMs),
        freeBytes: shares.blobs.freeBytes,
      },
    }),
  });
};

export const lookup: Handler<'lookup'> = async (parts, caller, call) => {
  const { context, replica } = parts;
  const { key, id, slot, created, range } = call;
  checkLookup(caller.grant, call);
  const format = formatOfAddress(call);
  if (format > context.catalog.format) await requireFormat(parts, format);
  await replica.barrier();
  const { catalog } = context;
  // Content is this group's own affair, whoever owns its key.
  if (typeof created !== 'number') checkOwned(catalog, caller, key);
  const receipt = (id === null ? undefined : catalog.receipt(key, id)) ?? null;
  const found = typeof created === 'number' ? catalog.ownerOf(key, created) : catalog.record(key, slot);
  if (!found) return plain({ record: null, receipt });
  let record = recordFor(caller, found);
  if (record.parts || record.sealed || record.changed) {
    if (caller.reservedBytes() > LOOKUP_REPLY_BYTES) throw replyIsFull();
    if (record.parts && range) record = { ...record, extents: catalog.parts.extents(record, ...range) };
    const { sealed = '', extents = [], changed } = record;
    const ranges = extents.length + (changed ? changed.deep.length + changed.weak.length : 0);
    caller.reserve(sealed.length + ranges * EXTENT_BYTES);
  }
  return plain({ record, receipt });
};

export const list: Handler<'list'> = async ({ context, replica }, caller, call) => {
  const { after, limit } = call;
  const hasPages = caller.format >= SINCE_FORMAT.listingPages;
  const within = narrowPrefix(caller.grant, call.prefix, hasPages ? call.space : null);
  caller.reserve(limit * RECORD_BYTES + Math.min(limit * MAX_SEALED_CHARACTERS, PAGE_SEALED_BYTES));
  await replica.barrier();
  const until = listedUntil(context.catalog, caller, call, within);
  if (hasPages) {
    const page = context.catalog.page({ ...call, until }, within);
    return plain(until === null || page.more ? page : { ...page, next: until });
  }
  return plain(
    context.catalog.list({ prefix: within, after, limit }).map((record) => recordFor(caller, record)),
  );
};

export const listParts: Handler<'parts'> = async (
  { context, replica },
  caller,
  { key, created, after, limit, local },
) => {
  checkKey(caller.grant, key);
  caller.reserve(limit * (MAX_PART_SEALED_CHARACTERS + 2 * EXTENT_BYTES));
  await replica.barrier();
  if (!local) checkOwned(context.catalog, caller, key);
  const owner = context.catalog.ownerOf(key, created);
  return plain(
    owner ? { parts: context.catalog.parts.list(created, after, limit), isComplete: !owner.slot } : null,
  );
};

/** Without what the caller does not know, or could not open. */
function recordFor({ format, grant }: Speaker, record: ObjectRecord): ObjectRecord {
  if (format >= SINCE_FORMAT.attributes && mayRead(grant)) return record;
  const { key, size, version, created, secrecy, modified, shares, vector, stamp } = record;
  const isNew = format >= SINCE_FORMAT.stamps;
  return {
    key,
    size,
    version,
    created,
    secrecy,
    modified,
    shares,
    ...(vector && { vector }),
    ...(isNew && stamp && { stamp }),
  };
}

export const submit: Handler<'submit'> = async (parts, caller, command) => {
  checkCommand(caller.grant, command);
  if (command.type === 'upgrade') return plain(await upgrade(parts, command.format));
  if (formatOf(command) > parts.context.catalog.format) await requireFormat(parts, formatOf(command));
  const rejection = command.type === 'group' && rejectionOfJoin(parts.context.cluster, command.step);
  if (rejection) return plain({ rejection });
  const meant = caller.format >= SINCE_FORMAT.groups ? command : await withShownVersion(parts, command);
  return plain(outcomeFor(caller, await parts.replica.propose(meant)));
};

/** A node without a working disk says that it is out, or clients would keep taking it back. */
function checkDisk({ diskAilment }: Fitness): void {
  if (diskAilment) throw new Refusal('FAILED', AILMENTS[diskAilment]);
}

/** A node that has just started is dialled within this time. */
const PEER_WAIT_MS = 1000;

export async function upgrade({ context, replica }: Parts, format: number): Promise<Outcome> {
  await replica.barrier();
  if (context.catalog.format >= format) return {};
  const unready = (): number[] =>
    Array.from({ length: context.shape.nodes }, (_, node) => node).filter((node) =>
      node === context.node ? format > LATEST_FORMAT : !context.peerKnows(node, format),
    );
  const isReady = (): boolean => context.store.format >= format || unready().length === 0;
  if (await replica.waiters.until(isReady, PEER_WAIT_MS)) return replica.propose({ type: 'upgrade', format });
  const nodes = unready().map((node) => `node ${node + 1}`);
  const message = `Node ${context.node + 1} has not heard from ${nodes.join(', ')} that format ${format} is known there. Check the links between them.`;
  return { rejection: { code: 'CONFLICT', message } };
}

/** For a command of a later format than this node's catalog, which may only lag. */
export async function requireFormat(parts: Parts, format: number): Promise<void> {
  const { context, replica } = parts;
  await replica.barrier();
  if (context.store.format < format)
    throw new Refusal('FORBIDDEN', needsUpgrade(format, context.store.format));
  await catchUp(parts, () => context.catalog.format >= format);
}
