// The nodes' catalog, as a client reaches it: through whichever node can reach the quorum, the leader for
// choice. Look-ups are linearizable. Every command is harmless to repeat, so a try that fails is sent to the
// next node.

import { type Cancel, sleep, within } from '@rdcds/platform';
import {
  type Address,
  type Answer,
  type Call,
  type Command,
  FIRST_FORMAT,
  formatOf,
  formatOfKey,
  groupOf,
  MAX_PAGE_ENTRIES,
  MAX_PART_SEALED_CHARACTERS,
  MAX_SEALED_CHARACTERS,
  MIB,
  needsUpgrade,
  type ObjectRecord,
  type Outcome,
  quorumOf,
  RdcdsError,
  type Receipt,
  Refusal,
  SINCE_FORMAT,
  SPACES,
  type Space,
  SYSTEM_KEY,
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

const GIVE_UP_MS = 6000;
const PAUSE_MS = 100;
const FORGET_BATCH = 256;
/** How long `close` waits for errands. */
const FAREWELL_MS = 500;
const RENEW_EVERY_EPOCHS = 2;
/** A transfer that has made no progress for this long stops holding space on the nodes. */
const IDLE_LIMIT_EPOCHS = 300;

/** Throws once the caller no longer wants the answer. */
type Check = () => void;

interface AskOptions {
  weightBytes?: number;
  check?: Check;
  /** Called when a try has failed in a way that leaves open whether it took effect. */
  onDoubt?: () => void;
}

interface LookupOptions {
  slot?: Address['slot'];
  /** In place of a slot: whichever record of the key has this content. */
  created?: number;
  /** The record then says where these bytes lie. */
  range?: [start: number, end: number] | undefined;
  id?: string | undefined;
  check?: Check;
}

interface Query {
  prefix?: string | undefined;
  after?: string | undefined;
  pageSize?: number | undefined;
  space?: Space;
  afterNumber?: number | undefined;
}

interface Found {
  record: ObjectRecord | undefined;
  /** Of the change that had the id, if one was given. */
  receipt: Receipt | undefined;
}

/** Keeps an attempt or a lease from expiring. */
export interface Keepalive {
  progressed(): void;
  stop(): void;
}

export class Catalog {
  private readonly unsentLookups = new Map<string, { checks: Check[]; answer: Promise<Answer<'lookup'>> }>();
  private readonly errands = new Set<Promise<unknown>>();
  private readonly forgettable: [key: string, id: string][] = [];
  private cancelForget: Cancel | undefined;
  private isClosed = false;

  constructor(private readonly cluster: Cluster) {}

  /**
   * Calls that ask the same at the same moment, as a vector's contributors do, share one question. That is
   * still linearizable, since it goes out only after all of them have asked.
   */
  async lookUp(key: string, options: LookupOptions = {}): Promise<Found> {
    const { id = null, slot = null, created = null, range = null, check } = options;
    await this.cluster.probeStale();
    const name = JSON.stringify([key, id, slot, created, range]);
    let lookup = this.unsentLookups.get(name);
    if (!lookup) {
      const checks: Check[] = [];
      const answer = new Promise<void>((resolve) => this.cluster.runtime.defer(resolve)).then(() => {
        this.unsentLookups.delete(name);
        const format = slot ? SINCE_FORMAT.systemObjects : formatOfKey(key);
        return this.ask(
          'lookup',
          { key, id, slot, created, range },
          { check: () => checkAny(checks) },
          format,
        );
      });
      lookup = { checks, answer };
      this.unsentLookups.set(name, lookup);
    }
    lookup.checks.push(check ?? (() => undefined));
    const { record, receipt } = await lookup.answer;
    // A node of format 1 overlooks the slot, and answers with a user's record.
    return { record: record && (record.slot || !slot) ? record : undefined, receipt: receipt ?? undefined };
  }

  /** Each page is linearizable by itself. A text is a common prefix. */
  async *list(query: Query, delimiter: string | null = null): AsyncGenerator<ObjectRecord | string> {
    const { prefix = '', pageSize: limit = MAX_PAGE_ENTRIES, space = null } = query;
    let { after = '', afterNumber = null } = query;
    let lastGroup = groupOf(after, prefix, delimiter);
    for (let more = true; more; ) {
      await this.cluster.probeStale();
      const call = { prefix, after, limit, delimiter, space, afterNumber };
      const answer = await this.ask('list', call, {
        weightBytes: Math.min(3 * MIB, 2 * limit * MAX_SEALED_CHARACTERS),
      });
      // A node of format 1 has no objects of the system, and leaves the grouping to this side.
      if (Array.isArray(answer) && space) return;
      const page = Array.isArray(answer) ? { entries: answer, more: answer.length === limit } : answer;
      for (const entry of page.entries) {
        const isGroup = typeof entry === 'string';
        after = isGroup ? entry : entry.key;
        afterNumber = isGroup ? null : (entry.slot?.[1] ?? null);
        const group = groupOf(after, prefix, delimiter);
        if (group === undefined || group !== lastGroup) yield group ?? entry;
        lastGroup = group;
      }
      more = page.more && page.entries.length > 0;
    }
  }

  records(query: Query): AsyncGenerator<ObjectRecord> {
    return this.list(query) as AsyncGenerator<ObjectRecord>;
  }

  /** The system's objects come first, since a completed upload joins the users'. */
  async *allRecords(prefix: string | undefined): AsyncGenerator<ObjectRecord> {
    for (const space of SPACES) yield* this.records({ prefix, space });
    yield* this.records({ prefix });
  }

  parts(call: Call<'parts'>): Promise<Answer<'parts'>> {
    return this.ask(
      'parts',
      call,
      { weightBytes: call.limit * 2 * MAX_PART_SEALED_CHARACTERS },
      SINCE_FORMAT.parts,
    );
  }

  /** Rejects, with the reason, unless the cluster has a quorum. */
  async checkQuorum(): Promise<void> {
    await this.ask('list', {
      prefix: '',
      after: '',
      limit: 1,
      delimiter: null,
      space: null,
      afterNumber: null,
    });
  }

  /** Whether the cluster has been heard to be at that format. */
  hasFormat(format: number): boolean {
    return format <= (this.cluster.vitals.format ?? FIRST_FORMAT);
  }

  /** Rejects, and says how to upgrade, unless the cluster is at format 2: only that has slots. */
  async checkUpgraded(check: Check): Promise<void> {
    await this.lookUp(SYSTEM_KEY, { slot: ['sealing', 0], check });
  }

  submit(command: Command, options?: AskOptions): Promise<Outcome> {
    return this.ask('submit', command, options, formatOf(command));
  }

  /** An errand only saves time or space, so nobody waits for it or minds its loss. */
  sendErrand(command: Command, weightBytes = 0): void {
    if (this.isClosed) return;
    const errand: Promise<unknown> = this.submit(command, { weightBytes })
      .catch(() => undefined)
      .then(() => this.errands.delete(errand));
    this.errands.add(errand);
  }

  /** Sends `renewal` again and again. A transfer that ends within `firstAfterEpochs` never sends it. */
  keepAlive(renewal: Command, firstAfterEpochs: number): Keepalive {
    const { runtime, epochMs } = this.cluster;
    let idleEpochs = 0;
    const schedule = (epochs: number): Cancel => {
      const renew = (): void => {
        idleEpochs += epochs;
        if (idleEpochs > IDLE_LIMIT_EPOCHS || this.isClosed) return;
        this.sendErrand(renewal);
        cancel = schedule(RENEW_EVERY_EPOCHS);
      };
      return runtime.after(epochs * epochMs, renew, true);
    };
    let cancel = schedule(firstAfterEpochs);
    return {
      progressed() {
        idleEpochs = 0;
      },
      stop: () => cancel(),
    };
  }

  /** A generated id whose outcome is known can never be repeated, so the catalog need not keep it a day. */
  forget(key: string, id: string): void {
    const { runtime, epochMs } = this.cluster;
    if (this.forgettable.push([key, id]) >= FORGET_BATCH) this.sendForgettable();
    else this.cancelForget ??= runtime.after(epochMs, () => this.sendForgettable(), true);
  }

  async close(): Promise<void> {
    this.sendForgettable();
    this.isClosed = true;
    if (this.errands.size > 0) await within(this.cluster.runtime, FAREWELL_MS, Promise.all(this.errands));
  }

  private sendForgettable(): void {
    this.cancelForget?.();
    this.cancelForget = undefined;
    const changes = this.forgettable.splice(0);
    if (changes.length > 0) this.sendErrand({ type: 'forget', changes }, changes.length * 2048);
  }

  private async ask<R extends 'lookup' | 'list' | 'parts' | 'submit'>(
    route: R,
    call: Call<R>,
    options: AskOptions = {},
    format: number = FIRST_FORMAT,
  ): Promise<Answer<R>> {
    const { cluster } = this;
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
      const node = choose(cluster, failed, format);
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
}

/** Throws only if every check does. */
function checkAny(checks: readonly Check[]): void {
  let reason: unknown;
  for (const check of checks) {
    try {
      check();
      return;
    } catch (error) {
      reason = error;
    }
  }
  throw reason;
}

function choose(cluster: Cluster, failed: Faults, format: number): number | undefined {
  const { suspects } = cluster;
  const first = cluster.vitals.leader ?? 0;
  for (let step = 0; step < cluster.shape.nodes; step++) {
    const node = (first + step) % cluster.shape.nodes;
    if (!suspects.has(node) && !failed.has(node) && mayKnow(cluster, node, format)) return node;
  }
  return undefined;
}

function mayKnow(cluster: Cluster, node: number, format: number): boolean {
  return (cluster.knownFormat(node) ?? format) >= format;
}

/** A quorum of nodes that do not know a format shows that the cluster is not at it. */
function checkFormatIsKnown(cluster: Cluster, format: number): void {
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

function noQuorum({ shape, suspects }: Cluster, failed: Faults): RdcdsError {
  const needs = `The cluster needs ${quorumOf(shape)} of ${shape.nodes} nodes that reach each other`;
  const asked = failed.size > 0 ? ` Asked ${listFaults(failed)}.` : '';
  const missing = quorumOf(shape) - (shape.nodes - suspects.size);
  const message =
    missing > 0
      ? `${needs}, but ${areOut(suspects)}. ${remedyFor(suspects, missing, shape.nodes)}.`
      : `${needs}, and they did not agree in time.${asked} Check the links between them, and their load.`;
  return credentialError(suspects, shape.nodes) ?? new RdcdsError('UNAVAILABLE', message);
}
