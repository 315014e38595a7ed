import { type ErrorCode, escapeControls, RdcdsError, Refusal } from '@rdcds/protocol';

/** A node that does not answer. */
export class NodeDown extends Error {
  readonly code = 'DOWN';

  constructor(
    message: string,
    /** No byte of the call left this client. */
    readonly unsent: boolean = false,
  ) {
    super(message);
  }
}

/** Why a node is left out. */
export type Fault = NodeDown | Refusal;
export type Faults = ReadonlyMap<number, Fault>;

const CALLER_ERRORS: Partial<Record<Fault['code'], ErrorCode>> = {
  FORBIDDEN: 'FORBIDDEN',
  MALFORMED: 'INVALID_ARGUMENT',
  TOO_LARGE: 'INVALID_ARGUMENT',
};

/** Returns what another node might do better, and throws what every node would say alike. */
export function asFault(error: unknown): Fault {
  if (!(error instanceof NodeDown || error instanceof Refusal)) throw error;
  const code = CALLER_ERRORS[error.code];
  if (code) throw new RdcdsError(code, `Refused: ${escapeControls(error.message)}.`);
  return error;
}

/** "node 3 (connection refused) and node 4 (no answer in 1.2 s)" */
export function listFaults(faults: Faults): string {
  const named = Array.from(faults)
    .sort(([a], [b]) => a - b)
    .map(([node, { message }]) => `node ${node + 1} (${escapeControls(message)})`);
  return named.length > 1 ? `${named.slice(0, -1).join(', ')} and ${named.at(-1)}` : named.join('');
}

export function areOut(faults: Faults): string {
  return `${listFaults(faults)} ${faults.size === 1 ? 'is' : 'are'} out`;
}

export function countFaults(faults: Faults, ...codes: Fault['code'][]): number {
  return Array.from(faults.values()).filter(({ code }) => codes.includes(code)).length;
}

/** The error for a shortage of nodes that is mostly the credential's fault, if it is. */
export function credentialError(faults: Faults, nodes: number): RdcdsError | undefined {
  const rejecting = countFaults(faults, 'UNAUTHORIZED');
  if (rejecting === 0 || rejecting < nodes - faults.size) return undefined;
  return new RdcdsError(
    'UNAUTHORIZED',
    `${rejecting} of ${nodes} nodes do not accept this config's credential. It was revoked, or is for another cluster.`,
  );
}
