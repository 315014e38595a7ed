// One command's work on many keys: a bounded number at once, in bounded memory. A key that fails is listed and
// the rest go on, unless the failure shows that they would all fail.
import { setMaxListeners } from 'node:events';
import type { Change, Cost } from '@rdcds/client';
import { MIB, systemCodeOf } from '@rdcds/protocol';
import { systemFailure } from '../files/file-error.js';
import { type Failure, failureOf, withoutId } from '../terminal/failure.js';

const MAX_HELD_BYTES = 64 * MIB;
/** A larger file or object passes through in pieces. */
const MAX_HELD_BYTES_EACH = 32 * MIB;

/** They are about the credential or the cluster's format, and not about one key. */
const ENDING_CODES = ['UNAUTHORIZED', 'FORBIDDEN'];
/** One of these may be about one key. A row of them is about the cluster or the disk. */
const OUTAGE_CODES = ['UNAVAILABLE', 'OUTCOME_UNKNOWN', 'QUOTA_EXCEEDED', 'ENOSPC', 'EDQUOT', 'EROFS'];
const MAX_OUTAGES_IN_A_ROW = 20;

/** `updated` is for a time or a mode, where the bytes were the same. */
export type Action = 'copied' | 'moved' | 'updated' | 'deleted';
export type Outcome = Action | 'unchanged';

export interface Report extends Record<Outcome, number> {
  /** Of what was copied. `resumedBytes` of them were there from an earlier run. */
  bytes: number;
  resumedBytes: number;
  cost: Cost;
  /** The lowest that anything was stored at, or null if nothing was. */
  secrecy: number | null;
  skipped: { key: string; reason: string }[];
  failed: ({ key: string } & Failure)[];
  /** What `--delete` would have removed, had nothing failed. */
  notDeleted: number;
}

export interface Observer {
  onDone(action: Action, key: string, to: string | undefined): void;
  onSkipped(key: string, reason: string): void;
  onFailed(key: string, failure: Failure): void;
}

export interface RunOptions {
  jobs: number;
  dryRun: boolean;
  signal: AbortSignal;
  observer: Observer;
  /** What it does to local files, for the messages. */
  verb: 'read' | 'write';
}

/** Tells how many more bytes of one key have been moved. */
export type Advance = (bytes: number) => void;
export type Work = (advance: Advance) => Promise<Outcome | undefined>;

export class Run {
  readonly report: Report = {
    copied: 0,
    moved: 0,
    updated: 0,
    unchanged: 0,
    deleted: 0,
    bytes: 0,
    resumedBytes: 0,
    cost: { bytes: 0, optimalBytes: 0, dropouts: [], wrong: [] },
    secrecy: null,
    skipped: [],
    failed: [],
    notDeleted: 0,
  };
  /** `bytes` also counts those that did not have to move. */
  readonly progress = { items: 0, bytes: 0, movedBytes: 0 };
  readonly dryRun: boolean;
  /** Fires on an interruption, and on a failure that ends the run. */
  readonly signal: AbortSignal;

  private readonly ending = new AbortController();
  private running = 0;
  private heldBytes = 0;
  private outages = 0;
  private wake: (() => void) | undefined;

  constructor(private readonly options: RunOptions) {
    this.dryRun = options.dryRun;
    this.signal = AbortSignal.any([options.signal, this.ending.signal]);
    setMaxListeners(0, this.signal);
  }

  /** Resolves once there is room and `work` has begun. Only one call may wait at a time. `to` is a new key. */
  async start(key: string, sizeBytes: number, work: Work, to?: string): Promise<void> {
    const heldBytes = Math.min(sizeBytes, MAX_HELD_BYTES_EACH);
    while (this.running >= this.options.jobs || this.heldBytes + heldBytes > MAX_HELD_BYTES)
      await this.nextEnd();
    this.signal.throwIfAborted();
    this.running++;
    this.heldBytes += heldBytes;
    void this.perform(key, sizeBytes, work, to).finally(() => {
      this.running--;
      this.heldBytes -= heldBytes;
      this.wake?.();
    });
  }

  /** Waits for all that has begun. Nothing may outlive the run, since it could leave a draft. */
  async settle(): Promise<void> {
    while (this.running > 0) await this.nextEnd();
  }

  /** Whether all has gone well, so that `count` deletions may follow. */
  async mayDelete(count: number): Promise<boolean> {
    await this.settle();
    this.signal.throwIfAborted();
    if (this.report.failed.length === 0) return true;
    this.report.notDeleted = count;
    return false;
  }

  skip(key: string, reason: string): void {
    this.report.skipped.push({ key, reason });
    this.options.observer.onSkipped(key, reason);
  }

  fail(key: string, error: unknown): void {
    if (this.signal.aborted) return;
    const { code, message } = failureOf(withoutId(systemFailure(this.options.verb, 'it', error)));
    if (OUTAGE_CODES.includes(systemCodeOf(error) ?? '')) this.outages++;
    if (ENDING_CODES.includes(code) || this.outages >= MAX_OUTAGES_IN_A_ROW) {
      this.ending.abort(error);
      return;
    }
    this.report.failed.push({ key, code, message });
    this.options.observer.onFailed(key, { code, message });
  }

  addCost(cost: Cost): void {
    this.report.cost = sumOfCosts(this.report.cost, cost);
  }

  addChange({ cost, secrecy }: Change): void {
    this.addCost(cost);
    this.addSecrecy(secrecy);
  }

  addSecrecy(secrecy: number): void {
    this.report.secrecy = Math.min(secrecy, this.report.secrecy ?? secrecy);
  }

  addResumed(bytes: number): void {
    this.report.resumedBytes += bytes;
    this.progress.movedBytes -= bytes;
  }

  private async perform(key: string, sizeBytes: number, work: Work, to: string | undefined): Promise<void> {
    const { report, progress } = this;
    let advancedBytes = 0;
    try {
      const outcome = await work((bytes) => {
        advancedBytes += bytes;
        progress.bytes += bytes;
        progress.movedBytes += bytes;
      });
      if (outcome) report[outcome]++;
      if (outcome === 'copied') report.bytes += this.dryRun ? sizeBytes : advancedBytes;
      if (outcome && outcome !== 'unchanged') {
        this.outages = 0;
        this.options.observer.onDone(outcome, key, to);
      }
    } catch (error) {
      this.fail(key, error);
    }
    progress.items++;
    progress.bytes += sizeBytes - advancedBytes;
  }

  private nextEnd(): Promise<void> {
    return new Promise((resolve) => {
      this.wake = resolve;
    });
  }
}

export function sumOfCosts(a: Cost, b: Cost): Cost {
  return {
    bytes: a.bytes + b.bytes,
    optimalBytes: a.optimalBytes + b.optimalBytes,
    dropouts: union(a.dropouts, b.dropouts),
    wrong: union(a.wrong, b.wrong),
  };
}

function union(known: number[], more: readonly number[]): number[] {
  return more.length === 0 ? known : [...new Set([...known, ...more])].sort((a, b) => a - b);
}
