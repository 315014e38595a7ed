import { type FieldName, isCanonical, LANE_BYTES, shareColumns } from '@rdcds/coding/shares';
import { type Call, fieldSchema, foldingHeadroom, matchesChecksums, Refusal } from '@rdcds/protocol';
import * as z from 'zod';
import { type NodeContext, yieldToRequests } from '../context.js';
import { invariant } from '../invariant.js';
import { numberKey, type RowForm } from '../storage/rows.js';
import { PREFIX, Table } from '../storage/table.js';
import type { Blobs } from './blobs.js';
import { draftChunks, inBands } from './drafts.js';
import { bytesOf, CHUNK_FORM, checkExtent, chunkRowSchema, type StoredChunk } from './layers.js';

const STEP_SEGMENTS = 256;

interface Owner {
  key: string;
  field: FieldName;
}

interface Staged extends Owner {
  attempt: string;
  segment: number;
  round: number;
  /** There is always at least one chunk. */
  chunks: StoredChunk[];
}

const rowSchema = z.tuple(
  [z.string(), z.number(), z.number(), z.string(), fieldSchema, chunkRowSchema],
  chunkRowSchema,
);
type StagedRow = z.infer<typeof rowSchema>;

const STAGED_FORM: RowForm<Staged, StagedRow> = {
  schema: rowSchema,
  toRow({ attempt, segment, round, key, field, chunks }) {
    return [attempt, segment, round, key, field, ...chunks.map(CHUNK_FORM.toRow)] as StagedRow;
  },
  fromRow([attempt, segment, round, key, field, ...chunks]) {
    return { attempt, segment, round, key, field, chunks: chunks.map(CHUNK_FORM.fromRow) };
  },
};

interface OpenAttempt {
  /** The round of each staged segment. */
  rounds: Map<number, number>;
  /** The segment that was staged last. Most attempts have only one, and so can commit without reading a row. */
  latest: Staged;
  /** Whether all segments are in the same field. If not, no commit can use them. */
  hasOneField: boolean;
}

/** Holds increments that are durable but not yet committed. No read sees them until the log commits their attempt. */
export class Staging {
  private readonly rows: Table<Staged>;
  private readonly attempts = new Map<string, OpenAttempt>();
  private readonly attemptsPerKey = new Map<string, number>();
  /** Attempts whose large commit is being applied in steps. Only that commit may use or change their segments. */
  private readonly reserved = new Set<string>();
  private readonly discarding = new Set<string>();
  stagedBytes = 0;

  constructor(
    private readonly context: NodeContext,
    private readonly blobs: Blobs,
  ) {
    this.rows = new Table(context.store, PREFIX.staged, STAGED_FORM);
    for (const [, staged] of this.rows.rows()) this.index(staged);
  }

  /** How many segments may be dealt with before other work gets a turn. */
  get stepSegments(): number {
    return this.blobs.limits.stepSegments ?? STEP_SEGMENTS;
  }

  get isFull(): boolean {
    const stripeShareBytes = shareColumns(this.context.shape, this.context.node) * LANE_BYTES;
    return this.blobs.shortage(stripeShareBytes, this.foldingHeadroom()) !== undefined;
  }

  /** Whether a change to `key` may have committed without this node knowing yet. */
  isChanging(key: string): boolean {
    return this.attemptsPerKey.has(key);
  }

  async stage(call: Call<'stage'>, payload: Uint8Array): Promise<void> {
    const { attempt, round, key, field, firstStripe, stripes, columns, checksums } = call;
    const segment = this.context.layout.segmentOf(firstStripe);
    this.check(call, payload);
    const chunk = { firstStripe, stripes, columns, checksums, bytes: payload };
    const chunks = call.sparse ? inBands(chunk) : [chunk];
    const drafts = await draftChunks(this.blobs, chunks, this.foldingHeadroom());
    // The attempt is checked only after the write, since it may have ended or been restaged meanwhile.
    const earlier = this.find(attempt, segment);
    const isOpen =
      this.context.catalog.mayCommit(attempt) &&
      !this.reserved.has(attempt) &&
      (this.attempts.get(attempt)?.latest.key ?? key) === key;
    if (!isOpen || (earlier && earlier.round >= round)) {
      drafts.discard();
      if (!isOpen || earlier?.round !== round) throw new Refusal('GONE', 'the attempt is over');
    } else {
      if (earlier) this.release(attempt, segment);
      const staged = { attempt, segment, round, key, field, chunks: drafts.keep() };
      this.rows.put(rowKey(attempt, segment), staged);
      this.index(staged);
    }
    // Answer only after the sync: a commit may name this node from now on.
    await this.context.store.flush();
  }

