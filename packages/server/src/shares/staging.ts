import { type FieldName, isCanonical, LANE_BYTES, shareColumns } from '@rdcds/coding/shares';
import { type Call, fieldSchema, matchesChecksums, Refusal } from '@rdcds/protocol';
import { z } from 'zod';
import type { NodeContext } from '../context.js';
import { invariant } from '../invariant.js';
import { numberKey, type RowForm } from '../storage/rows.js';
import { PREFIX, Table } from '../storage/table.js';
import type { Blobs } from './blobs.js';
import { draftChunks, inBands } from './drafts.js';
import { bytesOf, CHUNK_FORM, type ChunkRow, checkExtent, type StoredChunk } from './layers.js';

interface Owner {
  key: string;
  field: FieldName;
}

interface Staged extends Owner {
  attempt: string;
  segment: number;
  round: number;
  /** At least one. */
  chunks: StoredChunk[];
}

type StagedRow = [
  attempt: string,
  segment: number,
  round: number,
  key: string,
  field: FieldName,
  ...chunks: ChunkRow[],
];

const STAGED_FORM: RowForm<Staged, StagedRow> = {
  schema: z.tuple(
    [z.string(), z.number(), z.number(), z.string(), fieldSchema, CHUNK_FORM.schema],
    CHUNK_FORM.schema,
  ),
  toRow({ attempt, segment, round, key, field, chunks }) {
    return [attempt, segment, round, key, field, ...chunks.map(CHUNK_FORM.toRow)];
  },
  fromRow([attempt, segment, round, key, field, ...chunks]) {
    return { attempt, segment, round, key, field, chunks: chunks.map(CHUNK_FORM.fromRow) };
  },
};

interface OpenAttempt {
  segments: Set<number>;
  /** The segment staged last. Most attempts have only one, and so commit without reading a row. */
  latest: Staged;
}

/** Coded increments that are durable, and invisible until the log says that they count. */
export class Staging {
  private readonly rows: Table<Staged>;
  private readonly attempts = new Map<string, OpenAttempt>();
  private readonly attemptsPerKey = new Map<string, number>();
  private bytes = 0;

  constructor(
    private readonly context: NodeContext,
    private readonly blobs: Blobs,
  ) {
    this.rows = new Table(context.store, PREFIX.staged, STAGED_FORM);
    for (const [, staged] of this.rows.rows()) this.index(staged);
  }

  get stagedBytes(): number {
    return this.bytes;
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
    const chunks = call.sparse ? inBands(this.context, chunk) : [chunk];
    const drafts = await draftChunks(this.blobs, chunks, this.foldingHeadroom());
    // Checked only now, since any of it may have changed during the write.
    const earlier = this.find(attempt, segment);
    const isOpen =
      this.context.catalog.mayCommit(attempt) && (this.attempts.get(attempt)?.latest.key ?? key) === key;
    if (!isOpen || (earlier && earlier.round >= round)) {
      drafts.discard();
      if (!isOpen || earlier?.round !== round) throw new Refusal('GONE', 'the attempt is over');
    } else {
      if (earlier) this.release(earlier);
      const staged = { attempt, segment, round, key, field, chunks: drafts.keep() };
      this.rows.put(rowKey(attempt, segment), staged);
      this.index(staged);
    }
    // Answer only after the sync: a commit may name this node from now on.
    await this.context.store.flush();
  }

  /** Whether anything is staged for each of these segments. `take` tells whether it is the right thing. */
  hasSegments(attempt: string, first: number, count: number): boolean {
    const segments = this.attempts.get(attempt)?.segments;
    for (let segment = first; segment < first + count; segment++) if (!segments?.has(segment)) return false;
    return true;
  }

  has(attempt: string, segment: number, owner: Owner): boolean {
    return belongsTo(this.find(attempt, segment), owner);
  }

  /** Hands the caller the chunks and their blobs, if they were staged for `owner` in that round (by default any). */
  take(attempt: string, segment: number, owner: Owner, round?: number): StoredChunk[] {
    const staged = this.find(attempt, segment);
    if (!belongsTo(staged, owner) || (round ?? staged.round) !== staged.round) return [];
    this.remove(staged);
    return staged.chunks;
  }

  discard(attempt: string): void {
    for (const segment of this.attempts.get(attempt)?.segments ?? []) {
      const staged = this.find(attempt, segment);
      if (staged) this.release(staged);
    }
  }

  discardExpired(): void {
    for (const attempt of [...this.attempts.keys()]) {
      if (!this.context.catalog.mayCommit(attempt)) this.discard(attempt);
    }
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

  /** Folding writes a segment anew before it frees the old layers, so it needs this much of the quota. */
  private foldingHeadroom(): number {
    const { shape, node, layout } = this.context;
    const segmentShareBytes = layout.segmentStripes * shareColumns(shape, node) * LANE_BYTES;
    return Math.min(segmentShareBytes, (this.blobs.limits.quotaBytes ?? Number.POSITIVE_INFINITY) / 2);
  }

  private find(attempt: string, segment: number): Staged | undefined {
    const open = this.attempts.get(attempt);
    if (!open?.segments.has(segment)) return undefined;
    return open.latest.segment === segment ? open.latest : this.rows.get(rowKey(attempt, segment));
  }

  private index(staged: Staged): void {
    const { attempt, segment, key, chunks } = staged;
    const open = this.attempts.get(attempt);
    if (open) {
      open.segments.add(segment);
      open.latest = staged;
    } else {
      this.attempts.set(attempt, { segments: new Set<number>().add(segment), latest: staged });
      this.attemptsPerKey.set(key, (this.attemptsPerKey.get(key) ?? 0) + 1);
    }
    for (const { blob } of chunks) this.bytes += blob.bytes;
  }

  private release(staged: Staged): void {
    this.remove(staged);
    for (const { blob } of staged.chunks) this.blobs.release(blob);
  }

  private remove({ attempt, segment, key, chunks }: Staged): void {
    this.rows.delete(rowKey(attempt, segment));
    for (const { blob } of chunks) this.bytes -= blob.bytes;
    invariant(this.bytes >= 0, 'every staged byte is counted');
    const segments = this.attempts.get(attempt)?.segments;
    segments?.delete(segment);
    if (segments?.size === 0) {
      this.attempts.delete(attempt);
      const others = (this.attemptsPerKey.get(key) ?? 1) - 1;
      if (others > 0) this.attemptsPerKey.set(key, others);
      else this.attemptsPerKey.delete(key);
    }
  }
}

function rowKey(attempt: string, segment: number): string {
  return `${attempt}/${numberKey(segment)}`;
}

function belongsTo(staged: Staged | undefined, { key, field }: Owner): staged is Staged {
  return staged?.key === key && staged.field === field;
}
