import { every, sleep } from '@rdcds/platform';
import { type Address, KIB, type ObjectRecord, Refusal, type Space } from '@rdcds/protocol';
import * as z from 'zod';
import { type NodeContext, yieldToRequests } from '../context.js';
import { plainForm } from '../storage/rows.js';
import { Cell, PREFIX } from '../storage/table.js';
import type { Garbage } from './garbage.js';
import { needsRepair, type ShareIndex, segmentsOf } from './share-index.js';
import type { ShareReader } from './share-reader.js';

const PAGE_RECORDS = 256;
/** Each object counts as at least this many bytes toward the pace, since even finding its share takes time. */
const MIN_STEP_BYTES = 128 * KIB;
const PASS_EPOCHS = 30;

const AUDIT_FORM = plainForm(z.strictObject({ unreconciled: z.boolean(), verifiedKey: z.string() }));

/** Finds damaged shares before a read does, by verifying checksums and comparing shares with the catalog. */
export class Audit {
  private readonly cell: Cell<{ unreconciled: boolean; verifiedKey: string }>;
  private requests = 0;
  private reconciling = false;
  private owedMs = 0;

  constructor(
    private readonly context: NodeContext,
    private readonly index: ShareIndex,
    private readonly reader: ShareReader,
    private readonly garbage: Garbage,
  ) {
    this.cell = new Cell(context.store, `${PREFIX.cells}audit`, AUDIT_FORM, {
      unreconciled: false,
      verifiedKey: '',
    });
  }

  /** Whether the list of damaged shares may be incomplete. */
  get isUnreconciled(): boolean {
    return this.cell.value.unreconciled;
  }

  /**
   * Compares every share with the catalog. That is needed after a snapshot or a restore, when the node skipped entries.
   */
  reconcile(): void {
    this.cell.edit().unreconciled = true;
    this.requests++;
    if (!this.reconciling) this.context.background(() => this.reconcileAll());
  }

  /**
   * Brings one share in line with its record. A record that has moved needs this too, as a running comparison may be past it.
   */
  check(record: ObjectRecord): void {
    this.index.reconcile(record);
    this.garbage.prune(record);
  }

  /** Verifies every checksum, over and over, at a limited pace. Returns a function that stops further passes. */
  verifyForever(bytesPerSecond: number, epochMs: number): () => void {
    let running = false;
    return every(this.context.runtime, PASS_EPOCHS * epochMs, () => {
      if (running) return;
      running = true;
      this.context.background(async () => {
        await this.verifyAll(bytesPerSecond);
        running = false;
      });
    });
  }

  private async reconcileAll(): Promise<void> {
    this.reconciling = true;
    for (let served = 0; served !== this.requests; ) {
      served = this.requests;
      for (const page of this.recordPages('')) {
        for (const record of page) this.check(record);
        await this.context.store.flush();
        await yieldToRequests(this.context);
      }
      for (const page of this.index.shares.pages()) {
        // Start again after another snapshot. It may have renamed objects, whose shares would wrongly look unused.
        if (served !== this.requests) break;
        for (const [, { key, created }] of page) {
          if (!this.context.catalog.recordOfContent(key, created)) this.garbage.retire(created);
        }
        await yieldToRequests(this.context);
      }
    }
    this.cell.edit().unreconciled = false;
    this.reconciling = false;
  }

  private async verifyAll(bytesPerSecond: number): Promise<void> {
    for (const page of this.recordPages(this.cell.value.verifiedKey)) {
      for (const { key, slot } of page) {
        await this.verify({ key, slot }, bytesPerSecond);
        // The position is stored, so that the last keys are verified even if the node restarts often.
        if (!slot) this.cell.edit().verifiedKey = key;
      }
    }
    this.cell.edit().verifiedKey = '';
  }

  private async verify({ key, slot }: Address, bytesPerSecond: number): Promise<void> {
    await this.pace(MIN_STEP_BYTES, bytesPerSecond);
    const record = this.context.catalog.record(key, slot);
    const share = record && this.index.reconcile(record);
    if (!share) return;
    for (const segment of segmentsOf(share)) {
      const current = this.index.share(share.created);
      if (!current || current.retired || needsRepair(current)) return;
      const wanted = { key, created: share.created, version: current.version, shareVersion: current.version };
      try {
        await this.pace(await this.reader.verify(wanted, segment), bytesPerSecond);
      } catch (error) {
        if (!(error instanceof Refusal)) throw error;
      }
    }
  }

  private async pace(bytes: number, bytesPerSecond: number): Promise<void> {
    this.owedMs += (1000 * bytes) / bytesPerSecond;
    if (this.owedMs < 50) return;
    await sleep(this.context.runtime, this.owedMs, true);
    this.owedMs = 0;
  }

  /** Yields the users' records after `firstAfter`, and then all system records that can have shares. */
  private *recordPages(firstAfter: string): Generator<ObjectRecord[]> {
    yield* this.pagesOf(undefined, firstAfter);
    yield* this.pagesOf('sealing', '');
    yield* this.pagesOf('upload', '');
    yield* this.pagesOf('version', '');
  }

  private *pagesOf(space: Space | undefined, after: string): Generator<ObjectRecord[]> {
    for (let last: Address = { key: after }; ; ) {
      const query = { space, prefix: '', after: last.key, afterNumber: last.slot?.[1], limit: PAGE_RECORDS };
      const page = this.context.catalog.list(query);
      const next = page.at(-1);
      if (!next) return;
      yield page;
      last = next;
    }
  }
}
