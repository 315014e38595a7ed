import { Codec, type FieldName, type Shape } from '@rdcds/coding';
import { type BufferPool, type Runtime, within } from '@rdcds/platform';
import { byteLengthOf, type Layout, MIB } from '@rdcds/protocol';
import pLimit from 'p-limit';
import { FAR_WINDOW } from '../calls/concurrency.js';

const SEGMENTS_IN_FLIGHT = FAR_WINDOW;
/** How much is coded in one turn of the event loop: enough to fill one request to each node. */
const BYTES_PER_TURN = 4 * MIB;
/** If a stream gives nothing for this long, the pieces that are held back are sent without more. */
const BURST_LIMIT_MS = 100;

/** The two pools are separate, so that no mistake in reusing a buffer can send the user's own bytes to a node. */
export interface Pools {
  /** For the user's bytes. */
  plain: BufferPool;
  /** For what goes to nodes or comes from them. */
  wire: BufferPool;
}

/** Runs the transfer of some stripes, at a time of its own choosing. */
export type Gate = <T>(stripes: number, work: () => Promise<T>) => Promise<T>;

/** A transfer of only a few stripes takes too little memory to wait for a slot. */
export function isWorthHoldingBack({ segmentStripes }: Layout, stripes: number): boolean {
  return stripes * SEGMENTS_IN_FLIGHT > segmentStripes;
}

/** The codecs of one client, and the memory and processor time that all of its transfers share. */
export class Coder {
  private readonly codecs = new Map<FieldName, Codec>();
  private readonly segmentSlots = pLimit(SEGMENTS_IN_FLIGHT);
  private turnBytes = 0;
  private turnEnd: Promise<void> | undefined;

  constructor(
    private readonly shape: Shape,
    readonly layout: Layout,
    readonly pools: Pools,
    private readonly runtime: Runtime,
    private readonly gate?: Gate,
  ) {}

  /** A coder with the same codecs, whose transfers take each segment through `gate`. */
  behind(gate: Gate): Coder {
    const gated = new Coder(this.shape, this.layout, this.pools, this.runtime, gate);
    gated.codec = (field) => this.codec(field);
    return gated;
  }

  codec(field: FieldName): Codec {
    const codec = this.codecs.get(field) ?? new Codec(this.shape, field);
    this.codecs.set(field, codec);
    return codec;
  }

  /** Bounds the memory of large transfers, however many operations run. Small ones do not wait. */
  withSegmentSlot<T>(stripes: number, work: () => Promise<T>): Promise<T> {
    const { gate } = this;
    const gated = gate ? (): Promise<T> => gate(stripes, work) : work;
    return isWorthHoldingBack(this.layout, stripes) ? this.segmentSlots(gated) : gated();
  }

  /**
   * Holds back a stream's pieces until they amount to `BYTES_PER_TURN`. Sent one by one, each would cost every node a request and
   * two syncs.
   */
  async *inBursts<T extends { message: Uint8Array }>(pieces: AsyncIterable<T>): AsyncGenerator<T> {
    const iterator = pieces[Symbol.asyncIterator]();
    const held: T[] = [];
    for (;;) {
      const next = iterator.next();
      if (held.length > 0 && !(await within(this.runtime, BURST_LIMIT_MS, next))) yield* held.splice(0);
      const { done, value } = await next;
      if (done) return yield* held;
      held.push(value);
      if (byteLengthOf(held.map(({ message }) => message)) >= BYTES_PER_TURN) yield* held.splice(0);
    }
  }

  /**
   * Resolves when it is time to code `bytes` more. Coding is spread over turns of the event loop, so that
   * shares leave, and the nodes have work, while the rest is still being coded. A key joins the turn of the data before it,
   * or it would cost every node a request and a sync of its own.
   */
  async pace(bytes: number, isKey = false): Promise<void> {
    while (!isKey && this.turnBytes >= BYTES_PER_TURN) await this.turnEnd;
    this.turnBytes += bytes;
    this.turnEnd ??= new Promise((resolve) => {
      // Channels defer their sending once. Deferring twice lets this turn's shares leave first.
      this.runtime.defer(() =>
        this.runtime.defer(() => {
          this.turnBytes = 0;
          this.turnEnd = undefined;
          resolve();
        }),
      );
    });
  }
}
