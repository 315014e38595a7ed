// The calls that read or change the catalog. Nothing of a later format is proposed until every node has said
// that it knows that format.
import {
  type Call,
  CONTRIBUTOR_ID,
  checkContributor,
  compareKeys,
  formatOf,
  HIDDEN_FIELDS,
  idFor,
  LATEST_FORMAT,
  MAX_EXPIRY_RULES,
  MAX_PART_SEALED_CHARACTERS,
  MAX_SEALED_CHARACTERS,
  MIB,
  type ObjectRecord,
  type Outcome,
  Refusal,
  replyIsFull,
  SINCE_FORMAT,
  withoutUndefined,
} from '@rdcds/protocol';
import type { Catalog } from '../catalog/catalog.js';
import { PAGE_SEALED_BYTES, withoutFields } from '../catalog/records.js';
import { RELEASE } from '../release.js';
import { checkCommand, checkKey, checkLookup, covers, mayRead, narrowListing, noteSender } from './access.js';
import { countDamage } from './damage.js';
import { checkOwned, listedUntil, rejectionOfJoin } from './group-calls.js';
import { type Caller, catchUp, type Handler, type NodeComponents, plain, requireFormat } from './handler.js';
import { PROBLEMS, type Readiness } from './readiness.js';

/** The most that one listed record can take in a reply. */
export const RECORD_BYTES = 1536;
const EXTENT_BYTES = 32;
const NAME_BYTES = 102;
const RULE_BYTES = 2048;
const SETTINGS_PER_PAGE = 4;
/** Once a reply is this large, further look-ups with large answers are refused as `BUSY`, and the client asks again. */
const LOOKUP_REPLY_BYTES = 2 * MIB;

export const ping: Handler<'ping'> = async ({ readiness }) => {
  checkDisk(readiness);
  return plain(null);
};

export const status: Handler<'status'> = async ({ context, replica, shares, readiness }, { grant }) => {
  checkDisk(readiness);
  const problem = await readiness.problem();
  const { objects, belowFullSecrecy, versions, time, jumpedTo } = context.catalog.state;
  const { damaged, waiting } = countDamage(context.catalog, shares.index);
  return plain({
    usedBytes: shares.blobs.usedBytes,
    stagedBytes: shares.staging.stagedBytes,
    quotaBytes: shares.blobs.limits.quotaBytes,
    full: shares.staging.isFull,
    damaged,
    recovering: readiness.isRecovering,
    isLeader: replica.raft.leader === context.node,
    applied: replica.applied,
    objects,
    belowFullSecrecy,
    ...withoutUndefined({ versions, time, jumpedTo, waiting: waiting || undefined }),
    ...(context.catalog.format >= SINCE_FORMAT.upkeep && { upkeep: context.catalog.upkeep.status }),
    caller: { name: grant.name, role: grant.role, prefixes: grant.prefixes.filter(Boolean) },
    details: {
      release: RELEASE,
      format: context.store.format,
      problem: problem ? PROBLEMS[problem] : null,
      leaderlessMs: Math.round(replica.leaderlessMs),
      freeBytes: shares.blobs.freeBytes,
    },
  });
};

export const lookup: Handler<'lookup'> = async (components, caller, call) => {
  const { context, replica } = components;
  const { key, id, digest, slot, created, range, format, versionId } = call;
  checkLookup(caller.grant, call);
  if (format && format > context.catalog.format) await requireFormat(components, format);
  await replica.barrier();
  const { catalog } = context;
  // A look-up by content id is about shares that this group holds, so it is answered whichever group owns the key.
  if (typeof created !== 'number') checkOwned(catalog, key);
  const by = caller.grant.name;
  const earlier = id === null ? undefined : catalog.outcomeOfRepeat({ key, id: idFor(by, id), by, digest });
  const settings = slot?.[0] === 'bucket' ? catalog.settings.of(key) : {};
  const extras = {
    ...(Object.keys(settings).length > 0 && { settings }),
    receipt: earlier?.receipt ?? null,
    ...(earlier?.rejection && { rejection: earlier.rejection }),
  };
  const found =
    typeof created === 'number'
      ? catalog.recordOfContent(key, created)
      : typeof versionId === 'number'
        ? catalog.versionOf(key, versionId)
        : catalog.record(key, slot);
  if (settings.rules) {
    if (caller.reservedBytes() > LOOKUP_REPLY_BYTES) throw replyIsFull();
    caller.reserve(settings.rules.length * RULE_BYTES);
  }
  // A contributor learns here that it would be refused, before it sends any share.
  const refusal = id === CONTRIBUTOR_ID && !earlier && found && checkContributor(found, by);
  if (refusal) extras.rejection = refusal;
  return plain({ record: found ? recordToSend(caller, catalog, found, range) : null, ...extras });
};