  /** Whether each of these segments is staged for `owner`, in that round (by default any). */
  holds(attempt: string, owner: Owner, run: { segment: number; count: number; round?: number }): boolean {
    const open = this.attempts.get(attempt);
    if (!open?.hasOneField || this.reserved.has(attempt)) return false;
    if (open.latest.key !== owner.key || open.latest.field !== owner.field) return false;
    for (let segment = run.segment; segment < run.segment + run.count; segment++) {
      const round = open.rounds.get(segment);
      if (round === undefined || round !== (run.round ?? round)) return false;
    }
    return true;
  }

  /**
   * Removes a segment from staging, and hands its chunks and blobs to the caller. The list is empty if its row is lost.
   */
  take(attempt: string, segment: number): StoredChunk[] {
    const chunks = this.find(attempt, segment)?.chunks ?? [];
    const open = this.attempts.get(attempt);
    if (!open?.rounds.delete(segment)) return chunks;
    this.rows.delete(rowKey(attempt, segment));
    for (const { blob } of chunks) this.stagedBytes -= blob.bytes;
    invariant(this.stagedBytes >= 0, 'every staged byte is counted');
    if (open.rounds.size === 0) {
      const { key } = open.latest;
      this.attempts.delete(attempt);
      const others = (this.attemptsPerKey.get(key) ?? 1) - 1;
      if (others > 0) this.attemptsPerKey.set(key, others);
      else this.attemptsPerKey.delete(key);
    }
    return chunks;
  }

  reserve(attempt: string): void {
    invariant(!this.reserved.has(attempt), 'an attempt has one unfinished commit at most');
    this.reserved.add(attempt);
  }

  /** The attempt's staged segments. The caller may `take` them while it iterates. */
  reservedSegments(attempt: string): Iterable<number> {
    return this.attempts.get(attempt)?.rounds.keys() ?? [];
  }

  isWaiting(attempt: string, segment: number): boolean {
    return this.attempts.get(attempt)?.rounds.has(segment) ?? false;
  }

  /** Ends a reservation, and discards the segments that the commit did not name. */
  unreserve(attempt: string): void {
    this.reserved.delete(attempt);
    this.discard(attempt);
  }

  /** Frees all that an attempt has staged. A large attempt is freed in steps, in the background. */
  discard(attempt: string): void {
    if (this.discarding.has(attempt) || this.discardSome(attempt)) return;
    this.discarding.add(attempt);
    this.context.background(async () => {
      do await yieldToRequests(this.context).then(() => this.context.store.flush());
      while (!this.discardSome(attempt));
      this.discarding.delete(attempt);
    });
  }

  discardExpired(): void {
    for (const attempt of [...this.attempts.keys()]) {
      if (!this.context.catalog.mayCommit(attempt)) this.discard(attempt);
    }
  }

  /** Frees one step's worth of segments, and returns whether the attempt is done with. */
  private discardSome(attempt: string): boolean {
    const open = this.attempts.get(attempt);
    if (!open || this.reserved.has(attempt)) return true;
    let left = this.stepSegments;
    for (const segment of open.rounds.keys()) {
      if (left-- === 0) return false;
      this.release(attempt, segment);
    }
    return true;
  }

  private check(call: Call<'stage'>, payload: Uint8Array): void {
    checkExtent(this.context, call);
    if (payload.length !== bytesOf(call)) {
      throw new Refusal('MALFORMED', `expected ${bytesOf(call)} share bytes, but got ${payload.length}`);
    }
    if (!matchesChecksums(payload, call.stripes, call.checksums)) {
      throw new Refusal('GARBLED', 'the share bytes fail their checksum');
    }
    if (!isCanonical(call.field, payload)) throw new Refusal('MALFORMED', 'a symbol lies outside the field');
  }

  private foldingHeadroom(): number {
    const { shape, node, layout } = this.context;
    return foldingHeadroom(shape, layout, node, this.blobs.limits.quotaBytes);
  }

  private find(attempt: string, segment: number): Staged | undefined {
    const open = this.attempts.get(attempt);
    if (!open?.rounds.has(segment)) return undefined;
    return open.latest.segment === segment ? open.latest : this.rows.get(rowKey(attempt, segment));
  }

  private index(staged: Staged): void {
    const { attempt, segment, round, key, field, chunks } = staged;
    const open = this.attempts.get(attempt);
    if (open) {
      open.rounds.set(segment, round);
      open.hasOneField &&= open.latest.field === field;
      open.latest = staged;
    } else {
      this.attempts.set(attempt, {
        rounds: new Map().set(segment, round),
        latest: staged,
        hasOneField: true,
      });
      this.attemptsPerKey.set(key, (this.attemptsPerKey.get(key) ?? 0) + 1);
    }
    for (const { blob } of chunks) this.stagedBytes += blob.bytes;
  }

  private release(attempt: string, segment: number): void {
    for (const { blob } of this.take(attempt, segment)) this.blobs.release(blob);
  }
}

function rowKey(attempt: string, segment: number): string {
  return `${attempt}/${numberKey(segment)}`;
}
