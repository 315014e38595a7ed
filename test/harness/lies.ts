// What a node that lies might answer in place of the truth. Real processes and the simulator share these.
import {
  checksumChunk,
  decodeReply,
  decodeRequest,
  encodeReply,
  Refusal,
  type RefusalCode,
} from '@rdcds/protocol';

/**
 * Gets a call and the honest answer, and gives the answer to send, or undefined for the honest one. It is also asked
 * for each reply's vitals, as if they were a route.
 */
export type Lie = (route: string, call, answer) => unknown;

/** Changes the share's bytes, and makes the checksums fit. */
export const alterShare =
  (alter: (bytes: Buffer, call) => unknown): Lie =>
  (route, call, { value, payload }) => {
    if ((route !== 'read' && route !== 'peek') || !value) return undefined;
    const bytes = Buffer.from(payload);
    alter(bytes, { ...call, ...value });
    return {
      value: { ...value, checksums: checksumChunk(bytes, value.stripes ?? call.stripes) },
      payload: bytes,
    };
  };

export const flipBit = alterShare((bytes) => {
  bytes[0] ^= 1;
});

export const forgeRecord =
  (forge: (record) => unknown): Lie =>
  (route, _, { value, payload }) =>
    route === 'lookup' && value.record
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
export function retell(lie: Lie, route: string, request: Buffer, reply: Buffer): Buffer {
  const { calls } = decodeRequest(request);
  const { vitals, answers } = decodeReply(reply);
  const told = answers.map((answer, index) =>
    answer instanceof Refusal ? answer : (lie(route, calls[index].value, answer) ?? answer),
  );
  return Buffer.concat(encodeReply({ vitals: lie('vitals', {}, vitals) ?? vitals, answers: told }));
}
