import { Refusal } from '@rdcds/protocol';
import type { NodeContext } from '../context.js';
import type { Replica } from './replica.js';

/** The commands that a node sends by itself. Each runs at most once at a time. */
export class Duties {
  private readonly running = new Set<string>();

  constructor(
    private readonly context: NodeContext,
    private readonly replica: Replica,
  ) {}

  /** Ends recovery once an entry proposed since the start is applied: all before it is then here too. */
  recover(): void {
    if (!this.replica.raft.recovering) return;
    this.run('recover', async () => {
      await this.replica.propose({ type: 'mark' });
      this.replica.markRecovered();
      this.context.log.info({}, 'caught up after a lost or restored disk');
    });
  }

  everyEpoch(): void {
    const { node, store, catalog } = this.context;
    const { participated, confirmed, applied, epoch } = catalog.state;
    if (this.replica.raft.leader === node)
      this.run('tick', () => this.replica.propose({ type: 'tick', epoch: epoch + 1 }));
    this.run('confirm', async () => {
      // Also bounds how much applied work a crash can undo.
      await store.flush();
      if ((participated[node] ?? 0) <= (confirmed[node] ?? 0)) return;
      await this.replica.propose({ type: 'confirm', node, index: applied.index });
    });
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
