// Computes the record that results from a change which `admission.ts` has allowed.
import {
  type ChangeCommand,
  FIRST_FORMAT,
  isUsersAddress,
  type Layout,
  type Moved,
  type ObjectRecord,
  type OperationKind,
  type PartRecord,
  SINCE_FORMAT,
  shareVersionOf,
  stampOf,
  versionOf,
  withoutUndefined,
} from '@rdcds/protocol';
import { setDepth, setTags } from './depths.js';
import { hasNode, participantsOf } from './entries.js';
import { codingOfPart, hasKey, type PartCoding } from './parts.js';
import { setVector } from './vectors.js';

const NEW_CONTENT: readonly OperationKind[] = ['put', 'create', 'begin'];
const SAME_BYTES: readonly OperationKind[] = ['rename', 'refresh', 'label', 'close', 'restore', 'lock'];
/** These keep the `modified` time. For `part`, that means an upload keeps the time at which it began. */
const SAME_TIME: readonly OperationKind[] = ['refresh', 'label', 'part', 'lock'];
const SAME_WRITER: readonly OperationKind[] = ['refresh', 'label', 'close', 'lock'];

const NEW_VERSION: readonly OperationKind[] = ['put', 'create', 'complete', 'rename', 'restore', 'label'];

/** The rows that a change reads, as they were before it. */
export interface AffectedRows {
  /** The record at the change's address. */
  record: ObjectRecord | undefined;
  /** The record that a rename, a restore or a completion takes the content from. */
  source: ObjectRecord | undefined;
  /** The parts that the operation names, in its order. An entry is undefined if there is no such part. */
  parts: readonly (PartRecord | undefined)[];
  /** Whether the change is to a bucket that still has keys. */
  hasKeys: boolean;
}

/** The catalog's state and settings at the moment that a change is applied. */
export interface ApplyContext {
  version: number;
  time: number;
  epoch: number;
  format: number;
  nodes: number;
  slack: number;
  layout: Layout;
}

/** Whether, under versioning, the change makes a new version of its key and does not alter one that exists. */
export function makesVersion({ operation, slot, versionId }: ChangeCommand): boolean {
  return !slot && versionId === undefined && NEW_VERSION.includes(operation.kind);
}

/** Returns the record after the change: undefined for a delete, and the same object if nothing changes. */
export function recordAfter(
  change: ChangeCommand,
  affected: AffectedRows,
  context: ApplyContext,
): ObjectRecord | undefined {
  const { key, slot, operation, secrecy, runs, sealed } = change;
  const { kind } = operation;
  const { version, nodes } = context;
  if (kind === 'delete') return undefined;
  if (kind === 'close' && affected.record?.vector?.closed) return affected.record;

  const before = affected.source ?? (NEW_CONTENT.includes(kind) ? undefined : affected.record);
  const participants = participantsOf(runs);
  const shares: number[] = [];
  for (let node = 0; node < nodes; node++)
    shares.push(hasNode(participants, node) ? version : before ? shareVersionOf(before, node, nodes) : 0);
  const secrecyBefore = before?.secrecy ?? secrecy;
  const after: ObjectRecord = {
    key,
    size: 'size' in operation ? operation.size : (before?.size ?? 0),
    version,
    created: before?.created ?? version,
    secrecy: runs.length > 0 || sealed ? Math.min(secrecyBefore, secrecy) : secrecyBefore,
    modified: before && keepsTime(kind, context.format) ? before.modified : context.time,
    shares,
  };
  if (before?.renewed !== undefined) after.renewed = before.renewed;
  if (before && kind === 'refresh') setRefreshed(after, change, before, context);
  if (slot) after.slot = kind === 'begin' && !change.moved ? [slot[0], version] : slot;
  if (before?.origin !== undefined) after.origin = before.origin;
  // Format 1 has no stamps, and replaying its log must give the records that release 0.1.0 made.
  if (before && SAME_BYTES.includes(kind) && context.format > FIRST_FORMAT) after.stamp = stampOf(before);
  setVector(after, change, before);
  setAttributes(after, change, before);
  setDepth(after, change, before, context);
  setTags(after, change, before, context);
  setParts(after, change, before, affected.parts, context);
  setHistory(after, change, before);
  const writer = change.moved ? change.moved.writer : SAME_WRITER.includes(kind) ? before?.writer : change.by;
  if (writer !== undefined && isUsersAddress(after)) after.writer = writer;
  if (change.moved && kind !== 'part') keepOriginal(after, change.moved);
  return after;
}

