import { z } from 'zod';
import { decodeControl, encodeControl } from './frame.js';
import { MAX_BATCH_CALLS, MAX_CONTROL_VALUES } from './limits.js';
import { REFUSAL_STATUS, Refusal, type RefusalCode } from './refusal.js';
import { compiled, countSchema, describeIssue, listOf } from './validation.js';

// A request carries many calls to one route, and its reply one answer for each, in order.

/** A call or an answer, with the share bytes that go with it. */
export interface Parcel<T = unknown> {
  value: T;
  payload: Uint8Array;
}

export const NO_PAYLOAD: Uint8Array = new Uint8Array(0);

/** What every reply tells of its node's place in the log. */
const vitalsSchema = z.object({ epoch: countSchema, applied: countSchema, leader: countSchema.nullable() });
export type Vitals = z.infer<typeof vitalsSchema>;

const refusalSchema = z.object({
  code: z.enum(Object.keys(REFUSAL_STATUS) as RefusalCode[]),
  message: z.string(),
});

const requestSchema = z.object({
  calls: listOf(z.object({ value: z.unknown(), bytes: countSchema }), MAX_BATCH_CALLS),
});

const replySchema = z.object({
  vitals: vitalsSchema,
  answers: z.array(z.object({ value: z.unknown(), bytes: countSchema, refusal: refusalSchema.optional() })),
});

export interface Reply {
  vitals: Vitals;
  answers: (Parcel | Refusal)[];
}

export function encodeRequest(calls: readonly Parcel[]): Uint8Array[] {
  return [encodeControl({ calls: calls.map(describe) }), ...payloadsOf(calls)];
}

export function decodeRequest(bytes: Buffer): Parcel[] {
  const { control, rest } = decodeControl(bytes, MAX_CONTROL_VALUES);
  return attachPayloads(parseMessage(requestSchema, control).calls, rest);
}

export function encodeReply({ vitals, answers }: Reply): Uint8Array[] {
  const described = answers.map((answer) =>
    answer instanceof Refusal
      ? { value: null, bytes: 0, refusal: { code: answer.code, message: answer.message } }
      : describe(answer),
  );
  return [encodeControl({ vitals, answers: described }), ...payloadsOf(answers)];
}

export function decodeReply(bytes: Buffer): Reply {
  const { control, rest } = decodeControl(bytes);
  const { vitals, answers } = parseMessage(replySchema, control);
  return {
    vitals,
    answers: attachPayloads(answers, rest).map((parcel, index) => {
      const refusal = answers[index]?.refusal;
      return refusal ? new Refusal(refusal.code, refusal.message) : parcel;
    }),
  };
}

/** The JSON body with which a node refuses a whole request. */
export function encodeRefusal({ code, message }: Refusal): string {
  return JSON.stringify({ error: { code, message } });
}

export function decodeRefusal(status: number, body: Buffer): Refusal {
  try {
    const { code, message } = refusalSchema.parse(JSON.parse(body.toString()).error);
    return new Refusal(code, message);
  } catch {
    return new Refusal('FAILED', `HTTP status ${status} from something that is not an rdcds node`);
  }
}

export function parseMessage<T>(schema: z.ZodType<T>, value: unknown): T {
  const result = compiled(schema).safeParse(value);
  if (!result.success) throw new Refusal('MALFORMED', describeIssue(result.error));
  return result.data;
}

function describe({ value, payload }: Parcel): { value: unknown; bytes: number } {
  return { value, bytes: payload.length };
}

function payloadsOf(parcels: readonly (Parcel | Refusal)[]): Uint8Array[] {
  const payloads: Uint8Array[] = [];
  for (const parcel of parcels)
    if ('payload' in parcel && parcel.payload.length) payloads.push(parcel.payload);
  return payloads;
}

function attachPayloads(items: readonly { value: unknown; bytes: number }[], rest: Buffer): Parcel[] {
  let offset = 0;
  const parcels = items.map(({ value, bytes }) => {
    offset += bytes;
    return { value, payload: bytes ? rest.subarray(offset - bytes, offset) : NO_PAYLOAD };
  });
  if (offset !== rest.length) {
    throw new Refusal('MALFORMED', `the frame announces ${offset} share bytes but has ${rest.length}`);
  }
  return parcels;
}
