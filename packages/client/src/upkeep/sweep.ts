// Repair, scrub and refresh each sweep over many objects. An object that fails is noted in the report, and the sweep goes
// on. It stops only for a cause that would fail every object. It keeps no state, so it can simply be run again.
import {
  type Address,
  type History,
  hasCode,
  isUsersAddress,
  KIB,
  quorumOf,
  RdcdsError,
} from '@rdcds/protocol';
import type { MaintenanceOptions } from '../api/options.js';
import type { Failure } from '../api/results.js';
import { forEachConcurrently } from '../calls/concurrency.js';
import type { Ids } from '../calls/ids.js';
import { retry } from '../calls/retry.js';
import { Task } from '../calls/task.js';
import type { Cluster } from '../connecting/cluster.js';
import { WrongGroup } from '../connecting/faults.js';
import type { ShareContext } from '../shares/context.js';

/** Small objects go in large batches, which share requests and syncs. Any other takes the places of this many. */
const SMALL_OBJECTS_IN_FLIGHT = 96;
const WEIGHT_OF_LARGE = 6;
const SMALL_BYTES = 64 * KIB;

export interface SweepOptions extends MaintenanceOptions {
  /** Once this is true, the sweep begins no further object. */
  shouldYield?(): boolean;
}

/** With a `node`, which is counted from 0, a failure names it. */
type Item = Address & { size?: number | undefined; node?: number };

export class Sweep {
  readonly task: Task;
  readonly failed: Failure[] = [];
  totalObjects: number | undefined;
  /** How many of the users' objects it has visited. */
  objects = 0;
  /** It has stopped before the last item, because `shouldYield` said so. */
  hasYielded = false;
  /** All items up to this one have been visited, so a later sweep can go on from it. `objects` counts those. */
  passed: { last: Address; objects: number } | undefined;
  private readonly cluster: Cluster;
  private readonly ids: Ids;
  private readonly unpassed: { item: Item; isDone: boolean }[] = [];
  private bytes = 0;

  constructor(
    { cluster, ids }: ShareContext,
    private readonly options: SweepOptions,
  ) {
    this.cluster = cluster;
    this.ids = ids;
    this.task = new Task(cluster.runtime, ids.next(), { signal: options.signal });
  }

  /** Visits each item with a task of its own. */
  each<T extends Item>(
    items: AsyncIterable<T> | Iterable<T>,
    visit: (item: T, task: Task) => Promise<void>,
  ): Promise<void> {
    return forEachConcurrently(
      this.untilYielding(items),
      SMALL_OBJECTS_IN_FLIGHT,
      async (item) => {
        const entry = { item, isDone: false };
        this.unpassed.push(entry);
        await this.visitOne(item, visit);
        entry.isDone = true;
        this.pass();
        if (isUsersAddress(item)) this.objects++;
        this.report();
      },
      ({ size = Number.POSITIVE_INFINITY }) => (size > SMALL_BYTES ? WEIGHT_OF_LARGE : 1),
    );
  }

  /** Notes that the task of one object has done this many more bytes. */
  advance(task: Task, bytes: number): void {
    task.progress(bytes);
    this.bytes += bytes;
    this.report();
  }

  private async *untilYielding<T>(items: AsyncIterable<T> | Iterable<T>): AsyncGenerator<T> {
    for await (const item of items) {
      this.hasYielded = this.options.shouldYield?.() ?? false;
      if (this.hasYielded) return;
      yield item;
    }
  }

  private async visitOne<T extends Item>(
    item: T,
    visit: (item: T, task: Task) => Promise<void>,
  ): Promise<void> {
    const task = new Task(this.task.runtime, this.ids.next(), {}, this.task);
    try {
      await task.complete(() => retry(task, () => visit(item, task)));
    } catch (error) {
      // The object is moving to or from another group, and its owner will look after it.
      if (error instanceof WrongGroup) return;
      if (!(error instanceof RdcdsError) || this.failsEveryObject(error)) throw error;
      this.cluster.checkOpen();
      this.task.check();
      const { node } = item;
      this.failed.push({
        ...subjectOf(item),
        ...(node !== undefined && { node: node + 1 }),
        message: error.message,
      });
    }
  }

  private pass(): void {
    for (let first = this.unpassed[0]; first?.isDone; first = this.unpassed[0]) {
      this.unpassed.shift();
      const objects = (this.passed?.objects ?? 0) + (isUsersAddress(first.item) ? 1 : 0);
      this.passed = { last: first.item, objects };
    }
  }

  private report(): void {
    this.options.onProgress?.({ objects: this.objects, bytes: this.bytes, totalObjects: this.totalObjects });
  }

  private failsEveryObject(error: unknown): boolean {
    const { shape, liveNodes } = this.cluster;
    const isOutage = liveNodes < Math.max(shape.readThreshold, quorumOf(shape));
    return hasCode(error, 'UNAUTHORIZED') || (isOutage && hasCode(error, 'UNAVAILABLE'));
  }
}

/** How a report names an object. Only users' objects are counted in a report, but the store's own can fail too. */
export function subjectOf({
  key,
  slot,
  history,
}: Address & { history?: History | undefined }): Pick<Failure, 'key' | 'system' | 'versionId'> {
  if (!slot) return { key };
  return slot[0] === 'version'
    ? { key, versionId: history?.isNull ? 'null' : String(slot[1]) }
    : { key, system: slot[0] };
}
