import { type Columns, countColumns, type FieldName } from '@rdcds/coding/shares';
import {
  fieldOf,
  fieldSchema,
  MIN_SERVED_FORMAT,
  type ObjectRecord,
  RETENTION_EPOCHS,
  shareVersionOf,
} from '@rdcds/protocol';
import * as z from 'zod';
import type { NodeContext } from '../context.js';
import { invariant } from '../invariant.js';
import { MARK, numberIn, numberKey, plainForm, type RowForm } from '../storage/rows.js';
import { Cell, PREFIX, Table } from '../storage/table.js';
import {
  CHUNK_FORM,
  type ChunkRow,
  chunkRowSchema,
  type Layer,
  layerOf,
  runsSchema,
  type StoredChunk,
  UnreadableLayer,
} from './layers.js';

/** If an object is renamed more often than this before a reader takes its lease, that read must start again. */
const MAX_FORMER_KEYS = 32;

/** This node's share of one object's content. */
export interface Share {
  /** The object's key, which decides who may read the share. A rename updates it. */
  key: string;
  created: number;
  field: FieldName;
  /** The last commit that changed the share. Absent segments are zero only if this is the version in the catalog. */
  version: number;
  /** The runs of segments that this node holds data for. */
  segments: Columns;
  /** The oldest version that can be served. A repair replaces all earlier ones. */
  floor: number;
  /** 0 if the share is whole. Otherwise increments up to this version may be missing, and the share is not served. */
  lostThrough: number;
  /** Some of its bytes could not be read back. The segments that pass their checksums are still served. */
  rotten: boolean;
  changedEpoch: number;
  /** The object is gone, and the share is kept only for its last readers. */
  retired: boolean;
  /** The keys that the object had before recent renames, oldest first. Reads that began under them may go on. */
  formerKeys: readonly FormerKey[];
  /**
   * The parts that an upload replaced or left out up to this version have been freed. A read of an earlier version is
   * refused if its segment is absent, since that segment may have held such a part and not zeros.
   */
  prunedAt: number;
  /** If the share is one chunk of segment 0, unchanged since its put, the chunk is kept here to save a segment row. */
  soleChunk: StoredChunk | undefined;
}

/** A former key reaches the share as it was at `version`. It is dropped once `epoch` has passed and its leases end. */
export type FormerKey = readonly [key: string, version: number, epoch: number];

export interface Segment {
  /** The version of the last fold or repair, whose layers hold the sum of everything up to it. 0 if there was none. */
  base: number;
  layers: Layer[];
}

const formerKeysSchema: z.ZodType<readonly FormerKey[]> = z.array(
  z.tuple([z.string(), z.number(), z.number()]),
);
const rowSchema = z.tuple([
  z.string(),
  z.number(),
  fieldSchema,
  z.number(),
  runsSchema,
  z.number(),
  z.number(),
  z.boolean(),
  z.number(),
  z.boolean(),
  formerKeysSchema.optional(),
  z.number().optional(),
  z.number().optional(),
  chunkRowSchema.optional(),
]);
type ShareRow = z.infer<typeof rowSchema>;

const NO_KEYS: readonly FormerKey[] = [];

const SHARE_FORM: RowForm<Share, ShareRow> = {
  schema: rowSchema,
  toRow(share) {
    const row: ShareRow = [
      share.key,
      share.created,
      share.field,
      share.version,
      share.segments,
      share.floor,
      share.lostThrough,
      share.rotten,
      share.changedEpoch,
      share.retired,
      share.formerKeys,
      // Only release 0.2.0 reads this, to refuse the share to clients of 0.1.0.
      MIN_SERVED_FORMAT,
      share.prunedAt,
    ];
    if (share.soleChunk) row.push(CHUNK_FORM.toRow(share.soleChunk));
    return row;
  },
  fromRow(row) {
    const [key, created, field, version, segments, floor, lostThrough, rotten, changedEpoch, retired] = row;
    return {
      key,
      created,
      field,
      version,
      segments,
      floor,
      lostThrough,
      rotten,
      changedEpoch,
      retired,
      formerKeys: row[10] ?? NO_KEYS,
      prunedAt: row[12] ?? 0,
      soleChunk: row[13] && CHUNK_FORM.fromRow(row[13]),
    };
  },
};

const KEY_FORM = plainForm(z.string());
const TOTALS_FORM = plainForm(z.strictObject({ damaged: z.number() }));

