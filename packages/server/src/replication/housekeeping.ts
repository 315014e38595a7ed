import { sleep } from '@rdcds/platform';
import { Refusal, SINCE_FORMAT, type SignedList } from '@rdcds/protocol';
import type { NodeContext } from '../context.js';
import { entryAt } from '../invariant.js';
import type { Replica } from './replica.js';

const EXPIRY_PAUSE_MS = 100;
const PUBLISH_PAUSE_MS = 60_000;
const STALL_REPORT_MS = 5000;
const STALL_REPEAT_MS = 60_000;
const STALL_ADVICE =
  'this node started blank or on an old copy, and finds no leader to catch up with. Start every node. ' +
  'If you are restoring a backup, some node was left on its later data: stop all, and restore or empty that one too. ' +
  'Otherwise, if this stays, too few kept their data to vouch for the catalog: copy every data ' +
  'directory, and restart every node with --accept-loss, which gives up what the newest catalog left lacks';

/** Proposes the commands that a node sends by itself. No task runs twice at the same time. */
export class Housekeeping {
  private readonly running = new Set<string>();
  private reportStallAtMs: number | undefined;

  constructor(
    private readonly context: NodeContext,
    private readonly replica: Replica,
  ) {}

  /** Ends recovery once an entry that was proposed since the start is applied, as all earlier entries then are too. */
  recover(): void {
    if (!this.replica.raft.recovering) return;
    this.reportStall();
    this.run('recover', async () => {
      await this.replica.propose({ type: 'mark' });
      this.replica.markRecovered();
      this.context.log.info({}, 'caught up after a lost or restored disk');
    });
  }

  /**
   * Raises the catalog to the format of this node's directory. The directory is ahead in a new cluster, in one of
   * format 1, and after an interrupted upgrade. In each case this node can no longer be downgraded, so nothing is lost.
   */
  finishUpgrade(): void {
    const { store, catalog } = this.context;
    if (store.format > catalog.format && this.replica.raft.leader !== null)
      this.run('upgrade', () => this.replica.propose({ type: 'upgrade', format: store.format }));
  }

  /** Puts a list of credentials in the log, which came with this node's config. */
  publish(list: SignedList | undefined): void {
    const { catalog } = this.context;
    if (!list || catalog.format < SINCE_FORMAT.credentials || this.replica.raft.leader === null) return;
    this.run('publish', async () => {
      const { rejection } = await this.replica.propose({ type: 'credentials', list });
      if (rejection) await sleep(this.context.runtime, PUBLISH_PAUSE_MS, true);
    });
  }

  /** Settings wait for the first tick that has a time, so that tick does not wait for the end of an epoch. */
  startClock(): void {
    const { context, replica } = this;
    const { time, epoch } = context.catalog.state;
    const isDue = time === undefined && context.catalog.format >= SINCE_FORMAT.history;
    if (isDue && replica.raft.leader === context.node && replica.clock.time !== undefined)
      this.tick(epoch + 1);
  }

  everyEpoch(): void {
    const { node, store, catalog } = this.context;
    const { participated, confirmed, epoch } = catalog.state;
    const { version } = catalog;
    if (this.replica.raft.leader === node) this.tick(epoch + 1);
    if (entryAt(participated, node) <= entryAt(confirmed, node)) return;
    this.run('confirm', async () => {
      await store.flush();
      await this.replica.propose({ type: 'confirm', node, index: version });
    });
  }

  private tick(epoch: number): void {
    const { context, replica } = this;
    const time = context.catalog.format >= SINCE_FORMAT.history ? replica.clock.time : undefined;
    // Only committed entries count, as a node may rightly drop the others.
    const held = replica.raft.matchIndexes().map((index) => Math.min(index, replica.raft.commitIndex));
    const extras = time !== undefined && { time, held };
    this.run('tick', async () => {
      await replica.propose({ type: 'tick', epoch, ...extras });
      this.run('expire', () => this.catchUpWithExpiry());
    });
  }

  /** Many small steps, with pauses between them, delay other calls less than a large step in each tick would. */
  private async catchUpWithExpiry(): Promise<void> {
    const { context, replica } = this;
    while (context.catalog.expiry.isBehind && replica.raft.leader === context.node && !context.stopped) {
      await replica.propose({ type: 'expire' });
      await sleep(context.runtime, EXPIRY_PAUSE_MS, true);
    }
  }

  private reportStall(): void {
    const now = this.context.runtime.now();
    if (this.replica.raft.leader !== null) this.reportStallAtMs = undefined;
    this.reportStallAtMs ??= now + STALL_REPORT_MS;
    if (now < this.reportStallAtMs) return;
    this.reportStallAtMs = now + STALL_REPEAT_MS;
    this.context.log.error({}, STALL_ADVICE);
  }

  private run(task: string, work: () => Promise<unknown>): void {
    if (this.running.has(task)) return;
    this.running.add(task);
    this.context.background(async () => {
      try {
        await work();
      } catch (error) {
        // A refusal means that there was no quorum, and the task is tried again next time.
        if (!(error instanceof Refusal)) throw error;
      }
      this.running.delete(task);
    });
  }
}