function setRefreshed(
  after: ObjectRecord,
  { secrecy, renews, byAdmin }: ChangeCommand,
  before: ObjectRecord,
  { format, slack, version }: ApplyContext,
): void {
  after.secrecy = Math.max(before.secrecy, secrecy);
  // The keeper refreshes unasked, which must not fail a user's `ifVersion`.
  if (format >= SINCE_FORMAT.upkeep) after.shown = versionOf(before);
  if (renews && byAdmin && secrecy === slack) after.renewed = version;
}

/** From format 3 a rename sets the time, since tools that compare times must see that the new key's bytes changed. */
function keepsTime(kind: OperationKind, format: number): boolean {
  return SAME_TIME.includes(kind) || (kind === 'rename' && format < SINCE_FORMAT.renameTimes);
}

function keepOriginal(after: ObjectRecord, moved: Moved): void {
  const { version: shown, stamp, origin, modified, history, lock } = moved;
  Object.assign(after, { shown, stamp, origin, modified });
  if (history && isUsersAddress(after)) after.history = history;
  if (lock) after.lock = lock;
}

/** Carries over what stays of a version's identity and lock. `Versions` gives a new version its id. */
function setHistory(after: ObjectRecord, change: ChangeCommand, before: ObjectRecord | undefined): void {
  const { operation } = change;
  if (before?.isShared) after.isShared = true;
  const isSameVersion = !makesVersion(change) && operation.kind !== 'complete';
  if (isSameVersion && before?.history) after.history = before.history;
  if (isSameVersion && before?.slot) after.slot = before.slot;
  let lock = change.lock ?? (isSameVersion || operation.kind === 'complete' ? before?.lock : undefined);
  if (operation.kind === 'lock') {
    const { retention = lock?.retention, legalHold = lock?.legalHold } = operation;
    lock = withoutUndefined({ retention: retention ?? undefined, legalHold: legalHold || undefined });
  }
  if (lock?.retention || lock?.legalHold) after.lock = lock;
}

function setAttributes(after: ObjectRecord, change: ChangeCommand, before: ObjectRecord | undefined): void {
  const { kind } = change.operation;
  const makesObject = kind === 'put' || kind === 'complete';
  const sealed =
    makesObject || kind === 'label' || kind === 'begin' || kind === 'create' ? change.sealed : before?.sealed;
  if (sealed !== undefined) after.sealed = sealed;
  const isComputed = kind === 'complete' || (kind === 'put' && sealed !== undefined);
  if (isComputed || (before?.computed && SAME_BYTES.includes(kind))) after.computed = true;
}

function setParts(
  after: ObjectRecord,
  change: ChangeCommand,
  before: ObjectRecord | undefined,
  named: AffectedRows['parts'],
  { version, epoch, layout, slack }: ApplyContext,
): void {
  const { operation } = change;
  if (operation.kind === 'begin') {
    after.parts = { count: 0, bytes: 0, segments: 0, end: 0, dropped: 0 };
    after.expiry = { epoch: epoch + operation.expiresAfterEpochs, afterEpochs: operation.expiresAfterEpochs };
  }
  if (!before?.parts) return;
  const parts = { ...before.parts };
  let { masked = 0, tagged = 0 } = before;
  const tally = (size: number, coding: PartCoding, sign: 1 | -1): void => {
    parts.count += sign;
    parts.bytes += sign * size;
    parts.segments += sign * layout.segmentsFor(size, hasKey(coding));
    if (coding.maskedDepth !== null) masked += sign * size;
    if (coding.hasTags) tagged += sign * size;
  };
  after.parts = parts;
  if (before.expiry && after.slot?.[0] === 'upload') after.expiry = before.expiry;

  if (operation.kind === 'part') {
    const [[replaced], coding] = [named, codingOfPart(change, slack)];
    if (replaced) tally(replaced.size, replaced, -1);
    if (replaced) parts.dropped = version;
    tally(operation.size, coding, 1);
    parts.end += layout.segmentsFor(operation.size, hasKey(coding));
    if (after.expiry) after.expiry = { ...after.expiry, epoch: epoch + after.expiry.afterEpochs };
    after.size = parts.bytes;
  } else if (operation.kind === 'complete') {
    if (named.length < parts.count) parts.dropped = version;
    Object.assign(parts, { count: 0, bytes: 0, segments: 0 });
    masked = tagged = 0;
    for (const part of named) if (part) tally(part.size, part, 1);
    after.size = parts.bytes;
  }
  if (masked > 0) after.masked = masked;
  else delete after.masked;
  if (tagged > 0) after.tagged = tagged;
  else delete after.tagged;
}
