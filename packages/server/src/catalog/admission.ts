// Decides whether a change may be made. It uses only the command and the catalog's rows, so every node decides alike.
import type { Shape } from '@rdcds/coding/shares';
import {
  bringsKey,
  type ChangeCommand,
  checkConditions,
  checkSource,
  computedStampOf,
  describeAddress,
  isMarker,
  type Layout,
  MAX_OBJECT_BYTES,
  MAX_PART_SEALED_CHARACTERS,
  notFound,
  type ObjectRecord,
  type OperationKind,
  parseSealingNumber,
  quote,
  type Rejection,
  type Run,
  SEALING_KEY_BYTES,
  SINCE_FORMAT,
  type Space,
  versionOf,
} from '@rdcds/protocol';
import { covers } from './depths.js';
import { hasNode, participantsOf } from './entries.js';
import type { AffectedRows } from './transition.js';

const WITHOUT_SHARES: readonly OperationKind[] = [
  'delete',
  'close',
  'rename',
  'label',
  'begin',
  'complete',
  'restore',
  'lock',
];
const WHOLE_OBJECT: readonly OperationKind[] = ['put', 'create', 'add', 'refresh', 'part'];
/** These operations add to existing content, so their increments must follow its layout. */
const IN_PLACE: readonly OperationKind[] = ['write', 'append', 'update', 'refresh'];
const COPYING: readonly OperationKind[] = ['put', 'create', 'label', 'begin', 'part', 'complete', 'delete'];
const WITH_ATTRIBUTES: readonly OperationKind[] = ['put', 'label', 'begin', 'part', 'complete'];

const ON_A_VERSION: readonly OperationKind[] = ['delete', 'label', 'lock'];
const WITH_LOCK: readonly OperationKind[] = ['put', 'begin', 'complete'];

const SYSTEM_OPERATIONS: Record<Space, readonly OperationKind[]> = {
  sealing: ['put', 'refresh'],
  bucket: ['label', 'delete', 'refresh'],
  upload: ['begin', 'part', 'delete', 'refresh'],
  version: ['refresh'],
};

const INVALID_COMMIT = 'The commit does not describe a valid coding of the object.';

/** Returns why `change` cannot be made, or undefined if it can. */
export function rejectionOf(
  change: ChangeCommand,
  affected: AffectedRows,
  shape: Shape,
  layout: Layout,
  format: number,
): Rejection | undefined {
  const { key, operation } = change;
  const { record } = affected;
  if (
    !fitsAddress(change) ||
    !fitsKind(change) ||
    Math.max(change.secrecy, change.depth ?? 0, change.tagSecrecy ?? 0) > shape.slack
  )
    return invalid(INVALID_COMMIT);
  const rejection =
    checkAffectedRows(change, affected, layout) ??
    (change.moved && operation.kind !== 'part' ? undefined : checkConditions(change, record, operation.kind));
  if (rejection) return rejection;
  if (isStale(change, record, format)) return { code: 'STALE', message: `${quote(key)} changed meanwhile.` };
  const missing = record && IN_PLACE.includes(operation.kind) && missingLayoutField(change, record);
  if (missing) return invalid(`The change to ${quote(key)} lacks the field ${missing}.`);
  return runsAreSound(change, record, shape, layout) ? undefined : invalid(INVALID_COMMIT);
}

function invalid(message: string): Rejection {
  return { code: 'INVALID_ARGUMENT', message };
}

/** Names the layout field that `change` omits. Without it the increment could land on the wrong segment. */
function missingLayoutField(
  change: ChangeCommand,
  { parts, masked, tagged }: ObjectRecord,
): string | undefined {
  if (parts && change.partsEnd === undefined) return 'partsEnd';
  return (masked || tagged) && change.touched === undefined ? 'touched' : undefined;
}

/** Whether the change's optional fields make sense for its kind of operation. */
function fitsKind(change: ChangeCommand): boolean {
  const { operation, slot, sealed, depth, moved, versionId, lock } = change;
  const { kind } = operation;
  if (versionId !== undefined && (slot || moved || !ON_A_VERSION.includes(kind))) return false;
  if (lock && (moved || !WITH_LOCK.includes(kind) || slot?.[0] === 'sealing')) return false;
  if (moved?.history?.isMarker && (slot?.[0] !== 'version' || kind !== 'put' || operation.size > 0))
    return false;
  if (moved && !(COPYING.includes(kind) && (kind !== 'label' || slot))) return false;
  if (sealed !== undefined && !WITH_ATTRIBUTES.includes(kind) && !(moved && kind === 'create')) return false;
  if ((change.renews && kind !== 'refresh') || (change.ruleRevision && kind !== 'delete')) return false;
  if (depth !== undefined && WITHOUT_SHARES.includes(kind)) return false;
  return !bringsKey(change) || ((kind === 'put' || kind === 'part') && operation.size > 0);
}

