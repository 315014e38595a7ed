import { Codec, type CodecOptions, type FieldName, type Shape } from '@rdcds/coding';
import {
  type BufferPool,
  type Cancel,
  type Command,
  type Layout,
  type Runtime,
  within,
} from '@rdcds/protocol';
import pLimit from 'p-limit';
import { Cluster } from './cluster/cluster.js';
import { Lookups } from './cluster/lookups.js';
import { askCatalog } from './cluster/quorum.js';
import { Refusers } from './cluster/roster.js';
import { Pacing } from './pacing.js';
import type { Transport } from './transport/transport.js';

const SEGMENTS_IN_FLIGHT = 16;
const FORGET_BATCH = 256;
const FAREWELL_MS = 500;

export interface SessionOptions {
  shape: Shape;
  layout: Layout;
  epochMs: number;
  minSecrecy: number;
  urls: readonly string[];
  runtime: Runtime;
  transport: Transport;
  pool: BufferPool;
  codec?: CodecOptions;
}

/** What all operations of one client share. */
export class Session {
  readonly shape: Shape;
  readonly layout: Layout;
  readonly epochMs: number;
  readonly minSecrecy: number;
  readonly urls: readonly string[];
  readonly runtime: Runtime;
  readonly pool: BufferPool;
  readonly cluster: Cluster;
  readonly pacing: Pacing;
  readonly refusers = { stage: new Refusers(), read: new Refusers() };
  readonly lookups = new Lookups(this);
  isClosed = false;
  lastReadWasLarge = false;
  private readonly segmentSlots = pLimit(SEGMENTS_IN_FLIGHT);
  private readonly codecs = new Map<FieldName, Codec>();
  private readonly turns = new Map<string, Promise<unknown>>();
  private readonly errands = new Set<Promise<unknown>>();
  private readonly nonce: string;
  private serial = 0;
  private settled: [key: string, id: string][] = [];
  private cancelForget: Cancel | undefined;

  constructor(private readonly options: SessionOptions) {
    ({
      shape: this.shape,
      layout: this.layout,
      epochMs: this.epochMs,
      minSecrecy: this.minSecrecy,
    } = options);
    ({ urls: this.urls, runtime: this.runtime, pool: this.pool } = options);
    this.cluster = new Cluster(options.shape.nodes, options);
    this.pacing = new Pacing(options.runtime);
    this.nonce = options.runtime.nonce();
  }

  /** Consecutive, so that the rows which nodes keep for them lie together. */
  newId(): string {
    return `${this.nonce}-${(this.serial++).toString(36).padStart(6, '0')}`;
  }

  codec(field: FieldName): Codec {
    const codec = this.codecs.get(field) ?? new Codec(this.shape, field, this.options.codec);
    this.codecs.set(field, codec);
    return codec;
  }

  /** Bounds the memory of large transfers, however many operations run. Small ones do not wait. */
  withSegmentSlot<T>(stripes: number, work: () => Promise<T>): Promise<T> {
    return stripes * SEGMENTS_IN_FLIGHT > this.layout.segmentStripes ? this.segmentSlots(work) : work();
  }

  /** Runs this client's conditional changes to one key in order, or they would only defeat each other. */
  inTurn<T>(key: string, work: () => Promise<T>): Promise<T> {
    const result = this.turns.get(key)?.then(work) ?? work();
    const turn: Promise<unknown> = result
      .catch(() => undefined)
      .then(() => this.turns.get(key) === turn && this.turns.delete(key));
    this.turns.set(key, turn);
    return result;
  }

  /** Sends a command that only saves time or space, so that nobody waits for it or minds its loss. */
  tell(command: Command): void {
    if (this.isClosed) return;
    const weightBytes = command.type === 'forget' ? command.changes.length * 1024 : 0;
    const errand: Promise<unknown> = askCatalog(this, 'submit', command, { weightBytes })
      .catch(() => undefined)
      .then(() => this.errands.delete(errand));
    this.errands.add(errand);
  }

  /** A generated id whose outcome is known can never be repeated, so the catalog need not keep it a day. */
  forget(key: string, id: string): void {
    if (this.settled.push([key, id]) >= FORGET_BATCH) this.sendSettled();
    else this.cancelForget ??= this.runtime.after(this.epochMs, () => this.sendSettled(), true);
  }

  async close(): Promise<void> {
    this.sendSettled();
    this.isClosed = true;
    if (this.errands.size > 0) await within(this.runtime, FAREWELL_MS, Promise.all(this.errands));
    await this.cluster.close();
  }

  private sendSettled(): void {
    this.cancelForget?.();
    this.cancelForget = undefined;
    if (this.settled.length > 0) this.tell({ type: 'forget', changes: this.settled.splice(0) });
  }
}
