import { createHash } from 'node:crypto';
import type { Answer, Call, Failure, Result } from './calls.js';

interface Vector {
  sum: number[];
  contributions: number;
  closed: boolean;
}

/** One key of a store that does one thing at a time. Without `data` or `vector` it is absent. */
export interface State {
  data?: Uint8Array;
  vector?: Vector;
  label?: string;
  computed?: string;
  /** Only a lower bound, unless `isExact`: not every change tells its version. */
  version: number;
  isExact: boolean;
}

type Content = Pick<State, 'data' | 'vector' | 'label' | 'computed'>;

/** The keys that renames have joined. One that is left out is absent. */
export type States = Readonly<Record<string, State>>;

const ABSENT: State = { version: 0, isExact: false };

const exists = (state: Content): boolean => Boolean(state.data ?? state.vector);

/** Whether a failure is a statement about the object, and not about the cluster. */
export function isVerdict({ code, message }: Failure): boolean {
  if (code === 'CONFLICT') return /was expected|is closed|exists already/.test(message);
  // The model has no uploads, only the objects that they become.
  if (/^There is no upload|^Part \d+ /.test(message)) return false;
  if (/are in different groups/.test(message)) return false;
  return code === 'NOT_FOUND' || code === 'INVALID_ARGUMENT';
}

/** The states after `call` ended in `result`, or undefined if it cannot have. No result: it took effect unseen. */
export function step(before: States, call: Call, result: Result | undefined): States | undefined {
  if (call.kind === 'rename') return stepRename(before, call, result);
  const state = stepKey(before[call.key] ?? ABSENT, asCallOnObject(call), result);
  return state && { ...before, [call.key]: state };
}

/** A completed upload is like a put, and a bucket like an empty object. */
function asCallOnObject(call: Call): Call {
  if (call.kind === 'createBucket') return { ...call, kind: 'put', data: new Uint8Array(), ifVersion: 0 };
  const kind = {
    complete: 'put',
    setBucketAttributes: 'setAttributes',
    deleteBucket: 'delete',
    statBucket: 'stat',
  }[call.kind];
  return kind ? { ...call, kind } : call;
}

function stepRename(
  before: States,
  call: Call & { kind: 'rename' },
  result: Result | undefined,
): States | undefined {
  const [source, target] = [before[call.source] ?? ABSENT, before[call.key] ?? ABSENT];
  const conditions = [
    [source, call.ifSourceVersion],
    [target, call.ifVersion],
  ] as const;
  const refusals = [
    !exists(source) && 'NOT_FOUND',
    (call.source === call.key || source.vector?.closed === false || target.vector) && 'INVALID_ARGUMENT',
  ];
  if (result?.error) {
    const mayConflict = conditions.some(
      ([state, version]) => version !== undefined && mayDiffer(state, version),
    );
    return [...refusals, mayConflict && 'CONFLICT'].includes(result.error.code) ? before : undefined;
  }
  const met = conditions.map(([state, version]) =>
    version === undefined ? state : atVersion(state, version),
  );
  if (refusals.some(Boolean) || !met[0] || !met[1]) return undefined;
  const answer = result?.answer ?? {};
  const latest = Math.max(met[0].version, met[1].version);
  const { version = latest + 1 } = answer;
  if (version <= latest || !shows(source, call, answer)) return undefined;
  const moved = { ...source, version, isExact: answer.version !== undefined };
  return { ...before, [call.source]: { version, isExact: false }, [call.key]: moved };
}

function stepKey(before: State, call: Call, result: Result | undefined): State | undefined {
  const refusal = refusalOf(before, call);
  if (result?.error) {
    const mayConflict = call.ifVersion !== undefined && mayDiffer(before, call.ifVersion);
    return result.error.code === refusal || (result.error.code === 'CONFLICT' && mayConflict)
      ? before
      : undefined;
  }
  const state = call.ifVersion === undefined ? before : atVersion(before, call.ifVersion);
  if (refusal || !state) return undefined;
  const answer = result?.answer ?? {};
  const content = contentAfter(state, call);
  if (answer.deleted !== undefined && answer.deleted !== exists(state)) return undefined;
  if (!shows(content ?? state, call, answer)) return undefined;
  if (!content) return answer.version === undefined ? state : atVersion(state, answer.version);
  const { version = state.version + 1 } = answer;
  return version > state.version ? { ...content, version, isExact: answer.version !== undefined } : undefined;
}

