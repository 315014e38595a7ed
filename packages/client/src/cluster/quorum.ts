import { type Answer, type Call, quorumOf, RdcdsError, sleep } from '@rdcds/protocol';
import type { Session } from '../session.js';
import { Deadline } from './deadline.js';
import { areOut, asFault, credentialError, type Fault, listFaults, NodeDown, remedyFor } from './faults.js';

const GIVE_UP_MS = 6000;
const PAUSE_MS = 100;

type CatalogRoute = 'lookup' | 'list' | 'submit';

export interface QuorumOptions {
  weightBytes?: number;
  /** Throws to stop asking. */
  check?: () => void;
  /** Called when a try has failed in a way that leaves open whether it took effect. */
  onDoubt?: () => void;
}

/** Puts a call to the catalog through whichever node can reach the quorum, the leader for choice. */
export async function askCatalog<R extends CatalogRoute>(
  session: Session,
  route: R,
  call: Call<R>,
  options: QuorumOptions = {},
): Promise<Answer<R>> {
  const { cluster, runtime, shape } = session;
  const deadline = new Deadline(runtime, GIVE_UP_MS);
  const failed = new Map<number, Fault>();
  let inDoubt = false;
  const check = (): void => {
    options.check?.();
    if (deadline.hasPassed()) throw noQuorum(session, failed);
  };
  for (;;) {
    check();
    const node = choose(session, failed);
    if (node === undefined) {
      await deadline.wait(cluster.recheck());
      if (cluster.suspects.size === shape.nodes && !inDoubt) throw noQuorum(session, failed);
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
      fault = asFault(error);
    }
    failed.set(node, fault);
    if (options.onDoubt && !wasTurnedAway(fault)) {
      inDoubt = true;
      options.onDoubt();
    }
    // Both this client and that node see too few: more tries would only delay the answer.
    const tooFew = shape.nodes - cluster.suspects.size < quorumOf(shape);
    if (fault.code === 'NO_QUORUM' && tooFew && !inDoubt) throw noQuorum(session, failed);
  }
}

function choose({ cluster }: Session, failed: ReadonlyMap<number, Fault>): number | undefined {
  const { suspects } = cluster;
  const first = cluster.vitals.leader ?? 0;
  for (let step = 0; step < cluster.nodes; step++) {
    const node = (first + step) % cluster.nodes;
    if (!suspects.has(node) && !failed.has(node)) return node;
  }
  return undefined;
}

function wasTurnedAway(fault: Fault): boolean {
  return fault instanceof NodeDown && fault.unsent;
}

function noQuorum({ cluster, shape }: Session, failed: ReadonlyMap<number, Fault>): RdcdsError {
  const { suspects } = cluster;
  const needs = `The cluster needs ${quorumOf(shape)} of ${shape.nodes} nodes that reach each other`;
  const asked = failed.size > 0 ? ` Asked ${listFaults(failed)}.` : '';
  const missing = quorumOf(shape) - (shape.nodes - suspects.size);
  const message =
    missing > 0
      ? `${needs}, but ${areOut(suspects)}. ${remedyFor(suspects, missing, shape.nodes)}.`
      : `${needs}, and they did not agree in time.${asked} Check the links between them, and their load.`;
  return credentialError(suspects, shape.nodes) ?? new RdcdsError('UNAVAILABLE', message);
}
