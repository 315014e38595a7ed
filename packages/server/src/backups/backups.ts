// A backup is one entry in the log. On applying it, each node copies its state as it is at that entry, so the copies of all
// nodes fit together. The node goes on serving meanwhile, and frees no blob until its copy is done.
import { type BackupCopy, messageOf } from '@rdcds/protocol';
import type { BackupOrder } from '../catalog/entries.js';
import type { NodeContext } from '../context.js';
import type { Blobs } from '../shares/blobs.js';
import type { ShareIndex } from '../shares/share-index.js';
import type { BackupDirectory } from './backup-directory.js';
import { copyRows } from './row-copy.js';

export class Backups {
  /** The latest try, while it is being written or if it has failed. Whole copies are listed from the disk. */
  private latest: BackupCopy | undefined;
  private writing: { name: string; stop: AbortController } | undefined;
  /** The orders change the disk one at a time, in the order of the log. */
  private queue: Promise<unknown>;
  private deletions: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly context: NodeContext,
    private readonly shares: { blobs: Blobs; index: ShareIndex },
    private readonly directory: BackupDirectory,
  ) {
    this.queue = directory.removeUnfinished().catch((error: unknown) => this.warn(error));
  }

  async list(): Promise<BackupCopy[]> {
    await this.deletions;
    // This is read first, so that a copy which ends meanwhile is in at least one of the two.
    const latest = this.latest && { ...this.latest };
    const whole = await this.directory.list();
    return latest && !whole.some(({ id }) => id === latest.id) ? [...whole, latest] : whole;
  }

  /** Call it in the same turn as the order's entry is applied. */
  obey(order: BackupOrder): void {
    const { name } = order;
    if (order.kind === 'backUp') {
      // The client refuses to ask while a copy is being written, so this is a race between two, and one must lose.
      if (!this.writing || this.writing.stop.signal.aborted) this.begin(order);
      return;
    }
    if (this.writing?.name === name) this.writing.stop.abort(new Error('it was deleted'));
    if (this.latest?.name === name) this.latest = undefined;
    this.queue = this.queue
      .then(() => this.directory.remove(name))
      .catch((error: unknown) => this.warn(error));
    if (!this.writing || this.writing.name === name) this.deletions = this.queue;
  }

  /** Gives up a copy that is being written, and resolves once its files are closed. */
  async stop(): Promise<void> {
    this.writing?.stop.abort(new Error('the node stopped'));
    await this.queue;
  }

  private begin({ name, id, time }: BackupOrder): void {
    const { context, directory, shares } = this;
    const { store, catalog, runtime, log } = context;
    const path = directory.pathOf(name);
    const copy: BackupCopy = {
      name,
      id,
      time,
      path,
      state: 'writing',
      bytes: 0,
      damaged: shares.index.damagedCount,
    };
    const writing = { name, stop: new AbortController() };
    const { signal } = writing.stop;
    const moment = { rows: store.freezeAll(), applied: catalog.state.applied, format: store.format };
    [this.latest, this.writing] = [copy, writing];
    const written = this.queue
      .then(() => directory.write(copy, (disk) => copyRows(moment, disk, runtime, signal), signal))
      .finally(() => moment.rows.stored.close());
    shares.blobs.holdUntil(written);
    this.queue = written
      .then(
        () => {
          if (this.latest === copy) this.latest = undefined;
          log.info({ name, path }, 'a backup is whole');
        },
        (error: unknown) => {
          Object.assign(copy, { state: 'failed', bytes: 0, problem: messageOf(error) });
          log.warn({ name, cause: copy.problem }, 'a backup failed');
        },
      )
      .then(() => {
        if (this.writing === writing) this.writing = undefined;
      });
  }

  private warn(error: unknown): void {
    this.context.log.warn({ cause: messageOf(error) }, 'could not remove a backup');
  }
}
