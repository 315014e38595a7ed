// Carries requests to nodes, each with the token for that node alone. A transport never retries and never
// times out, and calls a request unsent only if no byte of it left. A simulator supplies its own.

import type { Cancel } from '@rdcds/platform';
import { MIB, type RouteName } from '@rdcds/protocol';

export const MAX_REPLY_BYTES = 64 * MIB;

/** Exactly one of `onResponse` and `onError` is called, never during `send`, unless cancelled. */
export interface ExchangeListener {
  /** Something came from the node. */
  onProgress(): void;
  onResponse(status: number, body: Buffer): void;
  /** The arguments are those of a `NodeDown`. `cause` is a few words, such as "connection refused". */
  onError(cause: string, unsent: boolean, remedy?: string): void;
}

export interface Transport {
  /**
   * By the time of `onResponse`, no socket reads the memory of `body` any more, even if the node answered before it
   * had all of it. The caller then reuses that memory for the shares of other nodes.
   */
  send(node: number, route: RouteName, body: readonly Uint8Array[], listener: ExchangeListener): Cancel;
  /** `listener` is told when a node hangs up, which is often the first sign that it died. */
  onHangUp(listener: (node: number) => void): void;
  /** Drops the connections to a node, which may be dead without knowing it. */
  reset(node: number): void;
  close(): Promise<void>;
}
