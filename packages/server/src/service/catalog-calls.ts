// The calls that read or change the catalog. Nothing of a later format is proposed until every node has said
// that it knows that format.
import { formatOf, LATEST_FORMAT, needsUpgrade, type Outcome, Refusal, SINCE_FORMAT } from '@rdcds/protocol';
import { RELEASE } from '../release.js';
import { checkCommand, checkKey, narrowPrefix } from './access.js';
import { AILMENTS, type Fitness } from './fitness.js';
import { catchUp, type Handler, type Parts, plain } from './handler.js';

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
