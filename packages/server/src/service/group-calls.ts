// The calls about groups and moves. A key that another group owns is refused as `MOVED`, and never reported as absent.
import {
  type Call,
  compareKeys,
  type GroupStep,
  KIB,
  lastKey,
  MAX_MOVED_RECEIPTS,
  Refusal,
  type Rejection,
} from '@rdcds/protocol';
import type { Catalog } from '../catalog/catalog.js';
import { checkMover } from './access.js';
import { type Handler, plain } from './handler.js';

/** The most bytes that a range takes in a reply, and the most that a change with its receipt does. */
const RANGE_BYTES = 1280;
const CHANGE_BYTES = 4 * KIB;

export const ranges: Handler<'ranges'> = async ({ context, replica }, caller) => {
  await replica.barrier();
  const { ownedRanges, version } = context.catalog;
  caller.reserve((ownedRanges.table?.ranges.length ?? 0) * RANGE_BYTES);
  return plain({ ownership: ownedRanges.table ?? null, version });
};

export const backlog: Handler<'backlog'> = async ({ context, replica }, caller, call) => {
  checkMover(caller.grant);
  caller.reserve(MAX_MOVED_RECEIPTS * CHANGE_BYTES);
  await replica.barrier();
  return plain(context.catalog.moves.backlogOf(call));
};

export const receipts: Handler<'receipts'> = async ({ context, replica }, caller, call) => {
  checkMover(caller.grant);
  caller.reserve(MAX_MOVED_RECEIPTS * CHANGE_BYTES);
  await replica.barrier();
  return plain(context.catalog.moves.receiptsOf(call));
};

export function checkOwned({ ownedRanges }: Catalog, key: string): void {
  if (!ownedRanges.owns(key)) throw new Refusal('MOVED', ownedRanges.whereIs(key));
}

/** The key at which a listing leaves this group, or null if it ends here. */
export function listedUntil({ ownedRanges }: Catalog, call: Call<'list'>, within: string): string | null {
  if (!ownedRanges.table || call.local || call.space === 'sealing') return null;
  const first = lastKey(call.prefix, call.after, call.from ?? '');
  const until = ownedRanges.ownedUntil(first);
  if (until === undefined) throw new Refusal('MOVED', ownedRanges.whereIs(first));
  return until === null || (!until.startsWith(within) && compareKeys(until, within) > 0) ? null : until;
}

/** Rejects a join whose list of members has another cluster under this group's number. A join cannot be undone. */
export function rejectionOfJoin(cluster: string, step: GroupStep): Rejection | undefined {
  if (step.kind !== 'join' || step.members[step.group - 1] === cluster) return undefined;
  return {
    code: 'CONFLICT',
    message: `Refused: the list of groups does not have this cluster, ${cluster}, as group ${step.group}.`,
  };
}
