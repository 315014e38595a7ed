// What a node that lies might answer in place of the truth. Real processes and the simulator share these.
import { countColumns, LANE_BYTES, planRead, type Shape } from '@rdcds/coding';
import {
  checksumChunk,
  decodeReply,
  decodeRequest,
  encodeReply,
  type Layout,
  Placement,
  Refusal,
  type RefusalCode,
} from '@rdcds/protocol';

/**
 * Gets a call and the honest answer with its `chunks`, and gives the answer to send, or undefined for the honest one. It is also asked
 * for each reply's vitals, as if they were a route.
 */
export type Lie = (route: string, call, answer) => unknown;

/** A node, from 0, of a cluster. */
export interface Teller {
  shape: Shape;
  layout: Layout;
  node: number;
}

/** The chunks in an honest answer to a `read` or `peek`, each with the fields of the `read` that would fetch it. */
export function chunksIn({ shape, layout, node }: Teller, route: string, call, value) {
  if (route === 'read')
    return [{ ...call, offset: 0, length: call.stripes * countColumns(call.columns) * LANE_BYTES }];
  if (route !== 'peek' || !value?.checksums.length) return [];
  const { record } = value;
  const share = {
    ...call,
    created: record.created,
    version: record.version,
    shareVersion: record.shares[node],
  };
  let end = 0;
  return new Placement(layout, record)
    .peekedRanges(call.start, Math.min(call.end, record.size))
    .flatMap(({ firstStripe, stripes, depth }) => {
      const columns = planRead(shape, new Set(call.plan.dropouts), { depth, verify: call.plan.verify })
        .columns[node];
      const length = stripes * countColumns(columns) * LANE_BYTES;
      end += length;
      return length > 0 ? { ...share, firstStripe, stripes, columns, offset: end - length, length } : [];
    });
}

/** Changes the share's bytes, and makes the checksums fit. */
export const alterShare =
  (alter: (bytes: Buffer, call) => unknown): Lie =>
  (route, _, { value, payload, chunks = [] }) => {
    if (chunks.length === 0) return undefined;
    const bytes = Buffer.from(payload);
    const checksums = chunks.map((chunk) => {
      const part = bytes.subarray(chunk.offset, chunk.offset + chunk.length);
      alter(part, chunk);
      return checksumChunk(part, chunk.stripes);
    });
    return { value: { ...value, checksums: route === 'peek' ? checksums : checksums[0] }, payload: bytes };
  };

export const flipBit = alterShare((bytes) => {
  bytes[0] ^= 1;
});

export const forgeRecord =
  (forge: (record) => unknown): Lie =>
  (route, _, { value, payload }) =>
    (route === 'lookup' || route === 'peek') && value?.record
      ? { value: { ...value, record: forge(value.record) }, payload }
      : undefined;

/** Honest nodes serve zeros for such a record. */
export const zeroShares = forgeRecord((record) => ({ ...record, shares: record.shares.map(() => 0) }));

/** Drops entries from the lists by which a mover learns what to copy, and shortens the parts in them. */
export const misleadMover =
  (isChosen: () => boolean): Lie =>
  (route, call, { value, payload }) => {
    const thin = (entries) => entries.filter(() => !isChosen());
    const tell = {
      list: () => call.local && call.space !== 'sealing' && { ...value, entries: thin(value.entries) },
      backlog: () => thin(value),
      receipts: () => ({ ...value, receipts: thin(value.receipts) }),
      parts: () =>
        call.local && {
          ...value,
          parts: value.parts.map((part) => (isChosen() ? { ...part, size: part.size >> 1 } : part)),
        },
    };
    const told = value && tell[route]?.();
    return told ? { value: told, payload } : undefined;
  };

export const forgeVitals =
  (fields): Lie =>
  (route, _, vitals) =>
    route === 'vitals' ? { ...vitals, ...fields } : undefined;

export const hideFromListing =
  (isHidden: (entry) => boolean): Lie =>
  (route, _, { value, payload }) =>
    route === 'list'
      ? { value: { ...value, entries: value.entries.filter((entry) => !isHidden(entry)) }, payload }
      : undefined;

/** Every part of an object seems to start where the first does. */
export const misplaceParts: Lie = (route, _, { value, payload }) =>
  route === 'parts' && value
    ? {
        value: { ...value, parts: value.parts.map((part) => ({ ...part, offset: part.offset && 0 })) },
        payload,
      }
    : undefined;

export const refuse =
  (code: RefusalCode, routes = ['read', 'peek', 'lookup']): Lie =>
  (route) =>
    routes.includes(route) ? new Refusal(code, 'a false refusal') : undefined;

export function refuseAtFirst(code: RefusalCode, times: number): Lie {
  let left = times;
  return (route) =>
    route === 'peek' || (route === 'read' && left-- > 0) ? new Refusal(code, 'a passing refusal') : undefined;
}

/** The reply to `request`, with the lie told for each call that was not refused. */
export function retell(lie: Lie, teller: Teller, route: string, request: Buffer, reply: Buffer): Buffer {
  const { calls } = decodeRequest(request);
  const { vitals, answers } = decodeReply(reply);
  const told = answers.map((answer, index) => {
    if (answer instanceof Refusal) return answer;
    const { value: call } = calls[index];
    return lie(route, call, { ...answer, chunks: chunksIn(teller, route, call, answer.value) }) ?? answer;
  });
  return Buffer.concat(encodeReply({ vitals: lie('vitals', {}, vitals) ?? vitals, answers: told }));
}
