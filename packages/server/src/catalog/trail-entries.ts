// Says what a change adds to the trail.
import type { ChangeCommand, OperationKind, Receipt, TrailAction, TrailRow } from '@rdcds/protocol';

/** An upload appears once it is completed or aborted, and not for each part. */
const ACTIONS: Record<OperationKind, TrailAction | undefined> = {
  put: 'put',
  complete: 'put',
  write: 'write',
  append: 'append',
  update: 'update',
  refresh: 'refresh',
  create: 'create',
  add: 'add',
  close: 'close',
  delete: 'delete',
  rename: 'rename-to',
  label: 'attributes',
  restore: 'restore',
  lock: 'lock',
  begin: undefined,
  part: undefined,
};

/** A rename has an entry under each of its keys, since an admin may be allowed to see only one of them. */
export function entriesOfChange(
  change: ChangeCommand,
  { version, history }: Receipt,
  time: number,
): TrailRow[] {
  const { by, key, operation } = change;
  const action = actionOf(change);
  if (by === undefined || !action || version === 0) return [];
  const isForGood = action === 'delete' && change.versionId !== undefined;
  const entry: TrailRow = history
    ? [time, by, action, key, { versionId: history.id, ...(isForGood && { forGood: true }) }]
    : [time, by, action, key];
  return operation.kind === 'rename' ? [[time, by, 'rename-from', operation.source], entry] : [entry];
}

function actionOf({ operation: { kind }, slot, moved }: ChangeCommand): TrailAction | undefined {
  const space = slot?.[0];
  if (space === 'sealing' || !ACTIONS[kind]) return undefined;
  if (moved) return 'move';
  if (space === 'bucket' && kind !== 'refresh') return kind === 'delete' ? 'delete-bucket' : 'bucket';
  return space === 'upload' && kind === 'delete' ? 'abort-upload' : ACTIONS[kind];
}
