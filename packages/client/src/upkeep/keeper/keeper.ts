// The keeper of one cluster. Once an epoch it asks the nodes how they are, and starts the chores that are due. The nodes
// count what waits, so this costs the same however many objects there are. It keeps no state but in the catalog.
import { sleep, unlessAborted } from '@rdcds/platform';
import { CHORES, type Chore, type KeeperActivity, RdcdsError, type ScrubState } from '@rdcds/protocol';
import type { KeeperEvent } from '../../api/upkeep.js';
import type { Bandwidth } from '../../calls/bandwidth.js';
import { spareNodes } from '../../connecting/levels.js';
import { type Claim, withClaim } from '../claim.js';
import { Sweep } from '../sweep.js';
import { type Duty, dutiesOf, type KeeperContext } from './chores.js';
import { Pacer } from './pacer.js';
import { ScrubRounds } from './scrub-rounds.js';
import { type Survey, takeSurvey } from './survey.js';

/** A chore that left things as they were is tried again after at least this long, unless something changes. */
const RETRY_EPOCHS = 30;
const RETRY_AFTER_ERROR_EPOCHS = 5;

export interface KeeperOptions {
  signal: AbortSignal;
  bandwidth: Bandwidth;
  scrubEveryMs: number;
  onEvent(event: KeeperEvent): void;
}

interface Running {
  sweep: Sweep;
  startedMs: number;
}

/** What came of a chore's last pass. `situation` is what the nodes had said before it. */
interface Rest {
  situation: string;
  untilMs: number;
  failed: number;
}

/** Waits for the claim, and works until the signal aborts. It rejects if the claim is lost, or the cluster refuses it. */
export function keepCluster(context: KeeperContext, options: KeeperOptions): Promise<void> {
  const { signal, onEvent } = options;
  return withClaim(context, 'keep', { signal, onWait: () => onEvent({ type: 'standby' }) }, (claim) => {
    onEvent({ type: 'keeping' });
    return new Keeper(context, claim, options).run();
  });
}

class Keeper {
  private readonly context: KeeperContext;
  private readonly rounds: ScrubRounds;
  private readonly duties: Record<Chore, Duty>;
  private readonly running = new Map<Chore, Running>();
  private readonly rests = new Map<Chore, Rest>();
  private survey: Survey | undefined;
  /** An error that is no failure of the cluster's, and so a bug. It ends the keeper. */
  private bug: unknown;

  constructor(
    context: KeeperContext,
    private readonly claim: Claim,
    private readonly options: KeeperOptions,
  ) {
    const pacer = new Pacer(context.cluster, options.bandwidth, claim.signal);
    // The highest level needs every share, so it can neither rebuild nor blame one. Nobody is there to ask for a lower one.
    const { verify } = context.catalog;
    const upkeepLevel = verify === spareNodes(context.cluster.shape) ? Math.max(0, verify - 1) : verify;
    this.context = { ...context, upkeepLevel, coder: context.coder.behind(pacer.gate) };
    this.rounds = new ScrubRounds(this.context, claim.granted.scrub as ScrubState, options.scrubEveryMs);
    this.duties = dutiesOf(this.context, this.rounds);
    claim.progress = () => ({ activity: this.activity(), scrub: this.rounds.state });
  }

  async run(): Promise<void> {
    const { cluster } = this.context;
    const { signal } = this.claim;
    while (!this.bug) {
      this.survey = await unlessAborted(signal, takeSurvey(cluster));
      if (this.survey) this.startDueChore(this.survey);
      await unlessAborted(signal, sleep(cluster.runtime, cluster.epochMs));
    }
    throw this.bug;
  }

  /** A chore does not start while a more urgent one runs. */
  private startDueChore(survey: Survey): void {
    for (const chore of CHORES) {
      if (this.running.has(chore)) return;
      const left = this.duties[chore].left(survey);
      const rest = this.rests.get(chore);
      if (left === 0) this.rests.delete(chore);
      const situation = `${left} ${nodesIn(survey)}`;
      if (left === 0 || (rest?.situation === situation && this.nowMs < rest.untilMs)) continue;
      void this.runChore(chore, survey, situation);
      return;
    }
  }

  private async runChore(chore: Chore, survey: Survey, situation: string): Promise<void> {
    const { context, claim, options } = this;
    const { spacing, run, shouldYield } = this.duties[chore];
    const sweep = new Sweep(context, {
      signal: claim.signal,
      shouldYield: () => shouldYield?.(this.survey ?? survey, survey, this.mostUrgent !== chore) ?? false,
    });
    const startedMs = this.nowMs;
    const { epochMs } = context.cluster;
    const rest = (restMs: number, failed: number): void => {
      this.rests.set(chore, { situation, untilMs: this.nowMs + restMs, failed });
    };
    this.running.set(chore, { sweep, startedMs });
    try {
      const { objects, failed } = await run(sweep, survey);
      if (objects > 0 || failed.length > 0) options.onEvent({ type: 'done', chore, objects, failed });
      if (!sweep.hasYielded && (objects === 0 || failed.length > 0))
        rest(Math.max(RETRY_EPOCHS * epochMs, spacing * (this.nowMs - startedMs)), failed.length);
      else this.rests.delete(chore);
    } catch (error) {
      if (claim.signal.aborted) return;
      if (error instanceof RdcdsError) options.onEvent({ type: 'waiting', message: error.message });
      else this.bug = error;
      // Without a rest, a chore that always fails would keep the less urgent ones from ever starting.
      rest(RETRY_AFTER_ERROR_EPOCHS * epochMs, sweep.failed.length);
    }
    this.running.delete(chore);
    claim.renew();
  }

  private get mostUrgent(): Chore | undefined {
    return CHORES.find((chore) => this.running.has(chore));
  }

  private activity(): KeeperActivity {
    const { round, last } = this.rounds.state;
    let failed = Math.max(round?.failed ?? 0, last?.failed ?? 0);
    for (const [chore, rest] of this.rests) if (chore !== 'scrub') failed += rest.failed;
    const chore = this.mostUrgent;
    const running = chore && this.running.get(chore);
    if (!chore || !running || !this.survey) return { chore: null, left: null, leftMs: null, failed };
    const left = this.duties[chore].left(this.survey);
    const { objects } = running.sweep;
    const leftMs =
      left !== null && objects > 0 ? Math.round((left * (this.nowMs - running.startedMs)) / objects) : null;
    return { chore, left, leftMs, failed };
  }

  private get nowMs(): number {
    return this.context.cluster.runtime.now();
  }
}

/** Which nodes are up, and which of those have room. A chore that has failed is worth another try when this changes. */
function nodesIn({ answers }: Survey): string {
  return answers
    .map((answer) => (!answer ? 'down' : answer.full ? 'full' : answer.recovering ? 'recovering' : 'up'))
    .join();
}
