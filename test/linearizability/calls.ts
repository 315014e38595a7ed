import type { Store } from '../../packages/client/src/store.js';

interface Conditions {
  ifVersion?: number;
  /** Calls with the same key and id are one change. */
  id?: string;
  secrecy?: number;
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
}

export interface Failure {
  /** Undefined if it is not an error of the SDK. */
  code: string | undefined;
  message: string;
  id?: string | undefined;
}

export type Result<A extends Answer = Answer> =
  { answer: A; error?: undefined } | { answer?: undefined; error: Failure };

export const isRead = ({ kind }: Call): boolean => kind === 'get' || kind === 'stat' || kind === 'getVector';

/** Makes the call. A refresh covers every key that `key` is a prefix of, so use keys that are no prefixes. */
export async function perform(store: Store, call: Call): Promise<Answer> {
  const { key, ifVersion, id, secrecy } = call;
  const options = { ifVersion, id, secrecy };
  switch (call.kind) {
    case 'put':
    case 'append':
      return store[call.kind](key, call.data, options);
    case 'write':
      return store.write(key, call.offset, call.data, options);
    case 'update':
      return store.update(key, call.data, { ...options, offset: call.offset });
    case 'get':
      return store.get(key, { offset: call.offset, length: call.length });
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
    case 'getVector':
      return store[call.kind](key);
    case 'refresh':
      return store.refresh({ prefix: key }).then(() => ({}));
  }
}
