// The errors for a call that has too few nodes. Each names the nodes that are out, why, and how to get them back.
import type { Shape } from '@rdcds/coding';
import {
  type Advice,
  type ErrorDetails,
  escapeControls,
  quorumOf,
  RdcdsError,
  type Refusal,
} from '@rdcds/protocol';
import { countFaults, type Fault, type Faults, NodeDown } from './faults.js';

/** If more nodes than this are out for the same cause, the message gives the cause only once. */
const MAX_LISTED_ALIKE = 3;

const SEE_LOGS = "See `rdcds status` and the nodes' logs, and check that the config's addresses are theirs";
const FREE_SPACE = 'Free some space';
const REPAIR = 'Run `rdcds repair` once enough nodes are up';
const REMEDIES: Partial<Record<Fault['code'], string>> = {
  UNAUTHORIZED: 'Give every node this credential, or get a new config',
  BEHIND: 'Try again when the nodes have caught up',
  BUSY: 'Try again under less load',
  FULL: FREE_SPACE,
  RECLAIMING: FREE_SPACE,
  DAMAGED: REPAIR,
  ROTTEN: REPAIR,
};

/** "node 3 (connection refused) and node 4 (no answer in 1.2 s)" */
export function listFaults(faults: Faults): string {
  const named = Array.from(faults)
    .sort(([a], [b]) => a - b)
    .map(([node, { message }]) => `node ${node + 1} (${escapeControls(message)})`);
  return named.length > 1 ? `${named.slice(0, -1).join(', ')} and ${named.at(-1)}` : named.join('');
}

export function areOut(faults: Faults): string {
  const causes = new Set(Array.from(faults.values(), ({ message }) => escapeControls(message)));
  if (faults.size > MAX_LISTED_ALIKE && causes.size === 1) {
    const numbers = Array.from(faults.keys(), (node) => node + 1).sort((a, b) => a - b);
    return `nodes ${numbers.slice(0, -1).join(', ')} and ${numbers.at(-1)} are out (${[...causes].join()})`;
  }
  return `${listFaults(faults)} ${faults.size === 1 ? 'is' : 'are'} out`;
}

export function detailsOf(faults: Faults): NonNullable<ErrorDetails['nodes']> {
  return Array.from(faults, ([node, { code, message }]) => ({
    node: node + 1,
    code,
    cause: escapeControls(message),
  })).sort((a, b) => a.node - b.node);
}

interface Shortage {
  /** The start of the message, such as "Secrecy 2 needs 7 of 7 nodes". */
  needs: string;
  neededNodes: number;
  nodes: number;
  faults: Faults;
  /** What else the caller could do, and the facts for that. */
  advice?: Advice | undefined;
  details?: ErrorDetails;
}

/** The error for a call that needs more nodes. It lists those that are out, and says how to get them back. */
export function tooFewNodes({ needs, neededNodes, nodes, faults, advice, details }: Shortage): RdcdsError {
  const problem = `${needs}, but ${areOut(faults)}.`;
  const facts = { advice, details: { nodes: detailsOf(faults), neededNodes, ...details } };
  const refused = credentialError(faults, nodes);
  if (refused) return refused;
  const missing = neededNodes - (nodes - faults.size);
  if (countFaults(faults, 'FULL', 'RECLAIMING') >= missing)
    return new RdcdsError('QUOTA_EXCEEDED', `${problem} ${FREE_SPACE}.`, facts);
  const remedies = Array.from(faults.values(), (fault) =>
    fault instanceof NodeDown ? fault.remedy : (REMEDIES[fault.code] ?? SEE_LOGS),
  );
  const stopped = remedies.filter((remedy) => remedy === undefined).length;
  if (stopped === nodes) return new RdcdsError('UNAVAILABLE', problem, { ...facts, advice: 'startCluster' });
  const start =
    stopped < faults.size
      ? 'Start the nodes that have stopped'
      : missing === 1
        ? 'Start one'
        : `Start ${missing} of them`;
  const remedy = [...new Set(remedies.map((own) => own ?? start))].join('. ');
  return new RdcdsError('UNAVAILABLE', `${problem} ${remedy}.`, facts);
}

/** `failed` are the nodes that were asked in vain. */
export function noQuorum(shape: Shape, suspects: Faults, failed: Faults, liars: number): RdcdsError {
  const [neededNodes, { nodes }] = [quorumOf(shape), shape];
  const needs = `The cluster needs ${neededNodes} of ${nodes} nodes that reach each other`;
  const refused = credentialError(suspects, nodes, liars);
  if (refused) return refused;
  if (nodes - suspects.size < neededNodes)
    return tooFewNodes({ needs, neededNodes, nodes, faults: suspects });
  const asked = failed.size > 0 ? ` Asked ${listFaults(failed)}.` : '';
  return new RdcdsError(
    'UNAVAILABLE',
    `${needs}, and they did not agree in time.${asked} Check the links between them, and their load.`,
    { details: { nodes: detailsOf(failed), neededNodes } },
  );
}

/** Blames the credential, if more nodes refuse it than may lie, and no fewer than accept it. */
export function credentialError(faults: Faults, nodes: number, liars = 0): RdcdsError | undefined {
  const rejecting = countFaults(faults, 'UNAUTHORIZED');
  if (rejecting <= liars || rejecting < nodes - faults.size) return undefined;
  const expired = Array.from(faults.values(), (fault) => (fault as Refusal).details?.expired).find(Boolean);
  const cause = expired
    ? `It expired at ${escapeControls(expired)}`
    : 'It was revoked, or is for another cluster';
  return new RdcdsError(
    'UNAUTHORIZED',
    `${rejecting} of ${nodes} nodes do not accept this config's credential. ${cause}.`,
    { details: { nodes: detailsOf(faults), ...(expired && { expired }) } },
  );
}
