import { Refusal } from '@rdcds/protocol';
import type { NodeContext } from '../context.js';
import { entryAt } from '../invariant.js';
import type { Replica } from './replica.js';

const STALL_REPORT_MS = 5000;
const STALL_REPEAT_MS = 60_000;
const STALL_ADVICE =
  'this node started blank or --restored, and finds no leader to catch up with. Start every node. ' +
  'If all are up and this stays, too few kept their data to vouch for the catalog: copy every data ' +
  'directory, and restart every node with --accept-loss, which gives up what the newest catalog left lacks';

/** The commands that a node sends by itself. Each runs at most once at a time. */
export class Duties {
  private readonly running = new Set<string>();
  private reportStallAtMs: number | undefined;

  constructor(
    private readonly context: NodeContext,
    private readonly replica: Replica,
  ) {}

  /** Ends recovery once an entry proposed since the start is applied: all before it is then here too. */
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
   * A directory is ahead of its catalog in a new cluster, and when an upgrade was cut short. Either way all nodes
   * have been known to know the format, and this one can no longer go back.
   */
  finishUpgrade(): void {
    const { store, catalog } = this.context;
    if (store.format > catalog.format && this.replica.raft.leader !== null)
      this.run('upgrade', () => this.replica.propose({ type: 'upgrade', format: store.format }));
  }

  everyEpoch(): void {
    const { node, store, catalog } = this.context;
    const { participated, confirmed, epoch } = catalog.state;
    const { version } = catalog;
    if (this.replica.raft.leader === node)
      this.run('tick', () => this.replica.propose({ type: 'tick', epoch: epoch + 1 }));
    if (entryAt(participated, node) <= entryAt(confirmed, node)) return;
    this.run('confirm', async () => {
      await store.flush();
      await this.replica.propose({ type: 'confirm', node, index: version });
    });
  }

  private reportStall(): void {
    const now = this.context.runtime.now();
    if (this.replica.raft.leader !== null) this.reportStallAtMs = undefined;
    this.reportStallAtMs ??= now + STALL_REPORT_MS;
    if (now < this.reportStallAtMs) return;
    this.reportStallAtMs = now + STALL_REPEAT_MS;
    this.context.log.error({}, STALL_ADVICE);
  }

  private run(duty: string, work: () => Promise<unknown>): void {
    if (this.running.has(duty)) return;
    this.running.add(duty);
    this.context.background(async () => {
      try {
        await work();
      } catch (error) {
        // No quorum: it is tried again next time.
        if (!(error instanceof Refusal)) throw error;
      }
      this.running.delete(duty);
    });
  }
}
