// Repair, scrub and refresh each sweep over many objects. An object that fails is noted in the report, and the sweep goes
// on. It stops only for a cause that would fail every object. It keeps no state, so it can simply be run again.
import { type Address, type History, hasCode, isUsersAddress, quorumOf, RdcdsError } from '@rdcds/protocol';
import type { MaintenanceOptions } from '../api/options.js';
import type { Failure } from '../api/results.js';
import { forEachConcurrently } from '../calls/concurrency.js';
import { retry } from '../calls/retry.js';
import { Task } from '../calls/task.js';
import type { Cluster } from '../connecting/cluster.js';
import { WrongGroup } from '../connecting/faults.js';
import type { ShareContext } from '../shares/context.js';

const OBJECTS_IN_FLIGHT = 16;

export class Sweep {
  readonly task: Task;
  readonly failed: Failure[] = [];
  totalObjects: number | undefined;
  private readonly cluster: Cluster;
  private objects = 0;
  private bytes = 0;

  constructor(
    { cluster, ids }: ShareContext,
    private readonly options: MaintenanceOptions,
  ) {
    this.cluster = cluster;
    this.task = new Task(cluster.runtime, ids.next(), { signal: options.signal });
  }

  /** Visits each item with a task of its own. If `node` is given, the failures name it. */
  async each<T extends Address>(
    items: AsyncIterable<T>,
    visit: (item: T, task: Task) => Promise<void>,
    node?: number,
  ): Promise<void> {
    const { runtime, id } = this.task;
    await forEachConcurrently(items, OBJECTS_IN_FLIGHT, async (item) => {
      const task = new Task(runtime, id, {}, this.task);
      try {
        await task.complete(() => retry(task, () => visit(item, task)));
      } catch (error) {
        // The object is moving to or from another group, and its owner will look after it.
        if (error instanceof WrongGroup) return;
        if (!(error instanceof RdcdsError) || this.failsEveryObject(error)) throw error;
        this.cluster.checkOpen();
        this.task.check();
        this.failed.push({
          ...subjectOf(item),
          ...(node !== undefined && { node: node + 1 }),
          message: error.message,
        });
      }
      if (isUsersAddress(item)) this.objects++;
      this.report();
    });
  }

  /** Notes that the task of one object has done this many more bytes. */
  advance(task: Task, bytes: number): void {
    task.progress(bytes);
    this.bytes += bytes;
    this.report();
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
