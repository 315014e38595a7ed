// Vectors, which S3 has no idea of. These operations are the SDK's, with S3's signatures, JSON for options and results,
// and NumPy's .npy for values. The gateway sees a contribution in the clear, so each contributor runs its own.
import { buffer } from 'node:stream/consumers';
import { type AddOptions, RdcdsError, type Stat, type VectorOptions } from '@rdcds/client';
import {
  asClipped,
  ByteReader,
  badInput,
  encodeNpy,
  meanOf,
  NPY_MAGIC,
  readNpy,
  roundingLoss,
  vectorFormatOf,
} from '@rdcds/client/arrays';
import { hasCode, MIB, quote, unlessNotFound } from '@rdcds/protocol';
import { withSize } from '../payload/body.js';
import { expectedDigestsOf, hashBody } from '../payload/digests.js';
import type { Answer } from '../wire/answer.js';
import { asS3Error, S3Error } from '../wire/errors.js';
import { countOf, type Fields } from '../wire/request.js';
import { type Call, type Operation, type RouteRow, retryOnConflict, storeKeyOf } from './call.js';

/** A weight is as secret as the values, and proxies log URLs. So it has a header, where other options are in the query. */
const WEIGHT_HEADER = 'x-amz-rdcds-weight';
const MAX_OPTIONS_BYTES = MIB;
/** A vector is held whole: as numbers, weighted, and packed. */
const BYTES_PER_VALUE = 40;
const MAX_VALUES = 2 ** 25;

/** Every change is a POST, which another S3 server refuses. A PUT or DELETE that went there by mistake would harm an object. */
export const VECTOR_ROUTES: readonly RouteRow[] = (
  [
    ['POST object?vector-create', 'CreateVector', createVector],
    ['GET object?vector', 'StatVector', statVector],
    ['POST object?vector-delete', 'DeleteVector', deleteVector],
    [
      'POST object?vector-add',
      'AddToVector',
      addToVector,
      ['id', 'clip', 'min-others', 'among', 'secrecy', 'force'],
    ],
    ['POST object?vector-close', 'CloseVector', closeVector],
    ['GET object?vector-sum', 'GetVectorSum', (call) => readVector(call, 'sum'), ['facts']],
    ['GET object?vector-mean', 'GetVectorMean', (call) => readVector(call, 'mean'), ['facts']],
  ] satisfies RouteRow[]
).map(([pattern, name, run, takes]) => [pattern, name, withStoreCodes(run), takes]);

async function createVector(call: Call): Promise<Answer> {
  const { request, store, signal } = call;
  const tooLarge = (): S3Error => new S3Error('MaxMessageLengthExceeded', 'The options have over 1 MiB.');
  const text = await buffer(withSize(checkedChunks(call), { maxBytes: MAX_OPTIONS_BYTES }, tooLarge));
  // The SDK checks each option, and refuses those that it does not know.
  const options = parseObject(text.toString()) as VectorOptions;
  checkLength(options.length);
  return json(await store.createVector(storeKeyOf(request), { ...options, signal }));
}

async function statVector(call: Call): Promise<Answer> {
  return json(await requireVector(call));
}

async function deleteVector(call: Call): Promise<Answer> {
  const { store, signal } = call;
  // The version ensures that what is deleted is still a vector.
  const result = await retryOnConflict(async () => {
    const stat = await unlessNotFound(requireVector(call));
    return stat ? store.delete(stat.key, { ifVersion: stat.version, signal }) : { deleted: false };
  });
  return json(result);
}

async function addToVector(call: Call): Promise<Answer> {
  const { request, store, signal } = call;
  const { clip, ...options } = addOptionsOf(request.query, request.headers);
  const isForced = flagOf(request.query, 'force');
  const stat = await store.stat(storeKeyOf(request), { signal });
  const { length, scale } = vectorFormatOf(stat);
  await reserveFor(call, length);
  const values = asClipped(await readValues(call, length), clip);
  const { problem, isSpoiled } = roundingLoss(values, scale, { weight: options.weight, scaleName: 'scale' });
  if (isSpoiled && !isForced)
    throw badInput(`Not added: ${problem} A contribution cannot be taken back, so this one needs "force".`);
  return json(await store.add(stat.key, values, { ...options, signal }));
}

async function closeVector({ request, store, signal }: Call): Promise<Answer> {
  return json(await store.closeVector(storeKeyOf(request), { signal }));
}

