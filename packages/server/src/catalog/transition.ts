import type { Shape } from '@rdcds/coding/shares';
import {
  type ChangeCommand,
  checkConditions,
  type Layout,
  type ObjectRecord,
  type OperationKind,
  quote,
  type Rejection,
} from '@rdcds/protocol';
import { participantsOf } from './entries.js';

const WHOLE_OBJECT: readonly OperationKind[] = ['put', 'create', 'add', 'refresh'];

/** Why `change` cannot be made to `record`, if it cannot. */
export function rejectionOf(
  change: ChangeCommand,
  record: ObjectRecord | undefined,
  shape: Shape,
  layout: Layout,
): Rejection | undefined {
  const { key, operation } = change;
  const rejection = checkConditions(key, record, operation.kind, change.ifVersion);
  if (rejection) return rejection;
  if (isStale(change, record)) return { code: 'STALE', message: `${quote(key)} changed meanwhile.` };
  if (!runsAreSound(change, record, shape, layout)) {
    return {
      code: 'INVALID_ARGUMENT',
      message: 'The commit does not describe a valid coding of the object.',
    };
  }
  return undefined;
}

/** The record after an accepted change: the same object if nothing changes, undefined if it is gone. */
export function recordAfter(
  change: ChangeCommand,
  record: ObjectRecord | undefined,
  { version, time, nodes }: { version: number; time: number; nodes: number },
): ObjectRecord | undefined {
  const { key, operation, secrecy, runs } = change;
  if (operation.kind === 'delete') return undefined;
  if (operation.kind === 'close' && record?.vector?.closed) return record;

  const replaces = operation.kind === 'put' || operation.kind === 'create';
  const before: ObjectRecord =
    record && !replaces
      ? record
      : { key, size: 0, version, created: version, secrecy, modified: time, shares: Array(nodes).fill(0) };
  const participants = participantsOf(runs);
  const after: ObjectRecord = {
    ...before,
    version,
    modified: time,
    size: 'size' in operation ? operation.size : before.size,
    secrecy: runs.length > 0 ? Math.min(before.secrecy, secrecy) : before.secrecy,
    shares: before.shares.map((previous, node) => (participants.has(node) ? version : previous)),
  };

  const { vector } = before;
  if (operation.kind === 'create') after.vector = { ...operation.format, contributions: 0, closed: 0 };
  if (operation.kind === 'add' && vector)
    after.vector = { ...vector, contributions: vector.contributions + 1 };
  if (operation.kind === 'close' && vector) after.vector = { ...vector, closed: version };
  if (operation.kind === 'refresh') {
    after.secrecy = Math.max(before.secrecy, secrecy);
    after.modified = before.modified;
  }
  return after;
}

function isStale({ operation }: ChangeCommand, record: ObjectRecord | undefined): boolean {
  if ('created' in operation && operation.created !== (record?.created ?? 0)) return true;
  switch (operation.kind) {
    case 'write':
      return operation.version !== record?.version;
    case 'append':
      return operation.from !== (record?.size ?? 0);
    case 'refresh':
      return operation.size !== record?.size;
    default:
      return false;
  }
}

function runsAreSound(
  { operation, runs, secrecy }: ChangeCommand,
  record: ObjectRecord | undefined,
  shape: Shape,
  layout: Layout,
): boolean {
  if (operation.kind === 'delete' || operation.kind === 'close') return runs.length === 0;
  const grows = operation.kind === 'write' || operation.kind === 'append';
  if (secrecy > shape.slack || (grows && operation.size < (record?.size ?? 0))) return false;
  let next = 0;
  let covered = 0;
  for (const { segment, count, participants } of runs) {
    const nodes = new Set(participants.filter((node) => node < shape.nodes));
    if (segment < next || nodes.size < shape.nodes - shape.slack + secrecy) return false;
    next = segment + count;
    covered += count;
  }
  const segments = layout.segmentsIn('size' in operation ? operation.size : (record?.size ?? 0));
  return next <= segments && (covered === segments || !WHOLE_OBJECT.includes(operation.kind));
}
