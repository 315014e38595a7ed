// Repair, scrub and refresh each walk over many objects. An object that fails is noted in the report, and the
// walk goes on. It stops only for what would fail every object alike. It keeps no state, so it can be run
// again.
import { type Address, messageOf, quorumOf, RdcdsError } from '@rdcds/protocol';
import type { Cluster } from '../cluster/cluster.js';
import { Elsewhere } from '../cluster/faults.js';
import { forEachConcurrently } from '../concurrency.js';
import type { MaintenanceOptions } from '../options.js';
import { VersionGone } from '../reads/share-source.js';
import type { Failure } from '../results.js';
import { Task } from '../task.js';

const OBJECTS_IN_FLIGHT = 16;
const TRIES = 4;

export class Survey {
  readonly task: Task;
  readonly failed: Failure[] = [];
  totalObjects: number | undefined;
  private objects = 0;
  private bytes = 0;

  constructor(
    private readonly cluster: Cluster,
    id: string,
    private readonly options: MaintenanceOptions,
  ) {
    this.task = new Task(id, { signal: options.signal });
  }

  /** `visit` starts over if its version is gone. `tries` counts from 1. */
  async each<T extends Address>(
    items: AsyncIterable<T>,
    visit: (item: T, tries: number) => Promise<void>,
    node?: number,
  ): Promise<void> {
    await forEachConcurrently(items, OBJECTS_IN_FLIGHT, async (item) => {
      for (let tries = 1; ; tries++) {
        this.task.check();
        try {
          await visit(item, tries);
          break;
        } catch (error) {
          // What is on its way in or out is its owner's to look after.
          if (error instanceof Elsewhere) return;
          if (error instanceof VersionGone && tries < TRIES) continue;
          if (!(error instanceof RdcdsError) || error.code === 'UNAUTHORIZED') throw error;
          this.cluster.checkOpen();
          if (error.code === 'UNAVAILABLE' && this.isOutage) throw error;
          this.failed.push({
            ...subjectOf(item),
            ...(node !== undefined && { node: node + 1 }),
            message: messageOf(error),
          });
          break;
        }
      }
      if (!item.slot) this.objects++;
      this.advance(0);
    });
  }

  /** Too few nodes are up for any object, so going on would only list them all as failed. */
  private get isOutage(): boolean {
    const { shape, suspects } = this.cluster;
    return shape.nodes - suspects.size < Math.max(shape.readThreshold, quorumOf(shape));
  }

  advance(bytes: number): void {
    this.bytes += bytes;
    this.options.onProgress?.({ objects: this.objects, bytes: this.bytes, totalObjects: this.totalObjects });
  }
}

/** How a report names an object. Its counts are of the users' objects alone. */
export function subjectOf({ key, slot }: Address): Pick<Failure, 'key' | 'system'> {
  return slot ? { key, system: slot[0] } : { key };
}