const SEGMENT_FORM: RowForm<Segment, [base: number, layers: [version: number, chunk: ChunkRow][]]> = {
  schema: z.tuple([z.number(), z.array(z.tuple([z.number(), chunkRowSchema]))]),
  toRow: ({ base, layers }) => [base, layers.map((layer) => [layer.version, CHUNK_FORM.toRow(layer)])],
  fromRow: ([base, layers]) => ({
    base,
    layers: layers.map(([version, chunk]) => layerOf(CHUNK_FORM.fromRow(chunk), version)),
  }),
};

interface IndexHooks {
  /** Called when a share has gained a former key, which must be dropped later. */
  onRenamed(created: number): void;
  /** Called before a segment is read, since a large commit may not have reached it yet. */
  settle(created: number, segment: number): void;
}

/** The rows that say which layers make up each share, and which shares are damaged. */
export class ShareIndex {
  readonly shares: Table<Share>;
  /** The layers that each fold replaced, under the `base` that the fold made. Readers of older versions use them. */
  readonly history: Table<Segment>;
  /** The segments that have layers to fold. */
  readonly unfolded: Table<null>;
  private readonly segments: Table<Segment>;
  private readonly damaged: Table<string>;
  private readonly totals: Cell<{ damaged: number }>;

  constructor(
    private readonly context: NodeContext,
    private readonly hooks: IndexHooks,
  ) {
    const { store } = context;
    this.shares = new Table(store, PREFIX.shares, SHARE_FORM);
    this.segments = new Table(store, PREFIX.segments, SEGMENT_FORM);
    this.history = new Table(store, PREFIX.history, SEGMENT_FORM);
    this.unfolded = new Table(store, PREFIX.unfolded, MARK);
    this.damaged = new Table(store, PREFIX.damaged, KEY_FORM);
    this.totals = new Cell(store, `${PREFIX.cells}damage`, TOTALS_FORM, { damaged: 0 });
  }

  get damagedCount(): number {
    return this.totals.value.damaged;
  }

  *damagedAfter(created: number): Generator<{ key: string; created: number }> {
    for (const [row, key] of this.damaged.rows(numberKey(created + 1))) yield { key, created: numberIn(row) };
  }

  share(created: number): Share | undefined {
    return this.shares.get(numberKey(created));
  }

  /** Writes `share` in place of `before`, and keeps the list of damage in step. */
  save(share: Share, before: Share | undefined): Share {
    invariant(share.lostThrough <= share.version, 'a share has lost only versions that it has reached');
    invariant(!share.soleChunk || countColumns(share.segments) === 1, 'a sole chunk is the whole share');
    const row = numberKey(share.created);
    this.shares.put(row, share);
    const [was, is] = [needsRepair(before), needsRepair(share)];
    if (is && (!was || share.key !== before?.key)) this.damaged.put(row, share.key);
    if (was && !is) this.damaged.delete(row);
    if (was !== is) this.totals.edit().damaged += is ? 1 : -1;
    invariant(this.damagedCount >= 0, 'every damaged share is counted');
    return share;
  }

  markDamaged(share: Share, cause: string, before: Share | undefined = this.share(share.created)): Share {
    return this.report({ ...share, lostThrough: share.version }, cause, before);
  }

  markRotten(share: Share, cause: string): void {
    if (!share.rotten) this.report({ ...share, rotten: true }, cause, share);
  }

  /** Returns the share of this content, after moving it to `key` if the object was renamed. */
  shareUnder(created: number, key: string): Share | undefined {
    const before = this.share(created);
    if (!before || before.key === key) return before;
    const { catalog } = this.context;
    const formerKeys = before.formerKeys.filter(([former]) => former !== key);
    formerKeys.push([before.key, before.version, catalog.state.epoch + RETENTION_EPOCHS]);
    if (formerKeys.length > MAX_FORMER_KEYS) {
      const unleased = formerKeys.findIndex(([former]) => !catalog.isLeased({ key: former, created }));
      formerKeys.splice(Math.max(0, unleased), 1);
    }
    this.hooks.onRenamed(created);
    return this.save({ ...before, key, formerKeys }, before);
  }

  /** This node's share of `record`, marked as damaged if it is not the one that the catalog expects. */
  reconcile(record: ObjectRecord): Share | undefined {
    const share = this.shareUnder(record.created, record.key);
    const version = shareVersionOf(record, this.context.node, this.context.shape.nodes);
    if ((share?.version ?? 0) === version) return share;
    const known = share ?? zeroShare(record.key, record.created, fieldOf(record));
    return this.markDamaged({ ...known, version }, 'committed increments are missing');
  }

