// Runs one call's work on many keys, with a limit on how many run at once and on the bytes that they hold. A key that
// fails is reported and the others go on, unless the failure shows that they would all fail.
import { setMaxListeners } from 'node:events';
import { systemFailure, type Verb } from '@rdcds/platform/files';
import { MIB, quote, RdcdsError, systemCodeOf } from '@rdcds/protocol';
import type { BulkEvent, BulkOptions, BulkOutcome, BulkProgress, BulkReport } from '../api/folders.js';
import type { Cost, Stat } from '../api/results.js';
import { sumOfCosts } from '../copying/cost.js';

const DEFAULT_JOBS = 64;
const MAX_HELD_BYTES = 64 * MIB;
/** A larger file or object is streamed, so it holds no more than this. */
const MAX_HELD_BYTES_EACH = 32 * MIB;

/** These errors are about the credential or the cluster's format, so every key would get them, unless a lock is the cause. */
const FATAL_CODES = ['UNAUTHORIZED', 'FORBIDDEN'];
/** One of these errors may be about one key, but many in a row are about the cluster or the disk. */
const OUTAGE_CODES = ['UNAVAILABLE', 'OUTCOME_UNKNOWN', 'QUOTA_EXCEEDED', 'ENOSPC', 'EDQUOT', 'EROFS'];
const MAX_OUTAGES_IN_A_ROW = 20;

/** Reports how many bytes of one key are done so far, and how many of those an earlier run had transferred. */
export type Advance = (bytes: number, resumedBytes?: number) => void;
/** The work on one key. It returns undefined if there is nothing to report. */
type Work = (advance: Advance) => Promise<BulkOutcome | undefined>;

interface BulkPlan {
  /** What the work does to local files, for the messages. */
  verb?: Verb;
  /** The size of each key that the work will meet. It is read only if the caller asks for progress. */
  sizes?: AsyncIterable<number> | Iterable<number> | undefined;
  work(run: Run): Promise<void>;
}

/** It settles only once all work has ended, since work that outlived the call could leave a draft behind. */
export async function runBulk(
  options: BulkOptions,
  { verb = 'read', sizes, work }: BulkPlan,
): Promise<BulkReport> {
  const run = new Run(options, verb);
  run.signal.throwIfAborted();
  // If the count fails, the work meets the same failure and reports it.
  if (options.onProgress && sizes) run.countTotals(sizes).catch(() => {});
  try {
    await work(run);
  } finally {
    await run.settle().finally(() => run.end());
  }
  return run.report;
}

export class Run {
  readonly report: BulkReport;
  /** Fires when the caller aborts, and on a failure that ends the run. */
  readonly signal: AbortSignal;
  private readonly ending = new AbortController();
  private readonly progress: BulkProgress = {
    objects: 0,
    bytes: 0,
    transferredBytes: 0,
    totalObjects: undefined,
    totalBytes: undefined,
  };
  private running = 0;
  private heldBytes = 0;
  private outages = 0;
  private wake: (() => void) | undefined;

  constructor(
    private readonly options: BulkOptions,
    private readonly verb: Verb,
  ) {
    this.signal = AbortSignal.any([this.ending.signal, ...(options.signal ? [options.signal] : [])]);
    setMaxListeners(0, this.signal);
    this.report = {
      dryRun: options.dryRun ?? false,
      copied: 0,
      moved: 0,
      updated: 0,
      unchanged: 0,
      deleted: 0,
      restored: 0,
      bytes: 0,
      resumedBytes: 0,
      cost: { bytes: 0, bytesByNode: {}, optimalBytes: 0, dropouts: [], slow: [], wrong: [] },
      secrecy: null,
      skipped: [],
      warnings: [],
      failed: [],
      dropped: [],
      notDeleted: 0,
    };
  }

  get dryRun(): boolean {
    return this.report.dryRun;
  }

  /** Waits for room, and then starts `work` without waiting for it. Only one call may wait at a time. */
  async start(key: string, sizeBytes: number, work: Work, to?: string): Promise<void> {
    const { jobs = DEFAULT_JOBS } = this.options;
    const heldBytes = Math.min(sizeBytes, MAX_HELD_BYTES_EACH);
    while (this.running >= jobs || this.heldBytes + heldBytes > MAX_HELD_BYTES) await this.nextEnd();
    this.signal.throwIfAborted();
    this.running++;
    this.heldBytes += heldBytes;
    void this.perform(key, sizeBytes, work, to).finally(() => {
      this.running--;
      this.heldBytes -= heldBytes;
      this.wake?.();
    });
  }

