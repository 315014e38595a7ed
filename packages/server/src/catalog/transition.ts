import type { Shape } from '@rdcds/coding/shares';
import {
  type ChangeCommand,
  checkConditions,
  checkSource,
  type Layout,
  type ObjectRecord,
  type OperationKind,
  quote,
  type Rejection,
  shareVersionOf,
} from '@rdcds/protocol';
import { hasNode, participantsOf } from './entries.js';

const WITHOUT_SHARES: readonly OperationKind[] = ['delete', 'close', 'rename'];
const WHOLE_OBJECT: readonly OperationKind[] = ['put', 'create', 'add', 'refresh'];

/** The records that a change is about: that of its key, and for a rename that of the key which it leaves. */
export interface Subjects {
  record: ObjectRecord | undefined;
  source: ObjectRecord | undefined;
}

/** Why `change` cannot be made, if it cannot. */
export function rejectionOf(
  change: ChangeCommand,
  { record, source }: Subjects,
  shape: Shape,
  layout: Layout,
): Rejection | undefined {
  const { key, operation } = change;
  const rejection =
    (operation.kind === 'rename' && checkSource(operation.source, source, operation.ifSourceVersion, key)) ||
    checkConditions(key, record, operation.kind, change.ifVersion);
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
  { record, source }: Subjects,
  { version, time, nodes }: { version: number; time: number; nodes: number },
): ObjectRecord | undefined {
  const { key, operation, secrecy, runs } = change;
  if (operation.kind === 'delete') return undefined;
  if (source) return { ...source, key, version };
  if (operation.kind === 'close' && record?.vector?.closed) return record;

  const before = operation.kind === 'put' || operation.kind === 'create' ? undefined : record;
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
    secrecy: runs.length > 0 ? Math.min(secrecyBefore, secrecy) : secrecyBefore,
    modified: time,
    shares,
  };

  const vector = before?.vector;
  if (vector) after.vector = vector;
  if (operation.kind === 'create') after.vector = { ...operation.format, contributions: 0, closed: 0 };
  if (operation.kind === 'add' && vector)
    after.vector = { ...vector, contributions: vector.contributions + 1 };
  if (operation.kind === 'close' && vector) after.vector = { ...vector, closed: version };
  if (operation.kind === 'refresh' && before) {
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
  if (WITHOUT_SHARES.includes(operation.kind)) return runs.length === 0;
  const grows = operation.kind === 'write' || operation.kind === 'append';
  if (secrecy > shape.slack || (grows && operation.size < (record?.size ?? 0))) return false;
  let next = 0;
  let covered = 0;
  for (const run of runs) {
    const { segment, count } = run;
    const participants = participantsOf([run]);
    let dropouts = 0;
    for (let node = 0; node < shape.nodes; node++) if (!hasNode(participants, node)) dropouts++;
    if (segment < next || dropouts + secrecy > shape.slack) return false;
    next = segment + count;
    covered += count;
  }
  const segments = layout.segmentsIn('size' in operation ? operation.size : (record?.size ?? 0));
  return next <= segments && (covered === segments || !WHOLE_OBJECT.includes(operation.kind));
}