/** The record as this caller gets it, with the parts that lie in `range`. It reserves the memory for a large one. */
export function recordToSend(
  caller: Caller,
  catalog: Catalog,
  found: ObjectRecord,
  range: Call<'lookup'>['range'],
): ObjectRecord {
  let record = recordFor(caller, found, catalog.format);
  if (!(record.parts || record.sealed || record.changed || record.untagged || record.vector)) return record;
  if (caller.reservedBytes() > LOOKUP_REPLY_BYTES) throw replyIsFull();
  if (record.parts && range) record = { ...record, extents: catalog.parts.extents(record, ...range) };
  const { sealed = '', extents = [], untagged = [], changed } = record;
  const { form = '', contributors = [], named = [] } = record;
  const vectorBytes = form.length + (contributors.length + named.length) * NAME_BYTES;
  const ranges = extents.length + untagged.length + (changed ? changed.deep.length + changed.weak.length : 0);
  caller.reserve(sealed.length + vectorBytes + ranges * EXTENT_BYTES);
  return record;
}

export const list: Handler<'list'> = async ({ context, replica }, caller, call) => {
  const { limit } = call;
  const [within, nextPrefix] = narrowListing(caller.grant, call);
  caller.reserve(limit * RECORD_BYTES + Math.min(limit * MAX_SEALED_CHARACTERS, PAGE_SEALED_BYTES));
  await replica.barrier();
  const until = listedUntil(context.catalog, call, within);
  const page = context.catalog.page({ ...call, until }, within);
  const next = until ?? nextPrefix;
  return plain(next === undefined || page.more ? page : { ...page, next });
};

export const listParts: Handler<'parts'> = async (
  { context, replica },
  caller,
  { key, created, after, limit, local },
) => {
  checkKey(caller.grant, key);
  caller.reserve(limit * (MAX_PART_SEALED_CHARACTERS + 2 * EXTENT_BYTES));
  await replica.barrier();
  if (!local) checkOwned(context.catalog, key);
  const owner = context.catalog.recordOfContent(key, created);
  return plain(
    owner
      ? { parts: context.catalog.parts.list(created, after, limit), isComplete: owner.slot?.[0] !== 'upload' }
      : null,
  );
};

export const listSettings: Handler<'settings'> = async (components, caller, { from }) => {
  caller.reserve(SETTINGS_PER_PAGE * MAX_EXPIRY_RULES * RULE_BYTES);
  await components.replica.barrier();
  const all = components.context.catalog.settings.all();
  return plain(
    all
      .filter(({ key }) => covers(caller.grant, key) && compareKeys(key, from) >= 0)
      .slice(0, SETTINGS_PER_PAGE),
  );
};

/** The record without the fields that this caller is not sent. */
function recordFor({ grant }: Caller, record: ObjectRecord, format: number): ObjectRecord {
  if (mayRead(grant)) return withoutFields(record, HIDDEN_FIELDS.lookup);
  const visible = withoutFields(record, HIDDEN_FIELDS.nonReader);
  // Nodes of 0.2.0 leave `shown` out, and a client would take a difference between nodes for a lie.
  return format < SINCE_FORMAT.versionsForAdders ? withoutFields(visible, ['shown']) : visible;
}

export const submit: Handler<'submit'> = async (components, caller, command) => {
  checkCommand(caller.grant, command);
  if (components.credentials.key !== undefined) await components.replica.recentBarrier();
  components.credentials.confirm(caller.grant);
  if (command.type === 'upgrade') return plain(await upgrade(components, command.format));
  if (formatOf(command) > components.context.catalog.format)
    await requireFormat(components, formatOf(command));
  // A jump of the clocks shows only against an earlier time, so no lock or rule may be older than the first.
  if (command.type === 'settings')
    await catchUp(components, () => components.context.catalog.state.time !== undefined);
  const rejection = command.type === 'group' && rejectionOfJoin(components.context.cluster, command.step);
  if (rejection) return plain({ rejection });
  // Anybody can sign a list, so the log takes only those of the key in this node's config.
  if (command.type === 'credentials' && command.list.key !== components.credentials.key)
    throw new Refusal('UNAUTHORIZED', 'its config lacks the key that signed this list of credentials');
  noteSender(command, caller.grant, components.context.catalog.format);
  return plain(await components.replica.propose(command));
};

/** Refuses the call if the disk has failed. If such a node answered pings, clients would keep trying to use it. */
function checkDisk({ diskProblem }: Readiness): void {
  if (diskProblem) throw new Refusal('FAILED', PROBLEMS[diskProblem]);
}

/** How long an upgrade waits for streams to all peers, since a node that has just started may not be connected yet. */
const PEER_WAIT_MS = 1000;

async function upgrade({ context, replica }: NodeComponents, format: number): Promise<Outcome> {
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
