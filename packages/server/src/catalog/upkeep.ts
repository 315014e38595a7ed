// The catalog's part in looking after the store. Clients do the work, since only they may see the data. They keep here who
// does which job and how far it has come, so that any of them can stop at any moment and another can go on.
import {
  CLAIM_EPOCHS,
  type Command,
  JOBS,
  type Job,
  keeperActivitySchema,
  MAX_REPORTS_PER_PAGE,
  type ObjectRecord,
  type Outcome,
  scrubStateSchema,
  type UpkeepStatus,
  type UpkeepStep,
} from '@rdcds/protocol';
import * as z from 'zod';
import { numberIn, numberKey, plainForm } from '../storage/rows.js';
import type { Cell, Table } from '../storage/table.js';
import type { Effects } from './entries.js';
import type { RefreshIndex } from './refresh-index.js';
import type { CatalogTables } from './tables.js';
import type { Trail } from './trail.js';

/** Any reader may report, so the reports must be bounded. A scrub finds whatever did not fit. */
const MAX_REPORTS = 1000;
const REMEMBERED_BACKUP_STEPS = 16;

const stateSchema = z.strictObject({
  claims: z.partialRecord(z.enum(JOBS), z.strictObject({ holder: z.string(), until: z.number() })),
  activity: keeperActivitySchema,
  scrub: scrubStateSchema,
  reports: z.number(),
  /** The ids and versions of the latest steps about backups. A repeat of one must not make or delete a copy again. */
  backupSteps: z.array(z.tuple([z.string(), z.number()])),
});
type State = z.infer<typeof stateSchema>;

const INITIAL: State = {
  claims: {},
  activity: { chore: null, left: null, leftMs: null, failed: 0 },
  scrub: { round: null, last: null, isDueEarly: false },
  reports: 0,
  backupSteps: [],
};

/** What `Upkeep` needs from the rest of the catalog. */
interface UpkeepContext {
  readonly version: number;
  readonly epoch: number;
  readonly trail: Trail;
  readonly refreshIndex: RefreshIndex;
  recordOfContent(key: string, created: number): ObjectRecord | undefined;
}

export class Upkeep {
  private readonly cell: Cell<State>;
  /** The key of each reported content, by the content's id. */
  private readonly reports: Table<string>;

  constructor(
    tables: CatalogTables,
    private readonly catalog: UpkeepContext,
  ) {
    this.cell = tables.cell('upkeepState', plainForm(stateSchema), INITIAL);
    this.reports = tables.table('reports', plainForm(z.string()));
  }

  get status(): UpkeepStatus {
    const { activity, scrub, reports } = this.cell.value;
    return {
      keeper: this.holderOf('keep') === undefined ? null : activity,
      scrubEndedAt: scrub.last?.endedAt ?? null,
      reports,
      toRefresh: this.catalog.refreshIndex.count,
      isRefreshingAll: this.holderOf('refreshAll') !== undefined,
    };
  }

  reported(): { key: string; created: number }[] {
    return this.reports.scan('', MAX_REPORTS_PER_PAGE).map(([row, key]) => ({ key, created: numberIn(row) }));
  }

  apply({ step, by }: Command & { type: 'upkeep' }, time: number): Effects {
    switch (step.kind) {
      case 'claim':
        return { outcome: this.claim(step) };
      case 'report':
        this.report(step.key, step.created);
        return { outcome: {} };
      case 'dismiss':
        for (const created of step.created) this.dismiss(created);
        return { outcome: {} };
      case 'age': {
        const { refreshIndex, version } = this.catalog;
        const outcome = doneAt(refreshIndex.age(step.id, version));
        return { outcome: refreshIndex.step() ? outcome : { ...outcome, isCounting: true } };
      }
      default:
        return this.orderBackup(step, by, time);
    }
  }

  private holderOf(job: Job): string | undefined {
    const claim = this.cell.value.claims[job];
    return claim && claim.until >= this.catalog.epoch ? claim.holder : undefined;
  }

  private claim({ job, holder, isLast, progress }: UpkeepStep & { kind: 'claim' }): Outcome {
    const isRenewal = this.cell.value.claims[job]?.holder === holder;
    // A holder that comes with progress has been at work. If another has had the claim since, that progress is out of date.
    if (!isRenewal && (progress || this.holderOf(job) !== undefined))
      return { rejection: { code: 'CONFLICT', message: 'Another client is doing this job.' } };
    const state = this.cell.edit();
    if (job === 'keep') Object.assign(state, progress ?? { activity: INITIAL.activity });
    state.claims = {
      ...state.claims,
      [job]: { holder, until: isLast ? -1 : this.catalog.epoch + CLAIM_EPOCHS },
    };
    return job === 'keep' ? { scrub: state.scrub } : {};
  }

  private report(key: string, created: number): void {
    const isNew = this.cell.value.reports < MAX_REPORTS && this.reports.get(numberKey(created)) === undefined;
    if (!isNew || !this.catalog.recordOfContent(key, created)) return;
    this.reports.put(numberKey(created), key);
    this.cell.edit().reports++;
  }

  private dismiss(created: number): void {
    if (this.reports.get(numberKey(created)) === undefined) return;
    this.reports.delete(numberKey(created));
    this.cell.edit().reports--;
  }

  private orderBackup(
    step: UpkeepStep & { kind: 'backUp' | 'deleteBackup' },
    by: string | undefined,
    time: number,
  ): Effects {
    const { version, trail } = this.catalog;
    const { backupSteps } = this.cell.value;
    const earlier = backupSteps.find(([id]) => id === step.id);
    if (earlier) return { outcome: doneAt(earlier[1]) };
    this.cell.edit().backupSteps = [...backupSteps.slice(1 - REMEMBERED_BACKUP_STEPS), [step.id, version]];
    const action = step.kind === 'backUp' ? 'backup' : 'delete-backup';
    if (by !== undefined) trail.add([time, by, action, '', { backup: step.name }]);
    return { outcome: doneAt(version), backup: { ...step, time } };
  }
}

function doneAt(version: number): Outcome {
  return { receipt: { kind: 'upkeep', version, size: 0, secrecy: 0 } };
}
