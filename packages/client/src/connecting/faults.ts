// A fault is one node's failure, which the other nodes may make up for. An error is the whole call's.
import { type ErrorCode, escapeControls, RdcdsError, Refusal } from '@rdcds/protocol';

/** A node that does not answer. */
export class NodeDown extends Error {
  readonly code = 'DOWN';

  constructor(
    message: string,
    /** No byte of the call left this client. */
    readonly unsent: boolean = false,
    /** What to do about it, as a sentence without its full stop. Undefined means "start the node". */
    readonly remedy: string | undefined = undefined,
  ) {
    super(message);
  }
}

/** The key is in another group, or is being handed to one. Nothing changed. */
export class WrongGroup extends RdcdsError {
  constructor(message: string) {
    super('UNAVAILABLE', escapeControls(message));
  }
}

/** Why a node is left out. */
export type Fault = NodeDown | Refusal;
export type Faults = ReadonlyMap<number, Fault>;

export const CHECK_NETWORK =
  'Check that the nodes are running, and that the network lets this client reach them';

/** The refusals that are about the call and not about the node, so that every honest node would give them. */
const CALLER_ERRORS: Partial<Record<Fault['code'], ErrorCode>> = {
  FORBIDDEN: 'FORBIDDEN',
  MALFORMED: 'INVALID_ARGUMENT',
  MOVED: 'UNAVAILABLE',
  OVER_QUOTA: 'QUOTA_EXCEEDED',
  TOO_LARGE: 'INVALID_ARGUMENT',
};

/** Returns the error as a fault if asking another node could help. Otherwise it throws, which ends the call. */
export function asFault(error: unknown): Fault {
  if (!(error instanceof NodeDown || error instanceof Refusal)) throw error;
  if (error.code === 'MOVED') throw new WrongGroup(`Refused: ${error.message}.`);
  const code = CALLER_ERRORS[error.code];
  if (code)
    throw new RdcdsError(code, `Refused: ${escapeControls(error.message)}.`, {
      details: (error as Refusal).details,
    });
  return error;
}

/** Like `asFault`, but a refusal ends the call only once more nodes have given it than may lie. */
export class RefusalTally {
  /** Each refusal is counted apart, so that a made-up one gains nothing from the true ones. */
  private readonly nodes = new Map<string, Set<number>>();

  constructor(private readonly liars: number) {}

  asFault(node: number, error: unknown): Fault {
    if (!(error instanceof Refusal && CALLER_ERRORS[error.code])) return asFault(error);
    const words = JSON.stringify([error.code, error.message, error.details]);
    const nodes = (this.nodes.get(words) ?? new Set<number>()).add(node);
    this.nodes.set(words, nodes);
    return nodes.size > this.liars ? asFault(error) : new Refusal('GARBLED', error.message);
  }
}

export function closedError(): RdcdsError {
  return new RdcdsError('UNAVAILABLE', 'This client is closed.');
}

export function countFaults(faults: Faults, ...codes: Fault['code'][]): number {
  return Array.from(faults.values()).filter(({ code }) => codes.includes(code)).length;
}
