import { CodingError, LANE_BYTES, type NodeSet, type Plan } from '@rdcds/coding';
import { RdcdsError } from '@rdcds/protocol';
import type { TransferOptions } from './options.js';
import type { Cost } from './results.js';

/** Makes up the ids of one client's calls and attempts. */
export class Ids {
  private serial = 0;

  constructor(private readonly nonce: string) {}

  /** Consecutive, so that the rows which nodes keep for them lie together. */
  next(): string {
    return `${this.nonce}-${(this.serial++).toString(36).padStart(6, '0')}`;
  }
}

/** One call of the SDK: its id in the nodes' logs, its cost, its progress and its abort signal. */
export class Task {
  readonly meter = { bytes: 0 };
  private optimalBytes = 0;
  private readonly dropouts = new Set<number>();
  private readonly wrong = new Set<number>();
  private doneBytes = 0;
  private ended = false;

  constructor(
    readonly id: string,
    private readonly options: TransferOptions,
  ) {}

  get cost(): Cost {
    const { meter, optimalBytes, dropouts, wrong } = this;
    return { bytes: meter.bytes, optimalBytes, dropouts: numbered(dropouts), wrong: numbered(wrong) };
  }

  /** Throws if the caller is no longer waiting, which stops the steps that are still running. */
  readonly check = (): void => {
    this.options.signal?.throwIfAborted();
    if (this.ended) throw new RdcdsError('UNAVAILABLE', 'The operation has ended.');
  };

  /** Adds a transfer that was not in vain to the optimum, and its dropouts to the cost. */
  book(plan: Plan, stripes: number, dropouts: NodeSet): void {
    this.optimalBytes += plan.symbols * stripes * LANE_BYTES;
    for (const node of dropouts) this.dropouts.add(node);
  }

  /** Only for nodes whose answers are proven wrong. */
  blame(nodes: Iterable<number>): void {
    for (const node of nodes) this.wrong.add(node);
  }

  progress(bytes: number, totalBytes: number | undefined): void {
    this.doneBytes += bytes;
    if (!this.ended) this.options.onProgress?.({ bytes: this.doneBytes, totalBytes });
  }

  /** What was moved so far was in vain. It stays in the cost, but not in the optimum. */
  restart(): void {
    this.optimalBytes = 0;
    this.doneBytes = 0;
    this.dropouts.clear();
  }

  /** Settles as `work` does, or at once when the signal aborts. */
  async run<T>(work: () => Promise<T>): Promise<T> {
    const { signal } = this.options;
    this.check();
    if (!signal) return work();
    return new Promise((resolve, reject) => {
      const onAbort = (): void => reject(signal.reason);
      signal.addEventListener('abort', onAbort, { once: true });
      work()
        .then(resolve, reject)
        .finally(() => signal.removeEventListener('abort', onAbort));
    });
  }

  end(): void {
    this.ended = true;
  }

  /** Runs the whole call. */
  complete<T>(work: () => Promise<T>): Promise<T> {
    return this.run(work).finally(() => this.end());
  }
}

function numbered(nodes: NodeSet): number[] {
  return Array.from(nodes, (node) => node + 1).sort((a, b) => a - b);
}

/** Runs a check of the coding package, whose refusals are then the caller's bad arguments. */
export function asArgumentCheck<T>(subject: string, check: () => T): T {
  try {
    return check();
  } catch (error) {
    if (!(error instanceof CodingError)) throw error;
    throw new RdcdsError('INVALID_ARGUMENT', `Invalid ${subject}: ${error.message.replace(/\.$/, '')}.`);
  }
}
