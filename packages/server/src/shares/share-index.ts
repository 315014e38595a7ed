import type { Columns, FieldName } from '@rdcds/coding/shares';
import {
  contentFormatOf,
  FIRST_FORMAT,
  fieldOf,
  fieldSchema,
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
  type Layer,
  layerOf,
  runsSchema,
  type StoredChunk,
  UnreadableLayer,
} from './layers.js';

/** If an object is renamed more often than this before a reader takes its lease, the read starts again. */
const MAX_FORMER_KEYS = 32;

/** This node's share of one object's content. */
export interface Share {
  /** The key that decides who may read it. It is never older than the key under which the share last changed. */
  key: string;
  created: number;
  field: FieldName;
  /** The last commit that changed it. Only if that is the catalog's are unmapped segments zero. */
  version: number;
  /** Runs of the segments that have a row. */
  segments: Columns;
  /** Earlier versions cannot be served, since a repair replaced them. */
  floor: number;
  /** 0 if the share is whole. Else it cannot be served, and holds for sure only later increments. */
  lostThrough: number;
  /** Some of its bytes could not be read back. The segments that pass their checksums are still served. */
  rotten: boolean;
  changedEpoch: number;
  /** The object is gone, and the share is kept only for its last readers. */
  retired: boolean;
  /** For readers that began before a rename, oldest first. */
  formerKeys: readonly FormerKey[];
  /** A client that knows less would take its bytes for other ones. */
  format: number;
  /** Segments of parts that were dropped by this version may be gone. Before it, an absent one is not zero. */
  prunedAt: number;
  /** All of a share that is one chunk of segment 0, as it was put. That segment then has no row of its own. */
  fused: StoredChunk | undefined;
}

/** It reaches the share only as it was at `version`, and only until `epoch` has passed and its leases end. */
export type FormerKey = readonly [key: string, version: number, epoch: number];

export interface Segment {
  /** The layers of this version sum everything up to it. 0 if none do. */
  base: number;
  layers: Layer[];
}

type ShareRow = [
  key: string,
  created: number,
  field: FieldName,
  version: number,
  segments: Columns,
  floor: number,
  lostThrough: number,
  rotten: boolean,
  changedEpoch: number,
  retired: boolean,
  formerKeys?: readonly FormerKey[],
  format?: number,
  prunedAt?: number,
  fused?: ChunkRow,
];

const NO_KEYS: readonly FormerKey[] = [];

const SHARE_FORM: RowForm<Share, ShareRow> = {
  schema: z.tuple([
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
    z.array(z.tuple([z.string(), z.number(), z.number()])).optional(),
    z.number().optional(),
    z.number().optional(),
    CHUNK_FORM.schema.optional(),
  ]),
  toRow(share) {
    const { key, created, field, version, segments, floor, lostThrough, rotten, changedEpoch, retired } =
      share;
    const row: ShareRow = [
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
    ];
    const { formerKeys, format, prunedAt, fused } = share;
    if (fused) row.push(formerKeys, format, prunedAt, CHUNK_FORM.toRow(fused));
    else if (format > FIRST_FORMAT) row.push(formerKeys, format, prunedAt);
    else if (formerKeys.length > 0) row.push(formerKeys);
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
      format: row[11] ?? FIRST_FORMAT,
      prunedAt: row[12] ?? 0,
      fused: row[13] && CHUNK_FORM.fromRow(row[13]),
    };
  },
};

const KEY_FORM = plainForm(z.string());
const TOTALS_FORM = plainForm(z.strictObject({ damaged: z.number() }));

const SEGMENT_FORM: RowForm<Segment, [base: number, layers: [version: number, chunk: ChunkRow][]]> = {
  schema: z.tuple([z.number(), z.array(z.tuple([z.number(), CHUNK_FORM.schema]))]),
  toRow: ({ base, layers }) => [base, layers.map((layer) => [layer.version, CHUNK_FORM.toRow(layer)])],
  fromRow: ([base, layers]) => ({
    base,
    layers: layers.map(([version, chunk]) => layerOf(CHUNK_FORM.fromRow(chunk), version)),
  }),
};

interface IndexHooks {
  /** Told of each share that has gained a former key, which must be dropped in time. */
  onRenamed(created: number): void;
  /** Called before a segment is looked at, since a large commit reaches its segments in steps. */
  settle(created: number, segment: number): void;
}

/** The rows that say which layers make up each share, and which shares are damaged. */
export class ShareIndex {
  readonly shares: Table<Share>;
  /** What a segment was before the fold that gave it this `base`. */
  readonly history: Table<Segment>;
  /** Segments with layers to sum. */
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

  /** The share of this content, which from now on belongs to `key`. */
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
    return this.markDamaged(
      { ...known, version, format: contentFormatOf(record) },
      'committed increments are missing',
    );
  }

  /** A segment that the share's map names must have a row: a missing one never means zero. */
  segment(share: Share, segment: number): Segment | undefined {
    if (share.fused && segment === 0) return { base: 0, layers: [layerOf(share.fused, share.created)] };
    this.hooks.settle(share.created, segment);
    return this.storedSegment(share, segment);
  }

  /** Without the layers that are still on their way to it. */
  storedSegment(share: Pick<Share, 'created' | 'segments'>, segment: number): Segment | undefined {
    if (!hasSegments(share, segment, 1)) return { base: 0, layers: [] };
    return this.segments.get(segmentKey(share.created, segment));
  }

  /** Gives a fused segment its own row, which it needs before it can change. */
  unfused(share: Share | undefined): Share | undefined {
    if (!share?.fused) return share;
    this.saveSegment(share.created, 0, this.segment(share, 0) as Segment, undefined);
    return this.save({ ...share, fused: undefined }, share);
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
    format: FIRST_FORMAT,
    prunedAt: 0,
    fused: undefined,
  };
}

export function isFolded({ base, layers }: Segment): boolean {
  return layers.length < 2 || layers.at(-1)?.version === base;
}

/** The latest version of the share that a caller may read under `key`, or 0 if none. */
export function reachOf(share: Share, key: string): number {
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
