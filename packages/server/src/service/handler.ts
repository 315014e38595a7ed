import { type Answer, type Call, NO_PAYLOAD, type Parcel, Refusal, type RouteName } from '@rdcds/protocol';
import type { NodeContext } from '../context.js';
import type { Replica } from '../replication/replica.js';
import type { ShareStore } from '../shares/share-store.js';
import type { Grant } from './access.js';
import type { Fitness } from './fitness.js';

const APPLY_WAIT_MS = 1500;

export interface Parts {
  context: NodeContext;
  replica: Replica;
  shares: ShareStore;
  fitness: Fitness;
}

export interface Caller {
  grant: Grant;
  /** Claims memory for an answer until the reply is sent, or throws `BUSY`. */
  reserve(bytes: number): void;
  reservedBytes(): number;
}

export interface Speaker extends Caller {
  /** The newest that the client knows. It is told nothing of a later one. */
  format: number;
}

export type Handler<R extends RouteName> = (
  parts: Parts,
  caller: Speaker,
  call: Call<R>,
  payload: Uint8Array,
) => Promise<Parcel<Answer<R>>>;

export function plain<T>(value: T): Parcel<T> {
  return { value, payload: NO_PAYLOAD };
}

/** Gives a node that lags a moment to catch up, before the client goes on without it. */
export function catchUp({ replica }: Parts, isFarEnough: () => boolean): Promise<void> | undefined {
  const waiting = replica.waiters.until(isFarEnough, APPLY_WAIT_MS);
  if (waiting === true) return undefined;
  return waiting.then((isMet) => {
    if (!isMet) throw new Refusal('BEHIND', 'still catching up');
  });
}
