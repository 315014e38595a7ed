// A recipe is what sets one kind of change apart from the others: what it stages, and what its commit depends on.
import { addBytes } from '@rdcds/coding';
import {
  computedStampOf,
  fieldOf,
  joinRanges,
  type Lock,
  MAX_OBJECT_BYTES,
  MAX_VERSION,
  type Moved,
  type ObjectRecord,
  type Operation,
  type OperationKind,
  Placement,
  quote,
  SINCE_FORMAT,
  type Slot,
} from '@rdcds/protocol';
import type { Attributes } from '../api/options.js';
import { Setback } from '../calls/retry.js';
import type { Task } from '../calls/task.js';
import { existing, outOfRange, WHOLE } from '../catalog/records.js';
import { ObjectReader } from '../reading/object-reader.js';
import { VersionGone } from '../reading/object-shares.js';
import type { Coder } from '../shares/coder.js';
import { plainLimitBytes } from '../shares/content-key.js';
import type { ShareContext } from '../shares/context.js';
import type { Input } from './input.js';
import { keyedPieces, type Piece, piecesOf, zeroPieces } from './pieces.js';
import type { Increment, Stager } from './stager.js';

export interface Recipe {
  kind: OperationKind;
  /** Set for a change to an upload, a bucket or a sealing key. */
  slot?: Slot | undefined;
  input?: Input;
  /** A contribution to a vector. */
  values?(): ArrayLike<number | bigint>;
  /** What else must be the same, besides the input or values, if the change is repeated under its id. Must fit JSON. */
  parameters?: unknown;
  /** The change may touch these bytes. For an object of parts, the look-up says which segments hold them. */
  range?: [start: number, end: number];
  ifType?: 'bytes' | undefined;
  /** The format that the cluster must be at, if the caller has asked for something that older ones lack. */
  format?: number | undefined;
  /** These five go into the commit as they are. */
  versionId?: number | undefined;
  lock?: Lock | undefined;
  bypassGovernance?: boolean | undefined;
  renews?: boolean;
  ruleRevision?: number;
  /** Set for the copy of an object that is moving from another group, with the least secrecy that the copy may have. */
  moved?: Moved;
  minSecrecy?: number;
  /** Stages the increment, and resolves to the operation to commit. It is called once in each try. */
  stage(step: StagingStep): Promise<Operation>;
}

interface StagingStep {
  context: ShareContext;
  task: Task;
  stager: Stager;
  /** The object as this try found it. */
  record: ObjectRecord | undefined;
}

/** A put is an increment to a new object of zeros, which replaces the old one. */
export function putRecipe(input: Input, compact: boolean, lock?: Lock): Recipe {
  return {
    kind: 'put',
    lock,
    input,
    stage: async (step) => ({ kind: 'put', size: await stageContent(step, input, compact) }),
  };
}

/** A part is coded like an object of its own. Only its commit gives it a place in the upload. */
export function partRecipe(input: Input, compact: boolean, upload: Slot, number: number): Recipe {
  return {
    kind: 'part',
    input,
    slot: upload,
    parameters: number,
    stage: async (step) => ({ kind: 'part', number, size: await stageContent(step, input, compact) }),
  };
}

/** An append needs no read, since all that lies past the end is zero. */
export function appendRecipe(input: Input): Recipe {
  return {
    kind: 'append',
    input,
    async stage({ context, stager, record }) {
      const from = record?.size ?? 0;
      const size = from + (await stager.stage(incrementAt(context.coder, input, from, record)));
      return { kind: 'append', created: record?.created ?? 0, from, size };
    },
  };
}

/** The paper's update. It reads nothing, so it commits as long as the object has not been replaced. */
export function updateRecipe(key: string, input: Input, offset: number): Recipe {
  return {
    kind: 'update',
    parameters: offset,
    input,
    range: rangeOf(input, offset),
    async stage({ context, stager, record: found }) {
      const record = existing({ key }, found);
      const checkEnd = (end: number): void => {
        if (end > record.size) throw outOfRange(record, `The increment reaches to byte ${end}`);
      };
      checkEnd(offset + (input.whole?.length ?? 0));
      await stager.stage({
        prepare: async ({ end }) => checkEnd(end),
        ...incrementAt(context.coder, input, offset, record),
      });
      return { kind: 'update', created: record.created };
    },
  };
}

/** A write reads the old bytes, and stages the difference. It sends unchanged stripes too, or nodes would learn which they are. */
export function writeRecipe(key: string, input: Input, offset: number): Recipe {
  return {
    kind: 'write',
    parameters: offset,
    input,
    range: rangeOf(input, offset),
    async stage({ context, task, stager, record: found }) {
      const record = existing({ key }, found);
      if (offset > record.size) throw outOfRange(record, `Offset ${offset} is past the end`);
      const reader = new ObjectReader(context, task, record, context.catalog.verify);
      try {
        const increment = incrementAt(context.coder, input, offset, record, true);
        const bytes = await stager.stage({
          prepare: (piece) => subtractOld(context.coder, reader, piece),
          ...increment,
        });
        const { created, version } = record;
        return { kind: 'write', created, version, size: Math.max(record.size, offset + bytes) };
      } finally {
        reader.close();
      }
    },
  };
}

