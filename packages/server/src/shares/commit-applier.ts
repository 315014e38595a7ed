// Turns the staged chunks that a commit names into layers of a share. No share byte moves, but each segment needs
// rows, and a commit may have a million segments. So a large commit is only recorded when its log entry is applied.
// Its segments follow in steps, and a segment that is needed sooner is finished at that moment.
import { type Columns, unionColumns } from '@rdcds/coding/shares';
import { shareVersionOf } from '@rdcds/protocol';
import * as z from 'zod';
import type { Commit } from '../catalog/entries.js';
import { type NodeContext, yieldToRequests } from '../context.js';
import { invariant } from '../invariant.js';
import { numberKey, plainForm } from '../storage/rows.js';
import { PREFIX, Table } from '../storage/table.js';
import type { Blobs } from './blobs.js';
import type { Folding } from './folding.js';
import { layerOf, runsSchema, type StoredChunk } from './layers.js';
import { hasSegments, type Share, type ShareIndex, zeroShare } from './share-index.js';
import type { Staging } from './staging.js';

/** A large commit whose segments are not all layers yet. The remaining ones are those that are still staged. */
interface Unfinished {
  attempt: string;
  created: number;
  version: number;
  shift: number;
  /** `named` has the commit's segments, numbered as they were staged. `had` has those that the share had before. */
  named: Columns;
  had: Columns;
}

const UNFINISHED_FORM = plainForm<Unfinished>(
  z.strictObject({
    attempt: z.string(),
    created: z.number(),
    version: z.number(),
    shift: z.number(),
    named: runsSchema,
    had: runsSchema,
  }),
);

export class CommitApplier {
  private readonly rows: Table<Unfinished>;
  /** These are in the order of the log. */
  private readonly unfinished: Unfinished[] = [];
  private isRunning = false;

  constructor(
    private readonly context: NodeContext,
    private readonly index: ShareIndex,
    private readonly blobs: Blobs,
    private readonly staging: Staging,
    private readonly folding: Folding,
  ) {
    this.rows = new Table(context.store, PREFIX.unfinished, UNFINISHED_FORM);
    for (const [, commit] of this.rows.rows()) {
      this.unfinished.push(commit);
      staging.reserve(commit.attempt);
    }
  }

  /** Starts working through the unfinished commits, including those from before a restart. */
  resume(): void {
    if (!this.isRunning && this.unfinished.length > 0) this.context.background(() => this.finishAll());
  }

  apply(commit: Commit): void {
    const { node, catalog, shape } = this.context;
    const { key, attempt, created, field, version, shift } = commit;
    const runs = commit.runs.filter((run) => run.participants.includes(node));
    if (runs.length === 0) return;
    const before =
      created === version ? undefined : this.index.withSegmentRow(this.index.shareUnder(created, key));
    const share = before ? { ...before } : zeroShare(key, created, field);
    invariant(share.version < version, "a share's commits are applied once, and in order");
    const hasGap =
      share.version !==
      (created === version ? 0 : shareVersionOf({ key, shares: commit.previous }, node, shape.nodes));
    // Staging is checked first, so that the work is limited by what was uploaded, and not by what a commit claims.
    let isComplete = !hasGap && runs.every((run) => this.staging.holds(attempt, share, run));
    if (isComplete) {
      const named: Columns = runs.map(({ segment, count }) => [segment, count]);
      const work = { attempt, created, version, shift, named, had: share.segments };
      const placed: Columns = named.map(([first, count]) => [first + shift, count]);
      share.segments = before || placed.length > 1 ? unionColumns(share.segments, placed) : placed;
      isComplete = this.begin(work, share);
    }
    share.version = version;
    share.changedEpoch = catalog.state.epoch;
    if (isComplete) this.index.save(share, before);
    else this.index.markDamaged(share, 'committed increments are missing');
  }

  /** Adds to one segment the layers of all unfinished commits, so that it can be read or changed. */
  settle(created: number, segment: number): void {
    for (const commit of this.unfinished)
      if (commit.created === created) this.finishSegment(commit, segment - commit.shift);
  }

  /** Applies a small commit at once, or queues a large one. Returns false if a row that it needs is missing. */
  private begin(commit: Unfinished, share: Share): boolean {
    const { attempt, created, version, named, shift } = commit;
    const segments = named.reduce((sum, [, count]) => sum + count, 0);
    if (segments > this.staging.stepSegments) {
      this.staging.reserve(attempt);
      this.rows.put(numberKey(version), commit);
      this.unfinished.push(commit);
      this.resume();
      return true;
    }
    const mayBeSoleChunk = segments === 1 && created === version;
    let isComplete = true;
    for (const [first, count] of named) {
      for (let staged = first; staged < first + count; staged++) {
        const chunks = this.staging.take(attempt, staged);
        this.settle(created, staged + shift);
        if (mayBeSoleChunk && staged === 0 && chunks.length === 1) share.soleChunk = chunks[0];
        else if (!this.addLayers(commit, staged, chunks)) {
          // The share will be marked as damaged. An empty row lets it collect later increments, which its repair needs.
          this.index.saveSegment(created, staged + shift, { base: 0, layers: [] }, undefined);
          isComplete = false;
        }
      }
    }
    return isComplete;
  }

  private async finishAll(): Promise<void> {
    this.isRunning = true;
    for (let [commit] = this.unfinished; commit; [commit] = this.unfinished) {
      let steps = 0;
      for (const staged of this.staging.reservedSegments(commit.attempt)) {
        if (steps++ % this.staging.stepSegments === 0) await this.pause();
        this.finishSegment(commit, staged);
      }
      this.staging.unreserve(commit.attempt);
      this.rows.delete(numberKey(commit.version));
      this.unfinished.shift();
    }
    this.isRunning = false;
  }

  /** Lets requests run, and waits for a flush so that rows do not pile up faster than the disk takes them. */
  private async pause(): Promise<void> {
    await yieldToRequests(this.context);
    await this.context.store.flush();
  }

  private finishSegment(commit: Unfinished, staged: number): void {
    const { attempt, named } = commit;
    if (this.staging.isWaiting(attempt, staged) && hasSegments({ segments: named }, staged, 1))
      this.addLayers(commit, staged, this.staging.take(attempt, staged));
  }

  /** Returns false if the segment's row or its staged chunks are missing. It then has no row, so it is never served. */
  private addLayers(commit: Unfinished, staged: number, chunks: readonly StoredChunk[]): boolean {
    const { created, version, shift, had } = commit;
    const segment = staged + shift;
    const before = this.index.storedSegment({ created, segments: had }, segment);
    if (!before || chunks.length === 0) {
      for (const { blob } of [...chunks, ...(before?.layers ?? [])]) this.blobs.release(blob);
      this.index.deleteSegment(created, segment, before);
      return false;
    }
    const shiftStripes = shift * this.context.layout.segmentStripes;
    const added = chunks.map((chunk) => layerOf(chunk, version, shiftStripes));
    const row = { base: before.base, layers: before.layers.concat(added) };
    this.index.saveSegment(created, segment, row, before);
    this.folding.consider(created, segment, row);
    return true;
  }
}
