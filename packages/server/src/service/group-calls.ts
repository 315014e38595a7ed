// What a node tells of the groups of its store. A key that another group owns is refused, and never called missing.
import {
  type Call,
  type Command,
  compareKeys,
  type GroupStep,
  KIB,
  lastKey,
  MAX_MOVED_RECEIPTS,
  type Outcome,
  Refusal,
  type Rejection,
  SINCE_FORMAT,
  versionOf,
} from '@rdcds/protocol';
import type { Catalog } from '../catalog/catalog.js';
import { checkMover } from './access.js';
import { type Handler, type Parts, plain, type Speaker } from './handler.js';

/** The most that a range, or a change with its receipt, takes in a reply. */
const RANGE_BYTES = 1280;
const CHANGE_BYTES = 4 * KIB;

export const ranges: Handler<'ranges'> = async ({ context, replica }, caller) => {
  await replica.barrier();
  const { territory, version } = context.catalog;
  caller.reserve((territory.ownership?.ranges.length ?? 0) * RANGE_BYTES);
  return plain({ ownership: territory.ownership ?? null, version });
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

export function checkOwned({ territory }: Catalog, caller: Speaker, key: string): void {
  if (!territory.owns(key)) throw elsewhere(caller, territory.whereIs(key));
}

/** The key at which a listing leaves this group, or null if it ends here. */
export function listedUntil(
  { territory }: Catalog,
  caller: Speaker,
  call: Call<'list'>,
  within: string,
): string | null {
  const knowsGroups = caller.format >= SINCE_FORMAT.groups;
  if (!territory.ownership || (knowsGroups && (call.local || call.space === 'sealing'))) return null;
  const start = lastKey(call.prefix, call.after, call.from ?? '');
  // The client of a credential with a prefix starts from where it was asked to, and an old one cannot skip ahead.
  const first = knowsGroups ? start : lastKey(start, within);
  const until = territory.ownedUntil(first);
  if (until === undefined) throw elsewhere(caller, territory.whereIs(first));
  if (until === null || (!until.startsWith(within) && compareKeys(until, within) > 0)) return null;
  if (knowsGroups) return until;
  throw elsewhere(caller, territory.whereIs(until));
}

/** A join is for good, and every client would take a cluster that it misnames for a stranger. */
export function rejectionOfJoin(cluster: string, step: GroupStep): Rejection | undefined {
  if (step.kind !== 'join' || step.members[step.group - 1] === cluster) return undefined;
  return {
    code: 'CONFLICT',
    message: `Refused: the list of groups does not have this cluster, ${cluster}, as group ${step.group}.`,
  };
}

/** A client of format 1 does not see `shown`, so it names a moved object by the version of its copy. */
export async function withShownVersion({ context, replica }: Parts, command: Command): Promise<Command> {
  if (command.type !== 'change' || !command.ifVersion) return command;
  await replica.barrier();
  const record = context.catalog.record(command.key);
  return record?.version === command.ifVersion ? { ...command, ifVersion: versionOf(record) } : command;
}

/** In codes that the caller knows. */
export function outcomeFor(caller: Speaker, outcome: Outcome): Outcome {
  const { rejection } = outcome;
  if (caller.format >= SINCE_FORMAT.groups || !rejection) return outcome;
  if (rejection.code === 'MOVED') throw elsewhere(caller, rejection.message.replace(/^Refused: |\.$/g, ''));
  return rejection.code === 'FENCED' ? { rejection: { ...rejection, code: 'STALE' } } : outcome;
}

function elsewhere({ format }: Speaker, message: string): Refusal {
  return new Refusal(format >= SINCE_FORMAT.groups ? 'MOVED' : 'FORBIDDEN', message);
}