/**
 * A refresh adds zeros under new noise. That changes no byte, and hides the object from more nodes than before. One that
 * `renews` also covers a compact object's changes that are at full secrecy, so that no earlier share is of any use.
 */
export function refreshRecipe(key: string, slot?: Slot, renews = false): Recipe {
  return {
    kind: 'refresh',
    slot,
    renews,
    range: WHOLE,
    async stage({ context: { coder }, stager, record: found }) {
      const record = existing({ key }, found);
      const { created, size } = record;
      const placement = new Placement(coder.layout, record);
      const { weak = [], deep = [] } = record.changed ?? {};
      const changed = renews ? joinRanges(deep, weak, coder.layout) : weak;
      const pieces = zeroPieces(coder, placement, placement.bytesToRefresh(size, changed));
      await stager.stage({ field: fieldOf(record), pieces, totalBytes: undefined });
      // Of a compact object, the commit names just those ranges. The catalog refuses it if others have been changed
      // below full secrecy by then.
      if (record.masked) stager.touched = changed;
      return { kind: 'refresh', created, size };
    },
  };
}

/** For a change that stages nothing, such as a delete or a rename. */
export function commitRecipe(operation: Operation, slot?: Slot): Recipe {
  return { kind: operation.kind, slot, parameters: parametersOf(operation), stage: async () => operation };
}

/** Conditions are left out, so that a repeat with other conditions still counts as the same change. */
function parametersOf(operation: Operation): unknown {
  if (operation.kind === 'rename' || operation.kind === 'restore') return operation.source;
  if (operation.kind === 'lock') return operation;
  return operation.kind === 'complete' ? [operation.upload, operation.parts] : null;
}

/** Begins an upload in parts. */
export function beginRecipe(expiresAfterMs: number, slot: Slot): Recipe {
  return {
    kind: 'begin',
    slot,
    parameters: null,
    stage: async ({ context }) => ({
      kind: 'begin',
      expiresAfterEpochs: Math.min(MAX_VERSION, Math.ceil(expiresAfterMs / context.cluster.epochMs)),
    }),
  };
}

/**
 * Replaces the attributes. The computed ones are sealed again with them, so the commit is refused if the bytes that
 * they describe have changed meanwhile.
 */
export function labelRecipe(attributes: Attributes, slot?: Slot): Recipe {
  return {
    kind: 'label',
    slot,
    parameters: Object.entries(attributes).sort(([a], [b]) => (a < b ? -1 : 1)),
    stage: async ({ record }) => ({ kind: 'label', computedStamp: computedStampOf(record) }),
  };
}

export function incrementAt(
  coder: Coder,
  input: Input,
  offset: number,
  record?: ObjectRecord,
  mutable = false,
): Increment {
  return {
    field: 'gf256',
    pieces: piecesOf(coder, new Placement(coder.layout, record), input, offset, mutable),
    totalBytes: input.whole?.length,
  };
}

/** Stages the bytes of a new object or part, and resolves to their length. */
async function stageContent(
  { context, stager }: StagingStep,
  input: Input,
  compact: boolean,
): Promise<number> {
  const { cluster, catalog, coder } = context;
  const { layout } = coder;
  const exceeds = async (limitBytes: number): Promise<boolean> => {
    if (!Number.isFinite(limitBytes)) return false;
    await input.hold(limitBytes);
    return (input.whole?.length ?? Number.POSITIVE_INFINITY) > limitBytes;
  };
  const isMasked = compact && (await exceeds(plainLimitBytes(cluster.shape)));
  // Tags whose key one node could learn would be of no use.
  const mayHaveTags =
    catalog.hasFormat(SINCE_FORMAT.segmentTags) && stager.secrecy > 0 && layout.tagsFor(1) > 0;
  const hasTags = mayHaveTags && (await exceeds(layout.smallBytes));
  if (!isMasked && !hasTags) return stager.stage(incrementAt(coder, input, 0));
  const keyStripe = cluster.runtime.secretBytes(layout.stripeBytes);
  const pieces = keyedPieces(coder, input, keyStripe, { isMasked, hasTags });
  return stager.stage({ field: 'gf256', pieces, totalBytes: input.whole?.length, hasTags });
}

function rangeOf(input: Input, offset: number): [number, number] {
  return [offset, offset + (input.whole?.length ?? MAX_OBJECT_BYTES)];
}

async function subtractOld({ pools }: Coder, reader: ObjectReader, piece: Piece): Promise<void> {
  const length = Math.min(piece.end, reader.record.size) - piece.start;
  if (length <= 0) return;
  const old = pools.plain.take(length);
  await reader
    .readInto(reader.placement.firstSpan(piece.start, piece.start + length), () => old)
    .catch((error: unknown) => {
      if (!(error instanceof VersionGone)) throw error;
      throw new Setback(
        'CONFLICT',
        `${quote(reader.record.key)} changed meanwhile. Nothing was written: try again.`,
      );
    });
  addBytes('gf256', piece.message.subarray(piece.skip, piece.skip + length), old);
  pools.plain.give(old);
}
