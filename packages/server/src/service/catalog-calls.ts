import { Refusal } from '@rdcds/protocol';
import { checkCommand, checkKey, narrowPrefix } from './access.js';
import { type Handler, plain } from './handler.js';

const MAX_DISK_STALL_MS = 5000;
/** The most that one listed record can take in a reply. */
const RECORD_BYTES = 1536;

/** A node whose disk hangs says so, or clients would keep taking it back. */
export const ping: Handler<'ping'> = async ({ context }) => {
  if (context.store.stalledMs > MAX_DISK_STALL_MS) throw new Refusal('FAILED', 'its disk does not answer');
  return plain(null);
};

export const status: Handler<'status'> = async ({ context, replica, shares }) => {
  const { objects, belowFullSecrecy } = context.catalog.state;
  return plain({
    usedBytes: shares.blobs.usedBytes,
    stagedBytes: shares.staging.stagedBytes,
    quotaBytes: shares.blobs.limits.quotaBytes,
    full: shares.staging.isFull,
    damaged: shares.index.damagedCount,
    recovering: replica.raft.recovering || shares.audit.isUnreconciled,
    isLeader: replica.raft.leader === context.node,
    applied: replica.applied,
    objects,
    belowFullSecrecy,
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

export const submit: Handler<'submit'> = async ({ replica }, { grant }, command) => {
  checkCommand(grant, command);
  return plain(await replica.propose(command));
};
