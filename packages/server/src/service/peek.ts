// Serves a read in one round trip: the record, and for a small read this node's share too.
import { planRead } from '@rdcds/coding/shares';
import {
  type Call,
  isWithheld,
  MIB,
  NO_PAYLOAD,
  type ObjectRecord,
  Placement,
  Refusal,
  SINCE_FORMAT,
  shareVersionOf,
} from '@rdcds/protocol';
import type { NodeContext } from '../context.js';
import { bytesOf, type CheckedBytes, type Extent } from '../shares/layers.js';
import { checkKey } from './access.js';
import { recordToSend } from './catalog-calls.js';
import { checkOwned } from './group-calls.js';
import { type Caller, type Handler, type NodeComponents, plain } from './handler.js';

/** Well under the limit for records, so that a reply which is full of shares still has room for those. */
const REPLY_BYTES = MIB;
const LOG_WAIT_MS = 50;

export const peek: Handler<'peek'> = async (components, caller, call) => {
  const { context, replica, shares } = components;
  const { key, start, end } = call;
  checkKey(caller.grant, key);
  if (context.catalog.format < SINCE_FORMAT.peeks) return plain(null);
  const hasLatest = await replica.waiters.until(() => replica.loggedVersion >= call.applied, LOG_WAIT_MS);
  if (!(await replica.settle(key))) return plain(null);
  const { catalog } = context;
  checkOwned(catalog, key);
  const found = catalog.record(key);
  if (!found) return plain({ record: null, checksums: [] });
  const record = recordToSend(caller, catalog, found, [start, end]);
  // The client discards the share of an old version, so a node that may have missed a commit saves the traffic.
  const isCurrent = hasLatest && !shares.staging.isChanging(key);
  const chunks = isCurrent ? await sharesOf(components, caller, call, record) : [];
  const value = { record, checksums: chunks.map(({ checksums }) => checksums) };
  const payloads = chunks.map(({ bytes }) => bytes);
  return { value, payload: payloads.length > 1 ? Buffer.concat(payloads) : (payloads[0] ?? NO_PAYLOAD) };
};

/** The record counts even without them, so whatever keeps them back is left for the client's `read` to meet. */
async function sharesOf(
  { context, shares, readReports }: NodeComponents,
  caller: Caller,
  call: Call<'peek'>,
  record: ObjectRecord,
): Promise<CheckedBytes[]> {
  const { key, created, version } = record;
  if (isWithheld(record) || call.vector !== Boolean(record.vector)) return [];
  const extents = plannedExtents(context, call, record);
  // The client batched its peeks without knowing their sizes.
  if (extents.length === 0 || caller.reservedBytes() > REPLY_BYTES) return [];
  const share = {
    key,
    created,
    version,
    shareVersion: shareVersionOf(record, context.node, context.shape.nodes),
  };
  try {
    for (const extent of extents) caller.reserve(bytesOf(extent));
    const chunks = await Promise.all(extents.map((extent) => shares.reader.read(share, extent)));
    readReports.note(caller.grant.name, key, call.id, version);
    return chunks;
  } catch (error) {
    if (error instanceof Refusal) return [];
    throw error;
  }
}

function plannedExtents(
  { shape, layout, node }: NodeContext,
  call: Call<'peek'>,
  record: ObjectRecord,
): Extent[] {
  if (!call.plan) return [];
  const [dropouts, { verify }] = [new Set(call.plan.dropouts), call.plan];
  if (dropouts.size + verify > shape.nodes - shape.readThreshold || Math.max(...dropouts) >= shape.nodes)
    throw new Refusal('MALFORMED', 'this shape has no such plan');
  return new Placement(layout, record)
    .peekedRanges(call.start, Math.min(call.end, record.size))
    .map(({ firstStripe, stripes, depth }) => {
      const columns = planRead(shape, dropouts, { depth, verify }).columns[node] ?? [];
      return { firstStripe, stripes, columns };
    })
    .filter(({ columns }) => columns.length > 0);
}