  /** Returns a segment's layers, or undefined if its row is missing. A missing row means damage, and never zeros. */
  segment(share: Share, segment: number): Segment | undefined {
    if (share.soleChunk && segment === 0)
      return { base: 0, layers: [layerOf(share.soleChunk, share.created)] };
    this.hooks.settle(share.created, segment);
    return this.storedSegment(share, segment);
  }

  /** Like `segment`, but without the layers of unfinished commits. */
  storedSegment(share: Pick<Share, 'created' | 'segments'>, segment: number): Segment | undefined {
    if (!hasSegments(share, segment, 1)) return { base: 0, layers: [] };
    return this.segments.get(segmentKey(share.created, segment));
  }

  /** Moves a share's sole chunk to a segment row, which it needs before the segment can change. */
  withSegmentRow(share: Share | undefined): Share | undefined {
    if (!share?.soleChunk) return share;
    this.saveSegment(share.created, 0, this.segment(share, 0) as Segment, undefined);
    return this.save({ ...share, soleChunk: undefined }, share);
  }

  deleteSegment(created: number, segment: number, before: Segment | undefined): void {
    const key = segmentKey(created, segment);
    this.segments.delete(key);
    if (!before || !isFolded(before)) this.unfolded.delete(key);
  }

  saveSegment(created: number, segment: number, row: Segment, before: Segment | undefined): void {
    invariant(
      row.layers.every(({ version }, at) => version >= (row.layers[at - 1]?.version ?? row.base)),
      "a segment's layers ascend from its base",
    );
    invariant(
      row.layers.every(({ firstStripe }) => this.context.layout.segmentOf(firstStripe) === segment),
      'a layer lies in its own segment',
    );
    const key = segmentKey(created, segment);
    this.segments.put(key, row);
    const [was, is] = [before !== undefined && !isFolded(before), !isFolded(row)];
    if (is && !was) this.unfolded.put(key, null);
    if (was && !is) this.unfolded.delete(key);
  }

  /** The layers that sum to a segment at `version`, or undefined if those are no longer kept. */
  layersAt(share: Share, segment: number, version: number): Layer[] | undefined {
    let row = this.segment(share, segment);
    if (!row) throw new UnreadableLayer(`the row of segment ${segment} is missing`);
    while (row && version < row.base) row = this.history.get(historyKey(share.created, segment, row.base));
    return row?.layers.filter((layer) => layer.version <= version);
  }

  private report(share: Share, cause: string, before: Share | undefined): Share {
    if (!needsRepair(before)) this.context.log.warn({ key: share.key, cause }, 'a share needs repair');
    return this.save(share, before);
  }
}

export function zeroShare(key: string, created: number, field: FieldName): Share {
  return {
    key,
    created,
    field,
    version: 0,
    segments: [],
    floor: 0,
    lostThrough: 0,
    rotten: false,
    changedEpoch: 0,
    retired: false,
    formerKeys: NO_KEYS,
    prunedAt: 0,
    soleChunk: undefined,
  };
}

export function isFolded({ base, layers }: Segment): boolean {
  return layers.length < 2 || layers.at(-1)?.version === base;
}

/** Whether the segment has layers that a later one, up to `version`, has superseded. Their sum tells less than they do. */
export function hasSuperseded({ layers }: Segment, version: number): boolean {
  return layers.some((layer) => layer.version > (layers[0] as Layer).version && layer.version <= version);
}

/** The latest version of the share that a caller may read under `key`, or 0 if none. */
export function newestReadableVersion(share: Share, key: string): number {
  if (share.key === key) return Number.POSITIVE_INFINITY;
  return share.formerKeys.find(([former]) => former === key)?.[1] ?? 0;
}

export function hasSegments({ segments }: Pick<Share, 'segments'>, first: number, count: number): boolean {
  return segments.some((run) => first >= run[0] && first + count <= run[0] + run[1]);
}

export function* segmentsOf({ segments }: Pick<Share, 'segments'>): Generator<number> {
  for (const [first, count] of segments) for (let index = 0; index < count; index++) yield first + index;
}

export function segmentKey(created: number, segment: number): string {
  return numberKey(created) + numberKey(segment);
}

export function historyKey(created: number, segment: number, base: number): string {
  return segmentKey(created, segment) + numberKey(base);
}

export function needsRepair(share: Share | undefined): boolean {
  return share !== undefined && (share.lostThrough > 0 || share.rotten) && !share.retired;
}
