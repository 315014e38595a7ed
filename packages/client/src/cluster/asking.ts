// A question to the catalog goes to whichever node can reach the quorum, the leader for choice. Every command is
// harmless to repeat, so a try that fails is sent to the next node.
import { sleep } from '@rdcds/platform';
import {
  type Answer,
  type Call,
  FIRST_FORMAT,
  needsUpgrade,
  quorumOf,
  RdcdsError,
  Refusal,
} from '@rdcds/protocol';
import type { Cluster } from './cluster.js';
import { Deadline } from './deadline.js';
import {
  areOut,
  asFault,
  credentialError,
  type Fault,
  type Faults,
  listFaults,
  NodeDown,
  outdated,
  remedyFor,
} from './faults.js';

export const GIVE_UP_MS = 6000;
export const PAUSE_MS = 100;

/** Throws once the caller no longer wants the answer. */
export type Check = () => void;

export interface AskOptions {
  weightBytes?: number;
  /** The format that the node must know. */
  format?: number;
  /** How many of the nodes that would be asked first to put last. */
  passOver?: number;
  check?: Check;
  /** Called when a try has failed in a way that leaves open whether it took effect. */
  onDoubt?: () => void;
}

/** Believes the first answer. */
export async function askAny<
  R extends 'lookup' | 'list' | 'parts' | 'submit' | 'ranges' | 'backlog' | 'receipts',
>(cluster: Cluster, route: R, call: Call<R>, options: AskOptions = {}): Promise<Answer<R>> {
  const { format = FIRST_FORMAT, passOver = 0 } = options;
  const { runtime, shape } = cluster;
  const deadline = new Deadline(runtime, GIVE_UP_MS);
  const failed = new Map<number, Fault>();
  let inDoubt = false;
  const check = (): void => {
    options.check?.();
    if (deadline.hasPassed()) throw noQuorum(cluster, failed);
  };
  for (;;) {
    check();
    const nodes = nodesToAsk(cluster, failed, format);
    const node = nodes[passOver] ?? nodes[0];
    if (node === undefined) {
      if (!inDoubt) checkFormatIsKnown(cluster, format);
      await deadline.wait(cluster.probeSuspects());
      if (cluster.suspects.size === shape.nodes && !inDoubt) throw noQuorum(cluster, failed);
      await sleep(runtime, PAUSE_MS);
      check();
      failed.clear();
      continue;
    }
    let fault: Fault;
    try {
      const asked = cluster.call(node, route, call, { weightBytes: options.weightBytes ?? 0, check });
      const received = await deadline.wait(asked);
      if (received) return received.value;
      fault = new NodeDown('no answer');
    } catch (error) {
      // It has gone back to an older release since it was last heard.
      const isUnknown =
        error instanceof Refusal && error.code === 'MALFORMED' && !mayKnow(cluster, node, format);
      fault = isUnknown ? outdated(FIRST_FORMAT, format) : asFault(error);
    }
    failed.set(node, fault);
    if (options.onDoubt && !wasTurnedAway(fault)) {
      inDoubt = true;
      options.onDoubt();
    }
    // Both this client and that node see too few: more tries would only delay the answer.
    const tooFew = shape.nodes - cluster.suspects.size < quorumOf(shape);
    if (fault.code === 'NO_QUORUM' && tooFew && !inDoubt) throw noQuorum(cluster, failed);
  }
}

/** In the order of choice. */
export function nodesToAsk(cluster: Cluster, failed: Faults, format: number): number[] {
  const { suspects, urls } = cluster;
  const first = cluster.vitals.leader ?? 0;
  return urls
    .map((_, step) => (first + step) % urls.length)
    .filter((node) => !suspects.has(node) && !failed.has(node) && mayKnow(cluster, node, format));
}

function mayKnow(cluster: Cluster, node: number, format: number): boolean {
  return (cluster.knownFormat(node) ?? format) >= format;
}

/** A quorum of nodes that do not know a format shows that the cluster is not at it. */
export function checkFormatIsKnown(cluster: Cluster, format: number): void {
  const { shape, suspects, urls } = cluster;
  const older = urls.filter((_, node) => !suspects.has(node) && !mayKnow(cluster, node, format));
  if (older.length >= quorumOf(shape))
    throw new RdcdsError(
      'FORBIDDEN',
      `Refused: ${needsUpgrade(format, cluster.vitals.format ?? FIRST_FORMAT)}.`,
    );
}

function wasTurnedAway(fault: Fault): boolean {
  return fault instanceof NodeDown && fault.unsent;
}

export function noQuorum({ shape, suspects }: Cluster, failed: Faults, verify = 0): RdcdsError {
  const needs = `The cluster needs ${quorumOf(shape)} of ${shape.nodes} nodes that reach each other`;
  const asked = failed.size > 0 ? ` Asked ${listFaults(failed)}.` : '';
  const missing = quorumOf(shape) - (shape.nodes - suspects.size);
  const message =
    missing > 0
      ? `${needs}, but ${areOut(suspects)}. ${remedyFor(suspects, missing, shape.nodes)}.`
      : `${needs}, and they did not agree in time.${asked} Check the links between them, and their load.`;
  return credentialError(suspects, shape.nodes, verify) ?? new RdcdsError('UNAVAILABLE', message);
}
