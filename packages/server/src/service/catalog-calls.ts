import { formatOf, Refusal, SINCE_FORMAT } from '@rdcds/protocol';
import { RELEASE } from '../release.js';
import { checkCommand, checkKey, narrowPrefix } from './access.js';
import { AILMENTS, type Fitness } from './fitness.js';
import { type Handler, plain } from './handler.js';
import { requireFormat, upgrade } from './upgrades.js';

/** The most that one listed record can take in a reply. */
const RECORD_BYTES = 1536;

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
      },
    }),
  });
};

export const lookup: Handler<'lookup'> = async ({ context, replica }, { grant }, { key, id }) => {
  checkKey(grant, key);
  await replica.barrier();
  const receipt = id === null ? undefined : context.catalog.receipt(key, id);
  return plain({ record: context.catalog.record(key) ?? null, receipt: receipt ?? null });
};

export const list: Handler<'list'> = async ({ context, replica }, caller, { prefix, after, limit }) => {
  const visible = narrowPrefix(caller.grant, prefix);
  caller.reserve(limit * RECORD_BYTES);
  await replica.barrier();
  return plain(context.catalog.list(visible, after, limit));
};

export const submit: Handler<'submit'> = async (parts, { grant }, command) => {
  checkCommand(grant, command);
  if (command.type === 'upgrade') return plain(await upgrade(parts, command.format));
  if (formatOf(command) > parts.context.catalog.format) await requireFormat(parts, formatOf(command));
  return plain(await parts.replica.propose(command));
};

/** A node without a working disk says that it is out, or clients would keep taking it back. */
function checkDisk({ diskAilment }: Fitness): void {
  if (diskAilment) throw new Refusal('FAILED', AILMENTS[diskAilment]);
}
