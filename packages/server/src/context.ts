import type { Shape } from '@rdcds/coding/shares';
import type { BufferPool, Runtime } from '@rdcds/platform';
import type { Layout } from '@rdcds/protocol';
import type { Catalog } from './catalog/catalog.js';
import type { RowStore } from './storage/row-store.js';
import type { StallMeter } from './storage/stall-meter.js';

type LogMethod = (fields: object, message: string) => void;

/** The part of pino that a node uses. */
export interface Log {
  debug: LogMethod;
  info: LogMethod;
  warn: LogMethod;
  error: LogMethod;
}

/** What all components of one node share. */
export interface NodeContext {
  readonly cluster: string;
  /** Counted from 0. */
  readonly node: number;
  readonly shape: Shape;
  readonly layout: Layout;
  readonly runtime: Runtime;
  readonly store: RowStore;
  readonly stallMeter: StallMeter;
  readonly pool: BufferPool;
  readonly log: Log;
  /** A snapshot replaces the catalog, so read this field again after every `await`. */
  readonly catalog: Catalog;
  /** Whether the disk has hung, or refused writes, for longer than heavy load would explain. */
  readonly isDiskStalled: boolean;
  readonly stopped: boolean;
  /** Whether another node is connected, and has said that it knows this format. */
  peerKnows(node: number, format: number): boolean;
  /** Runs a step that no call waits for. If it throws, the node's state is in doubt and it stops. */
  guard(action: () => void): void;
  /** Like `guard`, for asynchronous work. */
  background(work: () => Promise<void>): void;
}

/** Lets waiting requests run between the steps of a long job. */
export function yieldToRequests({ runtime }: NodeContext): Promise<void> {
  return new Promise((resolve) => runtime.defer(resolve));
}
