import { LANE_BYTES, type NodeSet, type Plan } from '@rdcds/coding';
import { type Runtime, unlessAborted } from '@rdcds/platform';
import { RdcdsError } from '@rdcds/protocol';
import type { TransferOptions } from '../api/options.js';
import type { Cost } from '../api/results.js';
import { Deadline } from './deadline.js';

/** How long a call goes on starting over while it gets no further. */
const CALL_LIMIT_MS = 30_000;
/**
 * Only the first few tries that make progress reset the deadline. A long transfer can then start over, while one that
 * makes progress in every try and always loses the race to commit still ends.
 */
const TRIES_THAT_RESET_DEADLINE = 3;

/** Throws once the caller no longer wants the result. */
export type Check = () => void;

/** Counts the share bytes that really move, by the node's number from 1. */
export type Meter = Cost['bytesByNode'];

/** One call of the SDK, over all its tries: its id in the nodes' logs, its deadline, cost, progress and abort signal. */
export class Task {
  readonly deadline: Deadline;
  readonly meter: Meter = {};
  /** The number of the current try, from 1. */
  tries = 1;
  /** False once any bytes have been decoded without a check. */
  isVerified = true;
  /** The lowest secrecy of any shares that have left this client, even if they were never committed. */
  lowestSecrecySent = Number.POSITIVE_INFINITY;
  /** The object's bytes that the current try has moved. */
  doneBytes = 0;
  private wastedTransfers = 0;
  private hasMismatch = false;
  private optimalBytes = 0;
  private readonly dropouts = new Set<number>();
  private readonly slow = new Set<number>();
  private readonly wrong = new Set<number>();
  private hasEnded = false;

  /** A repair has one task for each object, whose `parent` is the task of the whole repair. */
  constructor(
    readonly runtime: Runtime,
    readonly id: string,
    private readonly options: TransferOptions,
    private readonly parent?: Task,
  ) {
    this.deadline = new Deadline(runtime, CALL_LIMIT_MS);
  }

  /** Set if the caller has named one. */
  get window(): number | undefined {
    return this.options.window;
  }

  /** It is for one object of a repair or scrub, and not for a user. */
  get isUpkeep(): boolean {
    return this.parent !== undefined;
  }

  get cost(): Cost {
    const { meter, optimalBytes, dropouts, slow, wrong } = this;
    const bytes = Object.values(meter).reduce((sum, one) => sum + one, 0);
    return {
      bytes,
      bytesByNode: { ...meter },
      optimalBytes,
      dropouts: numbered(dropouts),
      slow: numbered(slow),
      wrong: numbered(wrong),
    };
  }

  /** Some node has lied to this task or to another of the same parent, though it may not be known which node. */
  get hasSeenMismatch(): boolean {
    return (this.parent ?? this).hasMismatch;
  }

  /** Throws if the caller is no longer waiting. Steps that are still running call it, and so come to a stop. */
  readonly check: Check = () => {
    this.options.signal?.throwIfAborted();
    this.parent?.check();
    if (this.hasEnded) throw new RdcdsError('UNAVAILABLE', 'The operation has ended.');
  };

  /** Notes a segment's transfer that succeeded. Those of `leftOut` that are not `unusable` were left out for being slow. */
  noteTransfer(plan: Plan, stripes: number, leftOut: NodeSet, unusable: NodeSet): void {
    this.optimalBytes += plan.symbols * stripes * LANE_BYTES;
    for (const node of leftOut) {
      this.dropouts.add(node);
      if (!unusable.has(node)) this.slow.add(node);
    }
  }

  noteMismatch(): void {
    (this.parent ?? this).hasMismatch = true;
  }

  /** Notes nodes whose answers are proven wrong. */
  blame(nodes: readonly number[]): void {
    for (const node of nodes) this.wrong.add(node);
    if (nodes.length > 0) this.noteMismatch();
  }

  progress(bytes: number, totalBytes?: number): void {
    this.doneBytes += bytes;
    if (this.wastedTransfers < TRIES_THAT_RESET_DEADLINE) this.deadline.reset();
    if (!this.hasEnded) this.options.onProgress?.({ bytes: this.doneBytes, totalBytes });
  }

  /** Begins the next try. The bytes that the last one moved stay in the cost, but no longer count as needed. */
  startOver(): void {
    this.check();
    this.tries++;
    if (this.doneBytes > 0) this.wastedTransfers++;
    this.isVerified = true;
    this.optimalBytes = 0;
    this.doneBytes = 0;
    this.dropouts.clear();
    this.slow.clear();
  }

  /** Settles as `work` does, or at once when the signal aborts. */
  async run<T>(work: () => Promise<T>): Promise<T> {
    const { signal } = this.options;
    this.check();
    return signal ? unlessAborted(signal, work()) : work();
  }

  /** Like `run`, and then ends the task. */
  complete<T>(work: () => Promise<T>): Promise<T> {
    return this.run(work).finally(() => this.end());
  }

  end(): void {
    this.hasEnded = true;
  }
}

/** The code counts nodes from 0, and users count them from 1. */
function numbered(nodes: NodeSet): number[] {
  return Array.from(nodes, (node) => node + 1).sort((a, b) => a - b);
}
