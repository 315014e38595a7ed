// A backup is one entry in the log. On applying it, each node copies its state as it is at that entry, so the copies of all
// nodes fit together. The node goes on serving meanwhile, and frees no blob until its copy is done.
import { type BackupCopy, messageOf } from '@rdcds/protocol';
import type { BackupOrder } from '../catalog/entries.js';
import type { NodeContext } from '../context.js';
import type { Blobs } from '../shares/blobs.js';
import type { ShareIndex } from '../shares/share-index.js';
import type { BackupDirectory } from './backup-directory.js';
import { copyRows } from './row-copy.js';

/** Each copy that waits keeps a view of the database open. Several wait only when a node catches up, or clients race. */
const MAX_WAITING = 4;

export class Backups {
  /** The copies that are being written or wait for that. Whole ones are listed from the disk. */
  private readonly unfinished = new Map<BackupCopy, AbortController>();
  private lastFailed: BackupCopy | undefined;
  /** The orders change the disk one at a time, in the order of the log. */
  private queue: Promise<unknown>;
  /** The deletions that wait for no copy to be written. */
  private quickDeletions: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly context: NodeContext,
    private readonly shares: { blobs: Blobs; index: ShareIndex },
    private readonly directory: BackupDirectory,
  ) {
    this.queue = directory.removeUnfinished().catch((error: unknown) => this.warn(error));
  }

  async list(): Promise<BackupCopy[]> {
    await this.quickDeletions;
    // These are read first, so that a copy which ends meanwhile is in at least one of the two lists.
    const others = [...this.unfinished.keys(), ...(this.lastFailed ? [this.lastFailed] : [])].map((copy) => ({
      ...copy,
    }));
    const whole = await this.directory.list();
    return [...whole, ...others.filter((copy) => !whole.some(({ id }) => id === copy.id))];
  }

  /** Call it in the same turn as the order's entry is applied. */
  obey(order: BackupOrder): void {
    if (order.kind === 'deleteBackup') this.delete(order.name);
    else if (this.unfinished.size < MAX_WAITING) this.begin(order);
  }

  /** Gives up the copies that are not whole yet, and resolves once their files are closed. */
  async stop(): Promise<void> {
    for (const stop of this.unfinished.values()) stop.abort(new Error('the node stopped'));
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
    const stop = new AbortController();
    const moment = { rows: store.freezeAll(), applied: catalog.state.applied, format: store.format };
    this.unfinished.set(copy, stop);
    this.queue = this.queue
      .then(() => directory.write(copy, (disk) => copyRows(moment, disk, runtime, stop.signal), stop.signal))
      .then(
        () => log.info({ name, path }, 'a backup is whole'),
        (error: unknown) => {
          this.lastFailed = { ...copy, state: 'failed', bytes: 0, problem: messageOf(error) };
          log.warn({ name, cause: messageOf(error) }, 'a backup failed');
        },
      )
      .then(() => {
        moment.rows.stored.close();
        this.unfinished.delete(copy);
      })
      .catch((error: unknown) => this.warn(error));
    shares.blobs.holdUntil(this.queue);
  }

  private delete(name: string): void {
    for (const [copy, stop] of this.unfinished)
      if (copy.name === name) stop.abort(new Error('it was deleted'));
    this.queue = this.queue
      .then(() => this.directory.remove(name))
      .catch((error: unknown) => this.warn(error));
    if ([...this.unfinished.values()].every(({ signal }) => signal.aborted)) this.quickDeletions = this.queue;
  }

  private warn(error: unknown): void {
    this.context.log.warn({ cause: messageOf(error) }, 'could not clear a backup away');
  }
}
