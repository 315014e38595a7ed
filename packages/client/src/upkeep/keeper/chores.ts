// What the keeper does, and when each thing is due. The work itself is that of `repair`, `scrub` and `refresh`.
import type { Chore } from '@rdcds/protocol';
import type { Failure } from '../../api/results.js';
import type { Labels } from '../../attributes/labels.js';
import type { ChangeContext } from '../../changing/change.js';
import { refreshEach, unrefreshed } from '../refresh.js';
import { repair } from '../repair.js';
import { failuresIn, scrubEach } from '../scrub.js';
import type { Sweep } from '../sweep.js';
import type { ScrubRounds } from './scrub-rounds.js';
import type { Survey } from './survey.js';
import { expireByTags } from './tag-expiry.js';

export type KeeperContext = ChangeContext & { labels: Labels };

export interface Pass {
  objects: number;
  failed: Failure[];
}

export interface Duty {
  /** How many objects wait for it, if that is known. At 0 it is not due. */
  left(survey: Survey): number | null;
  /** Whether a pass should stop between objects. It must be able to go on from there. Default: never. */
  shouldYield?(now: Survey, atStart: Survey, isOutranked: boolean): boolean;
  /** If a pass leaves things as they were, the next waits at least this many times as long as that one took. */
  spacing: number;
  run(sweep: Sweep, survey: Survey): Promise<Pass>;
}

export function dutiesOf(context: KeeperContext, rounds: ScrubRounds): Record<Chore, Duty> {
  const { catalog } = context;
  return {
    repair: {
      // A node that is merely down has lost nothing, and is left alone.
      left: ({ answers }) => answers.reduce((sum, answer) => sum + (answer?.damaged ?? 0), 0),
      // It starts over when a further node is damaged, to put first the objects that now have the fewest shares.
      shouldYield: (now, atStart) =>
        now.answers.some((answer, node) => answer?.damaged && !atStart.answers[node]?.damaged),
      spacing: 20,
      async run(sweep) {
        const { repaired, failed } = await repair(context, {}, sweep);
        if (repaired > 0) rounds.hasten();
        return { objects: repaired, failed };
      },
    },
    confirm: {
      left: ({ reports }) => reports,
      spacing: 20,
      async run(sweep) {
        const reported = await catalog.ask('reported', null);
        const report = await scrubEach(context, sweep, reported);
        // With a node down, too few may be left to say which share is wrong. The reports then wait for it.
        const settled = report.unreachable.length === 0 ? reported.map(({ created }) => created) : [];
        if (settled.length > 0) await catalog.submitUpkeep({ kind: 'dismiss', created: settled });
        return { objects: settled.length, failed: failuresIn(report) };
      },
    },
    refresh: {
      left: leftToRefresh,
      shouldYield: (now, _, isOutranked) => isOutranked || leftToRefresh(now) === 0,
      spacing: 20,
      async run(sweep) {
        const { refreshed, failed } = await refreshEach(context, sweep, [unrefreshed(catalog)]);
        return { objects: refreshed, failed };
      },
    },
    expire: {
      // Nothing expires while the clocks are in doubt.
      left: ({ isTimeInDoubt }) => (isTimeInDoubt ? 0 : null),
      spacing: 100,
      run: async (sweep, { time }) => ({
        objects: await expireByTags(context, sweep, time),
        failed: sweep.failed,
      }),
    },
    scrub: {
      left: (survey) => rounds.left(survey),
      shouldYield: (_, __, isOutranked) => isOutranked,
      spacing: 0,
      run: (sweep, { time }) => rounds.run(sweep, time),
    },
  };
}

/** A refresh needs every node. While a `refresh --all` runs, the keeper leaves the work to that. */
function leftToRefresh({ answers, isRefreshingAll, toRefresh }: Survey): number {
  return answers.every((answer) => answer && !answer.full) && !isRefreshingAll ? toRefresh : 0;
}
