// Whether a change may be made. It is decided from the command and the rows alone, alike on every node.
import type { Shape } from '@rdcds/coding/shares';
import {
  type ChangeCommand,
  checkConditions,
  checkSource,
  computedStampOf,
  describeAddress,
  type Layout,
  MAX_OBJECT_BYTES,
  MAX_PART_SEALED_CHARACTERS,
  notFound,
  type ObjectRecord,
  type OperationKind,
  quote,
  type Rejection,
  type Run,
  SEALING_KEY_BYTES,
  type Space,
} from '@rdcds/protocol';
import { covers } from './depths.js';
import { hasNode, participantsOf } from './entries.js';
import type { Subjects } from './transition.js';

const WITHOUT_SHARES: readonly OperationKind[] = ['delete', 'close', 'rename', 'label', 'begin', 'complete'];
const WHOLE_OBJECT: readonly OperationKind[] = ['put', 'create', 'add', 'refresh', 'part'];
/** Their increments go where the object's bytes already lie. */
const IN_PLACE: readonly OperationKind[] = ['write', 'append', 'update', 'refresh'];
const COPYING: readonly OperationKind[] = ['put', 'create', 'label', 'begin', 'part', 'complete', 'delete'];
const WITH_ATTRIBUTES: readonly OperationKind[] = ['put', 'label', 'begin', 'part', 'complete'];

const SYSTEM_OPERATIONS: Record<Space, readonly OperationKind[]> = {
  sealing: ['put', 'refresh'],
  bucket: ['label', 'delete', 'refresh'],
  upload: ['begin', 'part', 'delete', 'refresh'],
};

const INVALID_COMMIT = 'The commit does not describe a valid coding of the object.';

/** Why `change` cannot be made, if it cannot. */
export function rejectionOf(
  change: ChangeCommand,
  subjects: Subjects,
  shape: Shape,
  layout: Layout,
): Rejection | undefined {
  const { key, operation } = change;
  const { record } = subjects;
  if (!fitsAddress(change) || !fitsKind(change) || Math.max(change.secrecy, change.depth ?? 0) > shape.slack)
    return invalid(INVALID_COMMIT);
  const rejection =
    checkSubjects(change, subjects, layout) ??
    (change.moved && operation.kind !== 'part' ? undefined : checkConditions(change, record, operation.kind));
  if (rejection) return rejection;
  if (isStale(change, record)) return { code: 'STALE', message: `${quote(key)} changed meanwhile.` };
  const overlooked = record && IN_PLACE.includes(operation.kind) && overlookedBy(change, record);
  if (overlooked)
    return invalid(`${quote(key)} ${overlooked}, so only a newer client can change it in place.`);
  return runsAreSound(change, record, shape, layout) ? undefined : invalid(INVALID_COMMIT);
}

function invalid(message: string): Rejection {
  return { code: 'INVALID_ARGUMENT', message };
}

/** What the sender has not shown that it knows, though it decides where an increment belongs. */
function overlookedBy(
  { partsEnd, touched }: ChangeCommand,
  { parts, masked }: ObjectRecord,
): string | undefined {
  if (parts && partsEnd === undefined) return 'was uploaded in parts';
  return masked && touched === undefined ? 'is compact' : undefined;
}

function fitsKind({ operation, slot, sealed, depth, compact, moved }: ChangeCommand): boolean {
  const { kind } = operation;
  if (moved && !(COPYING.includes(kind) && (kind !== 'label' || slot))) return false;
  if (sealed !== undefined && !WITH_ATTRIBUTES.includes(kind) && !(moved && kind === 'create')) return false;
  if (depth !== undefined && WITHOUT_SHARES.includes(kind)) return false;
  return !compact || ((kind === 'put' || kind === 'part') && operation.size > 0);
}

function fitsAddress({
  slot,
  operation,
  sealed,
  compact,
  secrecy,
  ifVersion,
  moved,
}: ChangeCommand): boolean {
  const { kind } = operation;
  if (!slot) return kind !== 'begin' && kind !== 'part';
  const [space, number] = slot;
  if (!SYSTEM_OPERATIONS[space].includes(kind)) return false;
  // A sealing key is never replaced, and its number says how well it is hidden.
  if (kind === 'put')
    return (
      ifVersion === 0 && secrecy === number && operation.size === SEALING_KEY_BYTES && !sealed && !compact
    );
  if (kind === 'part') return (sealed?.length ?? 0) <= MAX_PART_SEALED_CHARACTERS;
  return kind !== 'begin' || number === (moved?.origin ?? 0);
}

function checkSubjects(change: ChangeCommand, subjects: Subjects, layout: Layout): Rejection | undefined {
  const { key, operation } = change;
  const { record, source, parts } = subjects;
  switch (operation.kind) {
    case 'rename':
      return checkSource(operation.source, source, operation.ifSourceVersion, key);
    case 'delete':
      return subjects.hasKeys && !change.moved
        ? { code: 'CONFLICT', message: `The ${describeAddress(change)} still has keys. Delete them first.` }
        : undefined;
    case 'label':
      return record || subjects.hasKeys || change.ifVersion === 0 || change.moved
        ? undefined
        : notFound(change);
    case 'part':
      return ((record?.parts?.end ?? 0) + layout.segmentsFor(operation.size, change.compact === true)) *
        layout.segmentBytes >
        MAX_OBJECT_BYTES
        ? invalid('The upload would pass the limit of 1 TiB, to which replaced parts count too.')
        : undefined;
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

function isStale({ operation, partsEnd, touched }: ChangeCommand, record: ObjectRecord | undefined): boolean {
  if ('created' in operation && operation.created !== (record?.created ?? 0)) return true;
  if (partsEnd !== undefined && partsEnd !== record?.parts?.end) return true;
  switch (operation.kind) {
    case 'write':
      return operation.version !== record?.version;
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
  const { parts, masked } = (IN_PLACE.includes(operation.kind) && record) || {};
  const size = 'size' in operation ? operation.size : (record?.size ?? 0);
  const afterParts = layout.segmentsFor(
    size - (parts?.bytes ?? 0),
    change.compact ?? Boolean(masked && !parts),
  );
  // The masked bytes of a compact object are never refreshed.
  const mustBeWhole = WHOLE_OBJECT.includes(operation.kind) && !masked;
  return (
    next <= (parts?.end ?? 0) + afterParts &&
    (!mustBeWhole || covered === (parts?.segments ?? 0) + afterParts)
  );
}

function hasEnoughParticipants(
  run: Run,
  { secrecy, depth, compact }: ChangeCommand,
  { nodes, slack }: Shape,
): boolean {
  const participants = participantsOf([run]);
  let dropouts = 0;
  for (let node = 0; node < nodes; node++) if (!hasNode(participants, node)) dropouts++;
  if (!compact) return dropouts + secrecy <= (depth ?? slack);
  const [hasKey, hasBytes] = [run.segment === 0, run.segment + run.count > 1];
  return (!hasKey || dropouts + secrecy <= slack) && (!hasBytes || dropouts <= (depth ?? slack));
}