function atVersion(state: State, version: number): State | undefined {
  if (!exists(state)) return version === 0 ? state : undefined;
  const fits = state.isExact ? version === state.version : version >= state.version;
  return fits ? { ...state, version, isExact: true } : undefined;
}

function mayDiffer(state: State, version: number): boolean {
  return exists(state) ? !state.isExact || state.version !== version : version !== 0;
}

function refusalOf({ data, vector }: State, call: Call): string | undefined {
  if (call.kind === 'delete') return undefined;
  const creates = call.kind === 'put' || call.kind === 'append' || call.kind === 'createVector';
  if (!data && !vector) return creates ? undefined : 'NOT_FOUND';
  if (call.kind === 'stat' || call.kind === 'refresh' || call.kind === 'setAttributes') return undefined;
  const isForVectors = call.kind === 'add' || call.kind.endsWith('Vector');
  if (isForVectors !== Boolean(vector)) return 'INVALID_ARGUMENT';
  if (call.kind === 'createVector' && call.ifVersion === undefined) return 'CONFLICT';
  if (call.kind === 'add' && vector?.closed) return 'CONFLICT';
  const reach = ('offset' in call ? (call.offset ?? 0) : 0) + (call.kind === 'update' ? call.data.length : 0);
  return reach > (data?.length ?? 0) ? 'INVALID_ARGUMENT' : undefined;
}

/** Undefined if the call leaves the object and its version as they are. */
function contentAfter(state: State, call: Call): Content | undefined {
  const { data, vector, label, computed } = state;
  if (call.kind === 'put') return { data: call.data, label: call.label, computed: call.label };
  if (call.kind === 'setAttributes') return { data, vector, label: call.label, computed };
  if (call.kind === 'refresh') return { data, vector, label, computed };
  const bytes = bytesAfter(state, call);
  return bytes && exists(bytes) && call.kind !== 'createVector' ? { ...bytes, label } : bytes;
}

function bytesAfter(state: State, call: Call): Content | undefined {
  const { data = new Uint8Array(), vector } = state;
  switch (call.kind) {
    case 'append':
      return { data: Buffer.concat([data, call.data]) };
    case 'write': {
      const tail = data.subarray(call.offset + call.data.length);
      return { data: Buffer.concat([data.subarray(0, call.offset), call.data, tail]) };
    }
    case 'update': {
      const sum = Uint8Array.from(data);
      for (let at = 0; at < call.data.length; at++) sum[call.offset + at] ^= call.data[at];
      return { data: sum };
    }
    case 'delete':
      return exists(state) ? {} : undefined;
    case 'createVector':
      return { vector: { sum: Array(call.length).fill(0), contributions: 0, closed: false } };
    case 'add': {
      const { sum, contributions } = vector as Vector;
      const added = sum.map((value, at) => value + call.values[at]);
      return { vector: { sum: added, contributions: contributions + 1, closed: false } };
    }
    case 'closeVector':
      return vector?.closed ? undefined : { vector: { ...(vector as Vector), closed: true } };
    default:
      return undefined;
  }
}

function shows({ data, vector, label, computed }: Content, call: Call, answer: Answer): boolean {
  if (answer.attributes && answer.attributes.label !== label) return false;
  if (answer.computed && answer.computed.label !== computed) return false;
  if (data && answer.size !== undefined && answer.size !== data.length) return false;
  if (answer.contributions !== undefined && answer.contributions !== vector?.contributions) return false;
  if (call.kind === 'getVector') return Array.from(answer.values ?? []).join() === vector?.sum.join();
  if (call.kind !== 'get') return true;
  const { offset = 0, length = Number.POSITIVE_INFINITY } = call;
  return Boolean(data && answer.data && !Buffer.compare(answer.data, data.subarray(offset, offset + length)));
}

const digests = new WeakMap<Uint8Array, string>();

export function digestOf(data: Uint8Array): string {
  const digest = digests.get(data) ?? createHash('sha1').update(data).digest('hex');
  digests.set(data, digest);
  return digest;
}

export function fingerprint(states: States): string {
  return Object.entries(states)
    .map(
      ([key, { data, vector, label, computed, version, isExact }]) =>
        `${key} ${label} ${computed} ${version}${isExact ? '=' : '+'}${data ? digestOf(data) : JSON.stringify(vector)}`,
    )
    .sort()
    .join();
}
