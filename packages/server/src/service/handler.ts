import {
  type Answer,
  type Call,
  NO_PAYLOAD,
  needsUpgrade,
  type Parcel,
  Refusal,
  type RouteName,
} from '@rdcds/protocol';
import type { Backups } from '../backups/backups.js';
import type { NodeContext } from '../context.js';
import type { Replica } from '../replication/replica.js';
import type { ShareStore } from '../shares/share-store.js';
import type { Grant } from './access.js';
import type { Credentials } from './credentials.js';
import type { ReadReports } from './read-reports.js';
import type { Readiness } from './readiness.js';

const APPLY_WAIT_MS = 1500;

export interface NodeComponents {
  context: NodeContext;
  replica: Replica;
  shares: ShareStore;
  readiness: Readiness;
  credentials: Credentials;
  readReports: ReadReports;
  backups: Backups | undefined;
}

export interface Caller {
  grant: Grant;
  /** Claims memory for an answer until the reply is sent, or throws `BUSY`. */
  reserve(bytes: number): void;
  reservedBytes(): number;
}

export type Handler<R extends RouteName> = (
  components: NodeComponents,
  caller: Caller,
  call: Call<R>,
  payload: Uint8Array,
) => Promise<Parcel<Answer<R>>>;

export function plain<T>(value: T): Parcel<T> {
  return { value, payload: NO_PAYLOAD };
}

/** Gives this node a moment to catch up with the log, and otherwise refuses the call as `BEHIND`. */
export function catchUp({ replica }: NodeComponents, isFarEnough: () => boolean): Promise<void> | undefined {
  const waiting = replica.waiters.until(isFarEnough, APPLY_WAIT_MS);
  if (waiting === true) return undefined;
  return waiting.then((isMet) => {
    if (!isMet) throw new Refusal('BEHIND', 'still catching up');
  });
}

/** Refuses the call unless the cluster is at `format`. If only this node's catalog lags, it waits for that. */
export async function requireFormat(components: NodeComponents, format: number): Promise<void> {
  const { context, replica } = components;
  await replica.barrier();
  if (context.store.format < format)
    throw new Refusal('FORBIDDEN', needsUpgrade(format, context.store.format), {
      format: context.store.format,
      neededFormat: format,
    });
  await catchUp(components, () => context.catalog.format >= format);
}
