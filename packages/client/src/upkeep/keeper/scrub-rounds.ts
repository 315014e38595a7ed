// The keeper scrubs in rounds. Its place in a round goes to the catalog with each renewal of its claim, and is all that
// one keeper must hand to the next.
import type { ScrubState } from '@rdcds/protocol';
import type { Failure } from '../../api/results.js';
import type { ShareContext } from '../../shares/context.js';
import { failuresIn, scrubEach } from '../scrub.js';
import type { Sweep } from '../sweep.js';
import type { Survey } from './survey.js';

/** An early round waits for every node, and for this many times as long as the last one took. */
const EARLY_SPACING = 10;
const NEW_ROUND = { after: null, checked: 0, failed: 0, workedMs: 0 };

export class ScrubRounds {
  private running: { sweep: Sweep; startedMs: number } | undefined;

  constructor(
    private readonly context: ShareContext,
    /** As it was when the running sweep began. */
    private stored: ScrubState,
    private readonly everyMs: number,
  ) {}

  get state(): ScrubState {
    const { stored, running } = this;
    if (!stored.round || !running) return stored;
    const { passed, failed } = running.sweep;
    const round = {
      after: passed ? { key: passed.last.key, slot: passed.last.slot ?? null } : stored.round.after,
      checked: stored.round.checked + (passed?.objects ?? 0),
      failed: stored.round.failed + failed.length,
      workedMs: stored.round.workedMs + Math.round(this.context.cluster.runtime.now() - running.startedMs),
    };
    return { ...stored, round };
  }

  hasten(): void {
    this.stored = { ...this.stored, isDueEarly: true };
  }

  /** About how many objects the round has left, or 0 if none is due. */
  left({ time, records, answers }: Survey): number {
    const { round, last, isDueEarly } = this.state;
    const pauseMs = Math.min(
      this.everyMs,
      last && isDueEarly && answers.every(Boolean) ? EARLY_SPACING * last.workedMs : this.everyMs,
    );
    const isDue = round !== null || last === null || time >= last.endedAt + pauseMs;
    return isDue ? Math.max(1, records - (round?.checked ?? 0)) : 0;
  }

  /** Begins a round or goes on with one. `time` is the cluster's. */
  async run(sweep: Sweep, time: number): Promise<{ objects: number; failed: Failure[] }> {
    const { context } = this;
    const startedMs = context.cluster.runtime.now();
    if (!this.stored.round) this.stored = { ...this.stored, round: NEW_ROUND, isDueEarly: false };
    this.running = { sweep, startedMs };
    const records = context.catalog.allRecords(undefined, this.stored.round?.after);
    const report = await scrubEach(context, sweep, records).finally(() => {
      [this.stored, this.running] = [this.state, undefined];
    });
    if (report.unreachable.length > 0) this.hasten();
    const round = this.stored.round ?? NEW_ROUND;
    const failed = round.failed + report.inconsistent.length;
    const endedAt = time + Math.round(context.cluster.runtime.now() - startedMs);
    this.stored = sweep.hasYielded
      ? { ...this.stored, round: { ...round, failed } }
      : { ...this.stored, round: null, last: { endedAt, failed, workedMs: round.workedMs } };
    return { objects: report.checked, failed: failuresIn(report) };
  }
}
