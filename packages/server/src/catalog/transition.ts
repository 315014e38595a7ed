// What an admitted change makes of a record.
import {
  type ChangeCommand,
  type Layout,
  type Moved,
  type ObjectRecord,
  type OperationKind,
  type PartRecord,
  SINCE_FORMAT,
  shareVersionOf,
  stampOf,
} from '@rdcds/protocol';
import { setDepth } from './depths.js';
import { hasNode, participantsOf } from './entries.js';

const NEW_CONTENT: readonly OperationKind[] = ['put', 'create', 'begin'];
const SAME_BYTES: readonly OperationKind[] = ['rename', 'refresh', 'label', 'close'];
/** An upload's time stays that of its beginning. */
const SAME_TIME: readonly OperationKind[] = ['rename', 'refresh', 'label', 'part'];

/** The rows that a change is about. */
export interface Subjects {
  /** That of its address. */
  record: ObjectRecord | undefined;
  /** The record that a rename or a completion takes the content from. */
  source: ObjectRecord | undefined;
  /** Those that it names, in its order. */
  parts: readonly (PartRecord | undefined)[];
  /** It is to a bucket that is not empty. */
  hasKeys: boolean;
}

/** Where in the log a change is made. */
export interface Moment {
  version: number;
  time: number;
  epoch: number;
  format: number;
  nodes: number;
  slack: number;
  layout: Layout;
}

/** The same object if nothing changes, undefined if it is gone. */
export function recordAfter(
  change: ChangeCommand,
  subjects: Subjects,
  moment: Moment,
): ObjectRecord | undefined {
  const { key, slot, operation, secrecy, runs, sealed } = change;
  const { kind } = operation;
  const { version, nodes } = moment;
  if (kind === 'delete') return undefined;
  if (kind === 'close' && subjects.record?.vector?.closed) return subjects.record;

  const before = subjects.source ?? (NEW_CONTENT.includes(kind) ? undefined : subjects.record);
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
    modified: before && SAME_TIME.includes(kind) ? before.modified : moment.time,
    shares,
  };
  if (kind === 'refresh') after.secrecy = Math.max(secrecyBefore, secrecy);
  if (slot) after.slot = kind === 'begin' && !change.moved ? [slot[0], version] : slot;
  if (before?.origin !== undefined) after.origin = before.origin;
  if (before && SAME_BYTES.includes(kind) && moment.format >= SINCE_FORMAT.stamps)
    after.stamp = stampOf(before);
  setVector(after, change, before);
  setAttributes(after, change, before);
  setDepth(after, change, before, moment);
  setParts(after, change, before, subjects.parts, moment);
  if (change.moved && kind !== 'part') keepOriginal(after, change.moved);
  return after;
}

function keepOriginal(after: ObjectRecord, moved: Moved): void {
  const { version: shown, stamp, origin, modified, contributions, isClosed } = moved;
  Object.assign(after, { shown, stamp, origin, modified });
  if (after.vector) after.vector = { ...after.vector, contributions, closed: isClosed ? after.version : 0 };
}

function setVector(
  after: ObjectRecord,
  { operation }: ChangeCommand,
  before: ObjectRecord | undefined,
): void {
  const vector = before?.vector;
  if (operation.kind === 'create') after.vector = { ...operation.format, contributions: 0, closed: 0 };
  else if (vector && operation.kind === 'add')
    after.vector = { ...vector, contributions: vector.contributions + 1 };
  else if (vector && operation.kind === 'close') after.vector = { ...vector, closed: after.version };
  else if (vector) after.vector = vector;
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
  { operation, compact }: ChangeCommand,
  before: ObjectRecord | undefined,
  named: Subjects['parts'],
  { version, epoch, layout }: Moment,
): void {
  if (operation.kind === 'begin') {
    after.parts = { count: 0, bytes: 0, segments: 0, end: 0, dropped: 0 };
    after.expiry = { epoch: epoch + operation.expiresAfterEpochs, afterEpochs: operation.expiresAfterEpochs };
  }
  if (!before?.parts) return;
  const parts = { ...before.parts };
  let masked = before.masked ?? 0;
  const tally = (size: number, isCompact: boolean, sign: 1 | -1): void => {
    parts.count += sign;
    parts.bytes += sign * size;
    parts.segments += sign * layout.segmentsFor(size, isCompact);
    if (isCompact) masked += sign * size;
  };
  after.parts = parts;
  if (before.expiry && after.slot) after.expiry = before.expiry;

  if (operation.kind === 'part') {
    const [replaced] = named;
    if (replaced) tally(replaced.size, replaced.maskedDepth !== null, -1);
    if (replaced) parts.dropped = version;
    tally(operation.size, compact === true, 1);
    parts.end += layout.segmentsFor(operation.size, compact === true);
    if (after.expiry) after.expiry = { ...after.expiry, epoch: epoch + after.expiry.afterEpochs };
    after.size = parts.bytes;
  } else if (operation.kind === 'complete') {
    if (named.length < parts.count) parts.dropped = version;
    Object.assign(parts, { count: 0, bytes: 0, segments: 0 });
    masked = 0;
    for (const part of named) if (part) tally(part.size, part.maskedDepth !== null, 1);
    after.size = parts.bytes;
  }
  if (masked > 0) after.masked = masked;
  else delete after.masked;
}