  /** Waits for all work that has started, and throws if the run was aborted. */
  async settle(): Promise<void> {
    while (this.running > 0) await this.nextEnd();
    this.signal.throwIfAborted();
  }

  /** Stops `countTotals`, which may still be running. */
  end(): void {
    this.ending.abort();
  }

  /** Waits for all work, and tells whether none of it failed. Otherwise it reports `count` deletions as left out. */
  async mayDelete(count: number): Promise<boolean> {
    await this.settle();
    if (this.report.failed.length === 0) return true;
    this.report.notDeleted = count;
    return false;
  }

  async countTotals(sizes: AsyncIterable<number> | Iterable<number>): Promise<void> {
    const totals = { totalObjects: 0, totalBytes: 0 };
    for await (const size of sizes) {
      this.signal.throwIfAborted();
      totals.totalObjects++;
      totals.totalBytes += size;
    }
    Object.assign(this.progress, totals);
    this.addProgress(0, 0);
  }

  skip(key: string, reason: string): void {
    this.report.skipped.push({ key, reason });
    this.emit({ type: 'skipped', key, reason });
  }

  warn(key: string, message: string): void {
    this.report.warnings.push({ key, message });
    this.emit({ type: 'warning', key, message });
  }

  warnOfLostAttributes({ key, problem }: Stat): undefined {
    if (problem) this.warn(key, `${quote(key)} comes without its attributes. ${problem}`);
  }

  fail(key: string, cause: unknown): void {
    if (this.signal.aborted) return;
    const error = systemFailure(this.verb, 'it', cause);
    if (OUTAGE_CODES.includes(systemCodeOf(cause) ?? '')) this.outages++;
    if (
      error instanceof RdcdsError &&
      (!FATAL_CODES.includes(error.code) || error.details.lockMode || error.details.legalHold) &&
      this.outages < MAX_OUTAGES_IN_A_ROW
    ) {
      this.report.failed.push({ key, code: error.code, message: error.message, error });
      this.emit({ type: 'failed', key, error });
    } else this.ending.abort(error);
  }

  addDropped(key: string, attributes: string[]): void {
    if (attributes.length > 0) this.report.dropped.push({ key, attributes });
  }

  /** Adds the result of a read or a change to the report. */
  addResult({ cost, secrecy }: { cost?: Cost; secrecy?: number }): void {
    const { report } = this;
    if (cost) report.cost = sumOfCosts(report.cost, cost);
    if (secrecy !== undefined) report.secrecy = Math.min(secrecy, report.secrecy ?? secrecy);
  }

  private async perform(key: string, sizeBytes: number, work: Work, to: string | undefined): Promise<void> {
    const { report } = this;
    let [doneBytes, doneResumedBytes] = [0, 0];
    try {
      const type = await work((bytes, resumedBytes = 0) => {
        this.addProgress(bytes - doneBytes, bytes - resumedBytes - (doneBytes - doneResumedBytes));
        [doneBytes, doneResumedBytes] = [bytes, resumedBytes];
      });
      if (type === 'copied') {
        report.bytes += this.dryRun ? sizeBytes : doneBytes;
        report.resumedBytes += doneResumedBytes;
      }
      if (type) {
        report[type]++;
        if (type !== 'unchanged') this.outages = 0;
        this.emit({ type, key, to });
      }
    } catch (error) {
      this.fail(key, error);
    }
    this.progress.objects++;
    this.addProgress(sizeBytes - doneBytes, 0);
  }

  private addProgress(bytes: number, transferredBytes: number): void {
    this.progress.bytes += bytes;
    this.progress.transferredBytes += transferredBytes;
    if (!this.signal.aborted) this.callBack(() => this.options.onProgress?.({ ...this.progress }));
  }

  private emit(event: BulkEvent): void {
    this.callBack(() => this.options.onEvent?.(event, this.report));
  }

  /** An error in one of the caller's callbacks ends the run, and is not blamed on a key. */
  private callBack(callback: () => void): void {
    try {
      callback();
    } catch (error) {
      this.ending.abort(error);
    }
  }

  private nextEnd(): Promise<void> {
    return new Promise((resolve) => {
      this.wake = resolve;
    });
  }
}
