// What the keeper does, and when each thing is due. The work itself is that of `repair`, `scrub` and `refresh`.
import type { Chore, NodeStatus, ScrubState, UpkeepStatus } from '@rdcds/protocol';
import type { Failure, ScrubReport } from '../../api/results.js';
import type { Labels } from '../../attributes/labels.js';
import type { ChangeContext } from '../../changing/change.js';
import { refreshEach, unrefreshed } from '../refresh.js';
import { repair } from '../repair.js';
import { scrubEach, UNDECIDED } from '../scrub.js';
import type { Sweep } from '../sweep.js';
import { expireByTags } from './tag-expiry.js';

/** After damage, the next round of scrub waits only this many times as long as the last one took. */
const EARLY_SCRUB_SPACING = 10;

export type KeeperContext = ChangeContext & { labels: Labels };

/** What the nodes have just said. A node that is down has no answer. */
export interface Survey {
  answers: readonly (NodeStatus | undefined)[];
  latest: NodeStatus & { upkeep: UpkeepStatus; time: number };
}

export interface Pass {
  objects: number;
  failed: Failure[];
}

export interface Duty {
  /** How many objects wait for it, if that is known. At 0 it is not due. */
  left(survey: Survey): number | null;
  /** Whether it stops between objects when a more urgent chore begins. It must be able to go on from there. */
  yields: boolean;
  /** If a pass leaves things as they were, the next waits at least this many times as long as that one took. */
  spacing: number;
  run(sweep: Sweep, survey: Survey): Promise<Pass>;
}

/** The scrub's place, which is all that a keeper must hand to the next. */
export class ScrubRounds {
  private stored: ScrubState;
  private sweep: Sweep | undefined;

  constructor(
    initial: ScrubState,
    private readonly everyMs: number,
  ) {
    this.stored = initial;
  }

  get state(): ScrubState {
    const { stored, sweep } = this;
    if (!stored.round || !sweep?.passed) return stored;
    const { last, objects } = sweep.passed;
    const after = { key: last.key, slot: last.slot ?? null };
    const { startedAt, checked, failed } = stored.round;
    return {
      ...stored,
      round: { startedAt, after, checked: checked + objects, failed: failed + sweep.failed.length },
    };
  }

  noteDamage(): void {
    this.stored = { ...this.stored, hasMetDamage: true };
  }

  left({ latest: { time, objects, versions = 0 } }: Survey): number {
    const { round, last, hasMetDamage } = this.state;
    const earlyMs =
      last && hasMetDamage ? EARLY_SCRUB_SPACING * (last.endedAt - last.startedAt) : this.everyMs;
    const isDue = round !== null || last === null || time >= last.endedAt + Math.min(this.everyMs, earlyMs);
    return isDue ? Math.max(1, objects + versions - (round?.checked ?? 0)) : 0;
  }

  async run(context: KeeperContext, sweep: Sweep, startedAt: number): Promise<Pass> {
    const { runtime } = context.cluster;
    const startedMs = runtime.now();
    if (!this.stored.round)
      this.stored = {
        ...this.stored,
        round: { startedAt, after: null, checked: 0, failed: 0 },
        hasMetDamage: false,
      };
    this.sweep = sweep;
    try {
      const report = await scrubEach(
        context,
        sweep,
        context.catalog.allRecords(undefined, this.stored.round?.after),
      );
      sweep.failed.push(...disagreementsIn(report));
      const { round } = this.state;
      if (round && !sweep.hasYielded) {
        const endedAt = startedAt + Math.round(runtime.now() - startedMs);
        this.stored = {
          ...this.stored,
          round: null,
          last: { startedAt: round.startedAt, endedAt, failed: round.failed },
        };
      }
      return { objects: report.checked, failed: sweep.failed };
    } finally {
      [this.stored, this.sweep] = [this.state, undefined];
    }
  }
}

export function dutiesOf(context: KeeperContext, rounds: ScrubRounds): Record<Chore, Duty> {
  const { catalog } = context;
  return {
    repair: {
      // A node that is merely down has lost nothing, and is left alone.
      left: ({ answers }) => answers.reduce((sum, answer) => sum + (answer?.damaged ?? 0), 0),
      yields: false,
      spacing: 20,
      async run(sweep) {
        const { repaired, failed } = await repair(context, {}, sweep);
        if (repaired > 0) rounds.noteDamage();
        return { objects: repaired, failed };
      },
    },
    confirm: {
      left: ({ latest }) => latest.upkeep.reports,
      yields: false,
      spacing: 20,
      async run(sweep) {
        const reported = await catalog.ask('reported', null);
        const report = await scrubEach(context, sweep, reported);
        // With a node down, too few may be left to say which share is wrong. The reports then wait for it.
        const settled = report.unreachable.length === 0 ? reported.map(({ created }) => created) : [];
        if (settled.length > 0) await catalog.submitUpkeep({ kind: 'dismiss', created: settled });
        return { objects: settled.length, failed: [...report.failed, ...disagreementsIn(report)] };
      },
    },
    refresh: {
      left: ({ answers, latest: { upkeep } }) =>
        answers.every((answer) => answer && !answer.full) && !upkeep.isRefreshingAll ? upkeep.toRefresh : 0,
      yields: true,
      spacing: 20,
      async run(sweep) {
        const { refreshed, failed } = await refreshEach(context, sweep, [unrefreshed(catalog, false)]);
        return { objects: refreshed, failed };
      },
    },
    expire: {
      // Nothing expires while the clocks are in doubt.
      left: ({ latest }) => (latest.jumpedTo === undefined ? null : 0),
      yields: false,
      spacing: 100,
      run: async (sweep, { latest }) => ({
        objects: await expireByTags(context, sweep, latest.time),
        failed: sweep.failed,
      }),
    },
    scrub: {
      left: (survey) => rounds.left(survey),
      yields: true,
      spacing: 0,
      run: (sweep, { latest }) => rounds.run(context, sweep, latest.time),
    },
  };
}

function disagreementsIn({ inconsistent }: ScrubReport): Failure[] {
  return inconsistent.map((key) => ({ key, message: UNDECIDED }));
}
