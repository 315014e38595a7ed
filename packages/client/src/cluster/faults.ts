import { type ErrorCode, escapeControls, RdcdsError, Refusal } from '@rdcds/protocol';

/** A node that does not answer. */
export class NodeDown extends Error {
  readonly code = 'DOWN';

  constructor(
    message: string,
    /** No byte of the call left this client. */
    readonly unsent: boolean = false,
    /** What to do about it, as a sentence without its full stop, if that is not to start the node. */
    readonly remedy: string | undefined = undefined,
  ) {
    super(message);
  }
}

/** The key is in another group, or is being handed to one. Nothing changed. */
export class Elsewhere extends RdcdsError {
  constructor(message: string) {
    super('UNAVAILABLE', escapeControls(message));
  }
}

/** Why a node is left out. */
export type Fault = NodeDown | Refusal;
export type Faults = ReadonlyMap<number, Fault>;

/** More nodes than this that are out for one cause share a mention of it. */
const MAX_LISTED_ALIKE = 3;

export const CHECK_NETWORK =
  'Check that the nodes are running, and that the network lets this client reach them';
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

const CALLER_ERRORS: Partial<Record<Fault['code'], ErrorCode>> = {
  FORBIDDEN: 'FORBIDDEN',
  MALFORMED: 'INVALID_ARGUMENT',
  MOVED: 'UNAVAILABLE',
  TOO_LARGE: 'INVALID_ARGUMENT',
};

/** Returns what another node might do better, and throws what every node would say alike. */
export function asFault(error: unknown): Fault {
  if (!(error instanceof NodeDown || error instanceof Refusal)) throw error;
  if (error.code === 'MOVED') throw new Elsewhere(`Refused: ${error.message}.`);
  const code = CALLER_ERRORS[error.code];
  if (code) throw new RdcdsError(code, `Refused: ${escapeControls(error.message)}.`);
  return error;
}

/** Like `asFault`, for work that `verify` nodes must not be able to end with a false refusal. */
export class Objections {
  /** By refusal, so that a liar's cannot ride on the count of true ones. */
  private readonly nodes = new Map<string, Set<number>>();

  constructor(private readonly verify: number) {}

  asFault(node: number, error: unknown): Fault {
    if (!(error instanceof Refusal && CALLER_ERRORS[error.code])) return asFault(error);
    const words = `${error.code} ${error.message}`;
    const nodes = (this.nodes.get(words) ?? new Set<number>()).add(node);
    this.nodes.set(words, nodes);
    return nodes.size > this.verify ? asFault(error) : new Refusal('GARBLED', error.message);
  }
}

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

export const NONE_RUNS =
  'No node is running at the addresses in this config. Start the cluster, as with `rdcds up`, or use its own config';

/** How to get back `missing` of the nodes that are out, as sentences without the last full stop. */
export function remedyFor(faults: Faults, missing: number, nodes: number): string {
  const remedies = Array.from(faults.values(), (fault) =>
    fault instanceof NodeDown ? fault.remedy : (REMEDIES[fault.code] ?? SEE_LOGS),
  );
  const stopped = remedies.filter((remedy) => remedy === undefined).length;
  if (stopped === nodes) return NONE_RUNS;
  if (stopped === faults.size) return missing === 1 ? 'Start one' : `Start ${missing} of them`;
  return [...new Set(remedies.map((remedy) => remedy ?? 'Start the nodes that have stopped'))].join('. ');
}

export function outdated(knownFormat: number, format: number): NodeDown {
  const cause = `its release knows only format ${knownFormat}, and the cluster is at format ${format}`;
  return new NodeDown(cause, true, "Run the other nodes' release on each");
}

export function closedError(): RdcdsError {
  return new RdcdsError('UNAVAILABLE', 'This client is closed.');
}

export function countFaults(faults: Faults, ...codes: Fault['code'][]): number {
  return Array.from(faults.values()).filter(({ code }) => codes.includes(code)).length;
}

/** The error for a shortage of nodes that is mostly the credential's fault, if more nodes say so than may lie. */
export function credentialError(faults: Faults, nodes: number, verify = 0): RdcdsError | undefined {
  const rejecting = countFaults(faults, 'UNAUTHORIZED');
  if (rejecting <= verify || rejecting < nodes - faults.size) return undefined;
  return new RdcdsError(
    'UNAUTHORIZED',
    `${rejecting} of ${nodes} nodes do not accept this config's credential. It was revoked, or is for another cluster.`,
  );
}

/** Faults that the next operation would meet too, at the price of a wait or a second coding. */
const LASTING: readonly Fault['code'][] = ['BEHIND', 'FAILED', 'FULL', 'RECLAIMING'];
const AVOID_MS = 2000;

/**
 * The nodes that answer but have lately refused one kind of work. `weight` is the work's size, in stripes.
 */
export class Refusers {
  private readonly recent = new Map<number, { fault: Fault; untilMs: number; weight: number }>();

  note(node: number, fault: Fault, weight: number, nowMs: number): void {
    // A node that had no room for a large increment may have it for a small one.
    const isFull = fault.code === 'FULL' || fault.code === 'RECLAIMING';
    if (LASTING.includes(fault.code))
      this.recent.set(node, { fault, untilMs: nowMs + AVOID_MS, weight: isFull ? weight : 0 });
  }

  addTo(faults: Map<number, Fault>, weight: number, nowMs: number): void {
    for (const [node, refusal] of this.recent) {
      if (nowMs > refusal.untilMs) this.recent.delete(node);
      else if (weight >= refusal.weight && !faults.has(node)) faults.set(node, refusal.fault);
    }
  }
}
