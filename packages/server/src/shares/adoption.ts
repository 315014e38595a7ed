// Turns the staged chunks that a commit names into layers. No share byte moves, but each segment takes rows, and a
// commit may have a million. So a large one is only noted when it is applied. Its segments follow in steps, and
// any that is needed sooner is adopted then.
import { type Columns, unionColumns } from '@rdcds/coding/shares';
import { SINCE_FORMAT, shareVersionOf } from '@rdcds/protocol';
import * as z from 'zod';
import type { Commit } from '../catalog/entries.js';
import { breathe, type NodeContext } from '../context.js';
import { invariant } from '../invariant.js';
import { numberKey, plainForm } from '../storage/rows.js';
import { PREFIX, Table } from '../storage/table.js';
import type { Blobs } from './blobs.js';
import type { Folding } from './folding.js';
import { layerOf, runsSchema, type StoredChunk } from './layers.js';
import { hasSegments, type Share, type ShareIndex, zeroShare } from './share-index.js';
import type { Staging } from './staging.js';

/** A commit whose segments are not all layers yet. Those that are still staged are the rest. */
interface Unfinished {
  attempt: string;
  created: number;
  version: number;
  shift: number;
  /** The segments that it names, as they were staged, and those that the share had before it. */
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

export class Adoption {
  private readonly rows: Table<Unfinished>;
  /** Oldest first. */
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

  /** Goes on with what a stop cut short. */
  resume(): void {
    if (!this.isRunning && this.unfinished.length > 0) this.context.background(() => this.finishAll());
  }

  adopt(commit: Commit): void {
    const { node, catalog, shape } = this.context;
    const { key, attempt, created, field, version, shift = 0 } = commit;
    const runs = commit.runs.filter((run) => run.participants.includes(node));
    if (runs.length === 0) return;
    const before = created === version ? undefined : this.index.unfused(this.index.shareUnder(created, key));
    const share = before ? { ...before } : zeroShare(key, created, field);
    invariant(share.version < version, "a share's commits are applied once, and in order");
    const hasGap =
      share.version !==
      (created === version ? 0 : shareVersionOf({ key, shares: commit.previous }, node, shape.nodes));
    // Asked first, so that the work is bounded by what was uploaded, and not by what a commit claims.
    let isComplete = !hasGap && runs.every((run) => this.staging.holds(attempt, share, run));
    if (isComplete) {
      const named: Columns = runs.map(({ segment, count }) => [segment, count]);
      const work = { attempt, created, version, shift, named, had: share.segments };
      const placed: Columns = named.map(([first, count]) => [first + shift, count]);
      share.segments = before || placed.length > 1 ? unionColumns(share.segments, placed) : placed;
      isComplete = this.begin(work, share);
    }
    share.version = version;
    share.format = commit.format ?? share.format;
    share.changedEpoch = catalog.state.epoch;
    if (isComplete) this.index.save(share, before);
    else this.index.markDamaged(share, 'committed increments are missing');
  }

  /** Gives one segment all the layers that were committed to it. */
  settle(created: number, segment: number): void {
    for (const commit of this.unfinished)
      if (commit.created === created) this.finishSegment(commit, segment - commit.shift);
  }

  /** Returns false if a row that it needs is missing. */
  private begin(commit: Unfinished, share: Share): boolean {
    const { attempt, created, version, named, shift } = commit;
    const { format } = this.context.catalog;
    const segments = named.reduce((sum, [, count]) => sum + count, 0);
    if (segments > this.staging.stepSegments && format >= SINCE_FORMAT.steppedCommits) {
      this.staging.reserve(attempt);
      this.rows.put(numberKey(version), commit);
      this.unfinished.push(commit);
      this.resume();
      return true;
    }
    const mayFuse = segments === 1 && created === version && format >= SINCE_FORMAT.fusedShares;
    let isComplete = true;
    for (const [first, count] of named) {
      for (let staged = first; staged < first + count; staged++) {
        const chunks = this.staging.take(attempt, staged);
        this.settle(created, staged + shift);
        if (mayFuse && staged === 0 && chunks.length === 1) share.fused = chunks[0];
        else if (!this.addLayers(commit, staged, chunks)) {
          // The share counts as lost up to here, and its repair needs a row that lists what comes later.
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

  /** Rows must not pile up faster than the disk takes them. */
  private async pause(): Promise<void> {
    await breathe(this.context);
    await this.context.store.flush();
  }

  private finishSegment(commit: Unfinished, staged: number): void {
    const { attempt, named } = commit;
    if (this.staging.isWaiting(attempt, staged) && hasSegments({ segments: named }, staged, 1))
      this.addLayers(commit, staged, this.staging.take(attempt, staged));
  }

  /** If a row is missing, the segment is left without one, and so is never served. */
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
