import * as z from 'zod';
import { errorDetailsSchema } from './error-details.js';
import { REFUSAL_STATUS, Refusal, type RefusalCode } from './errors.js';
import { FIRST_FORMAT, formatSchema, LATEST_FORMAT } from './formats.js';
import { decodeControl, encodeControl, MAX_BARE_FRAME_BYTES } from './frame.js';
import { MAX_BATCH_CALLS, MAX_CONTROL_VALUES } from './limits.js';
import { compiled, countSchema, describeIssue, listOf } from './validation.js';

// A request carries many calls to one route, and its reply one answer for each, in order.

/** A call or an answer, with the share bytes that go with it. */
export interface Parcel<T = unknown> {
  value: T;
  payload: Uint8Array;
}

const MAX_FIELDS = 32;

export const NO_PAYLOAD: Uint8Array = new Uint8Array(0);

/** What every reply tells of its node's place in the log. */
const nodeViewSchema = z.object({
  epoch: countSchema,
  applied: countSchema,
  leader: countSchema.nullable(),
  /** The format of its catalog, and the newest that its release knows. Neither is said in format 1. */
  format: formatSchema.optional(),
  knownFormat: formatSchema.optional(),
  /** Its number, if it is one group of a larger store. */
  group: countSchema.optional(),
  /** A random number that changes whenever the node is started. */
  boot: countSchema.optional(),
  /** It has served a user a moment ago, so the keeper should leave room. */
  hasUsers: z.literal(true).optional(),
});
export type NodeView = z.infer<typeof nodeViewSchema>;

const refusalSchema = z.object({
  code: z.enum(Object.keys(REFUSAL_STATUS) as RefusalCode[]),
  message: z.string(),
  details: errorDetailsSchema.optional(),
});

/** With `fields`, each value is the list of those fields of an object, so their names are sent only once. */
const requestSchema = z.object({
  fields: listOf(z.string().regex(/^[a-z][a-zA-Z]{0,31}$/), MAX_FIELDS).nullable(),
  values: z.custom<unknown[]>(Array.isArray, 'must be a list'),
  bytes: listOf(countSchema, MAX_BATCH_CALLS),
  /** The newest that the client knows. */
  format: formatSchema.default(FIRST_FORMAT),
});

const replySchema = z.object({
  vitals: nodeViewSchema,
  values: z.custom<unknown[]>(Array.isArray, 'must be a list'),
  bytes: z.array(countSchema),
  /** Each takes the place of the value at its index. */
  refusals: z.array(z.tuple([countSchema, refusalSchema])),
});

export interface Reply {
  vitals: NodeView;
  answers: (Parcel | Refusal)[];
}

/** `fields` are those of every call's value, if it is known that they have the same. */
export function encodeRequest(
  calls: readonly Parcel[],
  fields: readonly string[] | null = null,
): Uint8Array[] {
  const values = calls.map(({ value }) => fields?.map((field) => (value as Fields)[field]) ?? value);
  const bytes = calls.map(({ payload }) => payload.length);
  return frameOf({ fields, values, bytes, format: LATEST_FORMAT }, calls);
}

export function decodeRequest(frame: Buffer): { calls: Parcel[]; format: number } {
  const { control, rest } = decodeControl(frame, MAX_CONTROL_VALUES);
  const { fields, values, bytes, format } = parseMessage(requestSchema, control);
  const calls = attachPayloads(values, bytes, rest);
  if (fields) for (const call of calls) call.value = named(fields, call.value);
  return { calls, format };
}

/** Answers that would take the control part past its limit become `BUSY`, so that they are asked for again. */
export function encodeReply({ vitals, answers }: Reply): Uint8Array[] {
  let frame = replyFrameOf(vitals, answers);
  for (let kept = answers.length >> 1; kept > 0 && isOverfull(frame); kept >>= 1)
    frame = replyFrameOf(vitals, answers.slice().fill(replyIsFull(), kept));
  return frame;
}

export function replyIsFull(): Refusal {
  return new Refusal('BUSY', 'the reply is full');
}

function isOverfull([control]: readonly Uint8Array[]): boolean {
  return (control as Uint8Array).length > MAX_BARE_FRAME_BYTES;
}

function replyFrameOf(vitals: NodeView, answers: Reply['answers']): Uint8Array[] {
  const refusals: [number, z.infer<typeof refusalSchema>][] = [];
  const parcels = answers.map((answer, index) => {
    if (!(answer instanceof Refusal)) return answer;
    refusals.push([index, fieldsOf(answer)]);
    return { value: null, payload: NO_PAYLOAD };
  });
  const values = parcels.map(({ value }) => value);
  return frameOf({ vitals, values, bytes: parcels.map(({ payload }) => payload.length), refusals }, parcels);
}

export function decodeReply(frame: Buffer): Reply {
  const { control, rest } = decodeControl(frame);
  const { vitals, values, bytes, refusals } = parseMessage(replySchema, control);
  const answers: Reply['answers'] = attachPayloads(values, bytes, rest);
  for (const [index, { code, message, details }] of refusals) {
    if (index >= answers.length)
      throw new Refusal('MALFORMED', 'the frame refuses a call that it does not have');
    answers[index] = new Refusal(code, message, details);
  }
  return { vitals, answers };
}

/** The JSON body with which a node refuses a whole request. */
export function encodeRefusal(refusal: Refusal): string {
  return JSON.stringify({ error: fieldsOf(refusal) });
}

function fieldsOf({ code, message, details }: Refusal): z.infer<typeof refusalSchema> {
  return { code, message, ...(details && { details }) };
}

export function decodeRefusal(status: number, body: Buffer): Refusal {
  try {
    const { code, message, details } = refusalSchema.parse(JSON.parse(body.toString()).error);
    return new Refusal(code, message, details);
  } catch {
    return new Refusal('FAILED', `HTTP status ${status} from something that is not an rdcds node`);
  }
}

export function parseMessage<T>(schema: z.ZodType<T>, value: unknown): T {
  const result = compiled(schema).safeParse(value);
  if (!result.success) throw new Refusal('MALFORMED', describeIssue(result.error));
  return result.data;
}

type Fields = Record<string, unknown>;

function named(fields: readonly string[], values: unknown): Fields {
  if (!Array.isArray(values) || values.length !== fields.length) {
    throw new Refusal('MALFORMED', `each call must be a list of ${fields.length} fields`);
  }
  const object: Fields = {};
  for (let index = 0; index < fields.length; index++) object[fields[index] as string] = values[index];
  return object;
}

function frameOf(control: unknown, parcels: readonly Parcel[]): Uint8Array[] {
  const parts: Uint8Array[] = [encodeControl(control)];
  for (const { payload } of parcels) if (payload.length > 0) parts.push(payload);
  return parts;
}

function attachPayloads(values: readonly unknown[], lengths: readonly number[], rest: Buffer): Parcel[] {
  if (values.length !== lengths.length) {
    throw new Refusal('MALFORMED', `the frame has ${values.length} values but ${lengths.length} lengths`);
  }
  let offset = 0;
  const parcels = lengths.map((bytes, index) => {
    offset += bytes;
    return { value: values[index], payload: bytes ? rest.subarray(offset - bytes, offset) : NO_PAYLOAD };
  });
  if (offset !== rest.length) {
    throw new Refusal('MALFORMED', `the frame announces ${offset} share bytes but has ${rest.length}`);
  }
  return parcels;
}
