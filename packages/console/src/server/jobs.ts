// Repair, scrub and refresh, one at a time. A job belongs to the server, so it outlasts the page that began it.
import {
  type Failure,
  type MaintenanceOptions,
  RdcdsError,
  type RepairReport,
  type ScrubReport,
  type Store,
} from '@rdcds/client';
import type { Job, JobKind, Problem } from '../messages.js';
import { counted, showBytes, showCount, showNodes } from '../wording.js';
import { inConsoleTerms } from './failures.js';

const SHOWN_PROBLEMS = 100;

type JobResult = Pick<Job, 'summary' | 'problems' | 'leftOut'>;

const WORK: Record<JobKind, (store: Store, options: MaintenanceOptions) => Promise<JobResult>> = {
  async repair(store, options) {
    const report = await store.repair(options);
    const { repaired, bytes, failed, waiting = [] } = report;
    const left =
      waiting.length > 0
        ? ` Left ${counted(waiting.length, 'share')} of open sums, to wait until those close.`
        : '';
    return {
      summary: `Rebuilt ${counted(repaired, 'share')} (${showBytes(bytes)}).${left}`,
      problems: failed.map(problemOf),
      leftOut: unreached(report, 'Repair'),
    };
  },
  async scrub(store, options) {
    const report = await store.scrub(options);
    const { checked, sealed, damaged, inconsistent, failed } = report;
    const skipped =
      sealed > 0 ? ` Skipped ${counted(sealed, 'vector')} that cannot be read until closed.` : '';
    return {
      summary: `Checked ${counted(checked, 'object')}.${skipped}`,
      problems: [
        ...inconsistent.map((key) =>
          problemOf({ key, message: 'The shares disagree, and too few are left to say which is wrong.' }),
        ),
        ...failed.map(problemOf),
        ...damaged.map((share) => problemOf({ ...share, message: 'The share is lost or wrong. Repair it.' })),
      ],
      leftOut: unreached(report, 'Scrub'),
    };
  },
  async refresh(store, options) {
    const { checked, refreshed, failed, locked = [] } = await store.refresh(options);
    const skipped = locked.length > 0 ? ` Skipped ${showCount(locked.length)} under a compliance lock.` : '';
    return {
      summary: `Checked ${counted(checked, 'object')}, and refreshed ${showCount(refreshed)}.${skipped}`,
      problems: failed.map(problemOf),
      leftOut: [],
    };
  },
};

export class Jobs {
  latest: Job | null = null;
  private stopper = new AbortController();
  private ended: Promise<void> | undefined;

  constructor(private readonly store: Store) {}

  start(kind: JobKind): Job {
    if (this.latest?.state === 'running')
      throw new RdcdsError('CONFLICT', `A ${this.latest.kind} is running. Stop it, or wait for it.`);
    const counts = { objects: 0, bytes: 0, totalObjects: null, problemCount: 0 };
    this.latest = { kind, state: 'running', summary: '', problems: [], leftOut: [], ...counts };
    this.stopper = new AbortController();
    this.ended = this.run(this.latest, this.stopper.signal);
    return this.latest;
  }

  /** Resolves once the next job may start. */
  async stop(): Promise<Job | null> {
    this.stopper.abort();
    await this.ended;
    return this.latest;
  }

  private async run(job: Job, signal: AbortSignal): Promise<void> {
    const update = (fields: Partial<Job>): Job => Object.assign(job, fields);
    try {
      const { summary, problems, leftOut } = await WORK[job.kind](this.store, {
        signal,
        onProgress: ({ objects, bytes, totalObjects = null }) => update({ objects, bytes, totalObjects }),
      });
      update({
        state: 'done',
        summary,
        problems: problems.slice(0, SHOWN_PROBLEMS),
        problemCount: problems.length,
        leftOut,
      });
    } catch (error) {
      if (signal.aborted)
        update({ state: 'stopped', summary: `Stopped after ${counted(job.objects, 'object')}.` });
      else
        update({ state: 'failed', summary: error instanceof Error ? inConsoleTerms(error) : String(error) });
    }
  }
}

function problemOf({ key, versionId, node, group, message }: Failure): Problem {
  const where = (versionId ? `Version ${versionId}. ` : '') + (node ? `Node ${node}${ofGroup(group)}: ` : '');
  return key === ''
    ? { message: `The key that seals attributes. ${where}${message}` }
    : { key, message: where + message };
}

function unreached(report: RepairReport | ScrubReport, verb: string): string[] {
  const groups: { group?: number; unreachable: number[] }[] = report.groups ?? [report];
  return groups
    .filter(({ unreachable }) => unreachable.length > 0)
    .map(({ unreachable, group }) => {
      const [was, itIs] = unreachable.length === 1 ? ['was', 'it is'] : ['were', 'they are'];
      const nodes = `N${showNodes(unreachable).slice(1)}${ofGroup(group)}`;
      return `${nodes} ${was} not checked: down, or still catching up. ${verb} again when ${itIs} back.`;
    });
}

function ofGroup(group: number | undefined): string {
  return group ? ` of group ${group}` : '';
}
