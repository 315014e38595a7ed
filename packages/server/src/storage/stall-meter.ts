import type { Runtime } from '@rdcds/platform';
import type { Disk } from './disk.js';

/** Times the work that a disk has in hand, so that a hang shows whichever file it strikes. */
export class StallMeter {
  /** In the order of their starts. */
  private readonly running = new Set<{ startedMs: number }>();

  constructor(private readonly runtime: Runtime) {}

  /** The age of the oldest piece of work. */
  get stalledMs(): number {
    const [oldest] = this.running;
    return oldest ? this.runtime.now() - oldest.startedMs : 0;
  }

  async time(work: Promise<void>): Promise<void> {
    const entry = { startedMs: this.runtime.now() };
    this.running.add(entry);
    try {
      await work;
    } finally {
      this.running.delete(entry);
    }
  }

  /** The journal is left out: the row store times each flush, with all its tries. */
  watch(disk: Disk): Disk {
    const { engine, files } = disk;
    return {
      ...disk,
      engine: { ...engine, write: (batch) => this.time(engine.write(batch)) },
      files: {
        write: (id, bytes) => this.time(files.write(id, bytes)),
        read: (id, ranges) => this.time(files.read(id, ranges)),
        // Not timed, as a thousand of them may rightly take long.
        remove: (ids) => files.remove(ids),
        listFrom: (firstId) => files.listFrom(firstId),
        freeBytes: () => files.freeBytes(),
      },
    };
  }
}
