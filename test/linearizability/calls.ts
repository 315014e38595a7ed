import type { Store } from '../../packages/client/src/api/store.js';

interface Conditions {
  ifVersion?: number;
  /** Calls with the same key and id are one change. */
  id?: string;
  secrecy?: number;
  /** Stands for the attributes, and in a new object for the computed ones too. */
  label?: string;
  compact?: boolean;
  verify?: number;
}

/** One call of the SDK, as data. */
export type Call = { key: string } & Conditions &
  (
    | { kind: 'put' | 'append'; data: Uint8Array }
    | { kind: 'write' | 'update'; offset: number; data: Uint8Array }
    | { kind: 'get'; offset?: number; length?: number }
    | { kind: 'createVector'; length: number; limit: number }
    /** `key` is the new key. */
    | { kind: 'rename'; source: string; ifSourceVersion?: number }
    | { kind: 'complete'; uploadId: string; parts: { number: number; version: number }[]; data: Uint8Array }
    | { kind: 'setAttributes' }
    /** `key` is the bucket's name, which must be no object's key, nor have any. */
    | { kind: 'createBucket' | 'setBucketAttributes' | 'deleteBucket' | 'statBucket' }
    | { kind: 'add'; values: number[] }
    | { kind: 'delete' | 'stat' | 'getVector' | 'closeVector' | 'refresh' }
  );

/** The fields of the SDK's results that say something about the object. */
export interface Answer {
  version?: number;
  size?: number;
  data?: Uint8Array;
  deleted?: boolean;
  values?: ArrayLike<number>;
  contributions?: number;
  attributes?: { label?: string };
  computed?: { label?: string };
}

export interface Failure {
  /** Undefined if it is not an error of the SDK. */
  code: string | undefined;
  message: string;
  id?: string | undefined;
}

export type Result<A extends Answer = Answer> =
  { answer: A; error?: undefined } | { answer?: undefined; error: Failure };

export const isRead = ({ kind }: Call): boolean => ['get', 'stat', 'getVector', 'statBucket'].includes(kind);

/** Makes the call. A refresh covers every key that `key` is a prefix of, so use keys that are no prefixes. */
export async function perform(store: Store, call: Call): Promise<Answer> {
  const { key, ifVersion, id, secrecy, compact, verify } = call;
  const options = { ifVersion, id, secrecy };
  const attributes = call.label === undefined ? undefined : { label: call.label };
  // Left out unless used, since a released client refuses options that it does not know.
  const labelled = attributes ? { ...options, attributes, computed: attributes } : options;
  const verified = verify === undefined ? {} : { verify };
  switch (call.kind) {
    case 'put':
      return store.put(key, call.data, compact === undefined ? labelled : { ...labelled, compact });
    case 'complete':
      return store.completeUpload(key, call.uploadId, call.parts, labelled);
    case 'setAttributes':
    case 'setBucketAttributes':
      return store[call.kind](key, attributes ?? {}, options);
    case 'createBucket':
      return store.createBucket(key, { id, secrecy, attributes });
    case 'deleteBucket':
      return store.deleteBucket(key, { id, secrecy });
    case 'statBucket':
      return store.statBucket(key);
    case 'append':
      return store.append(key, call.data, options);
    case 'write':
      return store.write(key, call.offset, call.data, options);
    case 'update':
      return store.update(key, call.data, { ...options, offset: call.offset });
    case 'get':
      return store.get(key, { offset: call.offset, length: call.length, ...verified });
    case 'createVector':
      return store.createVector(key, { ...options, length: call.length, limit: call.limit });
    case 'add':
      return store.add(key, call.values, options);
    case 'delete':
      return store.delete(key, options);
    case 'rename':
      return store.rename(call.source, key, { ...options, ifSourceVersion: call.ifSourceVersion });
    case 'closeVector':
      // Its result is that of a later `stat`.
      return store.closeVector(key, options).then(() => ({}));
    case 'stat':
      return store.stat(key);
    case 'getVector':
      return store.getVector(key, verified);
    case 'refresh':
      return store.refresh({ prefix: key }).then(() => ({}));
  }
}