async function readVector(call: Call, what: 'sum' | 'mean'): Promise<Answer> {
  const { request, store, signal } = call;
  const hasFacts = flagOf(request.query, 'facts');
  const { key, length = 0 } = await requireVector(call);
  await reserveFor(call, length);
  const result = await store.getVector(key, { signal });
  const { values, mean: _, ...facts } = result;
  const array = encodeNpy(what === 'mean' ? meanOf(key, result) : values);
  // The facts come in the same answer so that they are of the same version. They can be too long for headers.
  return answerWith('application/octet-stream', array, ...(hasFacts ? [encodeJson(facts)] : []));
}

async function reserveFor(call: Call, length: number): Promise<void> {
  checkLength(length);
  await call.reserveWhole(BYTES_PER_VALUE * length);
}

function checkLength(length: number): void {
  if (length > MAX_VALUES)
    throw badInput(
      `The gateway takes vectors of up to ${MAX_VALUES} values, and this one has ${length}. Split it.`,
    );
}

async function requireVector({ request, store, signal }: Call): Promise<Stat> {
  const stat = await store.stat(storeKeyOf(request), { signal });
  vectorFormatOf(stat);
  return stat;
}

/** It reads the body to its end, so a wrong hash or signature fails here, before anything is added. */
async function readValues(call: Call, length: number): Promise<Float64Array> {
  const bytes = new ByteReader(checkedChunks(call));
  if ((await bytes.peek(NPY_MAGIC.length)).toString('latin1') !== NPY_MAGIC)
    throw badInput('The body must be one array in the .npy format, as numpy.save writes it.');
  return readNpy(bytes, { source: 'The body', length });
}

/** Yields copies, since the gateway frees each chunk when the next is asked for. */
async function* checkedChunks({ request, body }: Call): AsyncGenerator<Buffer> {
  const expected = expectedDigestsOf(request.headers);
  // No ETag is needed, so without a digest to check there is no reason to spend time on an MD5.
  const hashed = (expected.md5 ?? expected.algorithm) ? await hashBody(body, expected) : undefined;
  for await (const chunk of (hashed ?? body).chunks) yield Buffer.from(chunk);
  hashed?.verify();
}

function addOptionsOf(query: Fields, headers: Fields): AddOptions {
  const clip = query.has('clip') ? Number(query.get('clip')) : undefined;
  if (clip !== undefined && !(clip > 0 && Number.isFinite(clip)))
    throw badInput(`clip must be a number above 0, but is ${quote(query.get('clip') ?? '')}.`);
  return {
    id: query.get('id'),
    clip,
    secrecy: countOf(query, 'secrecy'),
    weight: countOf(headers, WEIGHT_HEADER),
    terms: { minOthers: countOf(query, 'min-others'), among: query.get('among')?.split(',') },
  };
}

function flagOf(query: Fields, name: string): boolean {
  const text = query.get(name) ?? 'false';
  if (text === 'true' || text === 'false') return text === 'true';
  throw badInput(`${name} must be true or false, but is ${quote(text)}.`);
}

function parseObject(text: string): object {
  let parsed: unknown;
  try {
    parsed = JSON.parse(text);
  } catch {
    throw badInput('The body is not JSON.');
  }
  if (typeof parsed === 'object' && parsed !== null && !Array.isArray(parsed)) return parsed;
  throw badInput("The body must be a JSON object of the vector's options.");
}

function encodeJson(value: object): Uint8Array {
  return new TextEncoder().encode(JSON.stringify(value));
}

function json(value: object): Answer {
  return answerWith('application/json', encodeJson(value));
}

function answerWith(type: string, ...chunks: Uint8Array[]): Answer {
  const bytes = chunks.reduce((sum, { length }) => sum + length, 0);
  async function* body(): AsyncGenerator<Uint8Array> {
    yield* chunks;
  }
  // Another S3 server would ignore the query, and answer as if for an object. The last header lets a client tell.
  return { headers: { 'Content-Type': type, 'Content-Length': bytes, 'x-rdcds-vectors': 1 }, body: body() };
}

/** S3's codes are too few to tell a refusal from a doubt, so an error also carries the store's code and details. */
function withStoreCodes(run: Operation): Operation {
  return (call) =>
    run(call).catch((error: unknown) => {
      if (!(error instanceof RdcdsError)) throw error;
      const { code, message } = asS3Error(error) as S3Error;
      const details = encodeURIComponent(JSON.stringify(error.details));
      const headers = { 'x-rdcds-code': error.code, 'x-rdcds-details': details };
      throw new S3Error(hasCode(error, 'NOT_FOUND') ? 'NoSuchKey' : code, message, headers);
    });
}
