import type { Shape } from '@rdcds/coding/shares';
import type { BufferPool, Layout, Runtime } from '@rdcds/protocol';
import type { Catalog } from './catalog/catalog.js';
import type { Store } from './storage/store.js';

type LogMethod = (fields: object, message: string) => void;

/** The part of pino that a node uses. */
export interface Log {
  debug: LogMethod;
  info: LogMethod;
  warn: LogMethod;
  error: LogMethod;
}

/** What every part of one node shares. */
export interface NodeContext {
  /** Counted from 0. */
  readonly node: number;
  readonly shape: Shape;
  readonly layout: Layout;
  readonly runtime: Runtime;
  readonly store: Store;
  readonly pool: BufferPool;
  readonly log: Log;
  /** Do not keep it: a snapshot replaces it. */
  readonly catalog: Catalog;
  readonly stopped: boolean;
  /** Runs work that nobody waits for. If it throws, the node's state is in doubt and it stops. */
  background(work: () => Promise<void>): void;
}

/** Lets waiting requests in between the pages of a long job. */
export function breathe({ runtime }: NodeContext): Promise<void> {
  return new Promise((resolve) => runtime.defer(resolve));
}