/** Whether the change is allowed at its address: each space of system objects takes only some operations. */
function fitsAddress(change: ChangeCommand): boolean {
  const { slot, operation, sealed, secrecy, ifVersion, moved } = change;
  const { kind } = operation;
  if (!slot) return kind !== 'begin' && kind !== 'part';
  const [space, number] = slot;
  if (space === 'version' && moved)
    return (
      kind === 'delete' || (['put', 'create', 'complete'].includes(kind) && moved.history?.id === number)
    );
  if (!SYSTEM_OPERATIONS[space].includes(kind)) return false;
  if (kind === 'put') {
    // A put either creates a sealing key or empties a lost one, and never replaces one. It must be made at the
    // secrecy that the slot's number names.
    const isWellSized = operation.size === (ifVersion === 0 ? SEALING_KEY_BYTES : 0) && ifVersion !== null;
    return isWellSized && secrecy === parseSealingNumber(number).secrecy && !bringsKey(change);
  }
  if (kind === 'part') return (sealed?.length ?? 0) <= MAX_PART_SEALED_CHARACTERS;
  return kind !== 'begin' || number === (moved?.origin ?? 0);
}

function checkAffectedRows(
  change: ChangeCommand,
  affected: AffectedRows,
  layout: Layout,
): Rejection | undefined {
  const { key, operation } = change;
  const { record, source, parts } = affected;
  switch (operation.kind) {
    case 'rename':
      return checkSource(operation.source, source, operation.ifSourceVersion, key);
    case 'restore':
      if (!source) return notFound({ key, versionId: operation.source });
      return source.history?.isMarker ? isMarker(source) : undefined;
    case 'delete':
      return affected.hasKeys && !change.moved
        ? {
            code: 'CONFLICT',
            message: `The ${describeAddress(change)} still has keys or versions. Delete them first.`,
          }
        : undefined;
    case 'label':
      return record || affected.hasKeys || change.ifVersion === 0 || change.moved
        ? undefined
        : notFound(change);
    case 'part': {
      const end = (record?.parts?.end ?? 0) + layout.segmentsFor(operation.size, bringsKey(change));
      if (end * layout.segmentBytes <= MAX_OBJECT_BYTES) return undefined;
      return invalid('The upload would pass the limit of 1 TiB, to which replaced parts count too.');
    }
    case 'complete': {
      if (!source) return notFound({ key, slot: ['upload', operation.upload] });
      let previous = 0;
      for (const [index, [number, version]] of operation.parts.entries()) {
        if (number <= previous)
          return invalid(`Part ${number} follows part ${previous}, but they must ascend.`);
        const part = parts[index];
        if (!part) return invalid(`Part ${number} has not been uploaded.`);
        if (part.version !== version)
          return invalid(`Part ${number} is at version ${part.version}, not ${version}.`);
        previous = number;
      }
      return previous === 0 ? invalid('An object needs at least one part.') : undefined;
    }
    default:
      return undefined;
  }
}

function isStale(
  { operation, partsEnd, touched }: ChangeCommand,
  record: ObjectRecord | undefined,
  format: number,
): boolean {
  if ('created' in operation && operation.created !== (record?.created ?? 0)) return true;
  if (partsEnd !== undefined && partsEnd !== record?.parts?.end) return true;
  switch (operation.kind) {
    case 'write':
      if (!record || format < SINCE_FORMAT.upkeep) return operation.version !== record?.version;
      // A refresh in between has changed no byte, so the difference that the writer computed still holds.
      return operation.version < versionOf(record) || operation.version > record.version;
    case 'append':
      return operation.from !== (record?.size ?? 0);
    case 'refresh':
      return (
        operation.size !== record?.size ||
        (touched !== undefined && !covers(touched, record.changed?.weak ?? []))
      );
    case 'label':
      return operation.computedStamp !== computedStampOf(record);
    default:
      return false;
  }
}

/** Whether the runs ascend, stay within the object, cover all of it where they must, and have enough nodes. */
function runsAreSound(
  change: ChangeCommand,
  record: ObjectRecord | undefined,
  shape: Shape,
  layout: Layout,
): boolean {
  const { operation, runs } = change;
  if (WITHOUT_SHARES.includes(operation.kind)) return runs.length === 0;
  const grows = operation.kind === 'write' || operation.kind === 'append';
  if (grows && operation.size < (record?.size ?? 0)) return false;
  let next = 0;
  let covered = 0;
  for (const run of runs) {
    if (run.segment < next || !hasEnoughParticipants(run, change, shape)) return false;
    next = run.segment + run.count;
    covered += run.count;
  }
  const { parts, masked, tagged } = (IN_PLACE.includes(operation.kind) && record) || {};
  const size = 'size' in operation ? operation.size : (record?.size ?? 0);
  const afterParts = layout.segmentsFor(
    size - (parts?.bytes ?? 0),
    bringsKey(change) || Boolean((masked || tagged) && !parts),
  );
  // A refresh of a compact object renews only its key and later changes, so it need not cover every segment.
  const mustBeWhole = WHOLE_OBJECT.includes(operation.kind) && !masked;
  return (
    next <= (parts?.end ?? 0) + afterParts &&
    (!mustBeWhole || covered === (parts?.segments ?? 0) + afterParts)
  );
}

function hasEnoughParticipants(run: Run, change: ChangeCommand, { nodes, slack }: Shape): boolean {
  const { secrecy, depth = slack, compact } = change;
  const participants = participantsOf([run]);
  let dropouts = 0;
  for (let node = 0; node < nodes; node++) if (!hasNode(participants, node)) dropouts++;
  if (!bringsKey(change)) return dropouts + secrecy <= depth;
  const [hasKey, hasBytes] = [run.segment === 0, run.segment + run.count > 1];
  return (
    (!hasKey || dropouts + secrecy <= slack) && (!hasBytes || dropouts + (compact ? 0 : secrecy) <= depth)
  );
}
