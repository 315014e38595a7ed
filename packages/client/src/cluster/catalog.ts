// The nodes' catalog, as a client reaches it. Look-ups are linearizable.
import { type Cancel, within } from '@rdcds/platform';
import {
  type Address,
  type Answer,
  type Call,
  type Command,
  FIRST_FORMAT,
  formatOf,
  formatOfAddress,
  MAX_PART_SEALED_CHARACTERS,
  type ObjectRecord,
  type Outcome,
  type Receipt,
  SINCE_FORMAT,
  SPACES,
  SYSTEM_KEY,
} from '@rdcds/protocol';
import { type AskOptions, askAny, type Check } from './asking.js';
import type { Cluster } from './cluster.js';
import { askForVerifiedRecord, askVerified, type Corroborated } from './corroboration.js';
import { askForPage, listEntries, type Query } from './listing.js';

const FORGET_BATCH = 256;
/** How long `close` waits for errands. */
const FAREWELL_MS = 500;
const RENEW_EVERY_EPOCHS = 2;
/** A transfer that has made no progress for this long stops holding space on the nodes. */
const IDLE_LIMIT_EPOCHS = 300;

interface LookupOptions {
  slot?: Address['slot'];
  /** In place of a slot: whichever record of the key has this content. */
  created?: number;
  /** The record then says where these bytes lie. */
  range?: [start: number, end: number] | undefined;
  id?: string | undefined;
  /** How many nodes may lie. */
  verify?: number;
  check?: Check;
}

interface Found {
  record: ObjectRecord | undefined;
  /** Of the change that had the id, if one was given. */
  receipt: Receipt | undefined;
  /** The nodes that were caught giving another record. */
  wrong: number[];
}

/** Keeps an attempt or a lease from expiring. */
export interface Keepalive {
  progressed(): void;
  stop(): void;
}

export class Catalog {
  private readonly unsentLookups = new Map<string, { checks: Check[]; answer: Promise<Corroborated> }>();
  private readonly errands = new Set<Promise<unknown>>();
  private readonly forgettable: [key: string, id: string][] = [];
  private cancelForget: Cancel | undefined;
  private isClosed = false;

  constructor(
    private readonly cluster: Cluster,
    /** The level of whatever does not name its own. */
    readonly verify: number,
  ) {}

  /**
   * Calls that ask the same at the same moment, as a vector's contributors do, share one question. That is
   * still linearizable, since it goes out only after all of them have asked.
   */
  async lookUp(key: string, options: LookupOptions = {}): Promise<Found> {
    const { id = null, slot = null, created = null, range = null, verify = this.verify, check } = options;
    await this.cluster.probeStale();
    const name = JSON.stringify([key, id, slot, created, range, verify]);
    let lookup = this.unsentLookups.get(name);
    if (!lookup) {
      const checks: Check[] = [];
      const answer = new Promise<void>((resolve) => this.cluster.runtime.defer(resolve)).then(() => {
        this.unsentLookups.delete(name);
        return this.askForRecord({ key, id, slot, created, range }, verify, () => checkAny(checks));
      });
      lookup = { checks, answer };
      this.unsentLookups.set(name, lookup);
    }
    lookup.checks.push(check ?? (() => undefined));
    const { record, receipt, wrong } = await lookup.answer;
    // A node of format 1 overlooks the slot, and answers with a user's record.
    return {
      record: record && (record.slot || !slot) ? record : undefined,
      receipt: receipt ?? undefined,
      wrong,
    };
  }

  /** All that this group holds, whether it owns it or not. */
  async *records(query: Query, verify = 0): AsyncGenerator<ObjectRecord> {
    const entries = listEntries(
      async (_, call) => [null, await askForPage(this.cluster, { ...call, local: true }, verify)],
      query,
      null,
    );
    for await (const [, record] of entries) yield record as ObjectRecord;
  }

  /** The system's objects come first, since a completed upload joins the users'. */
  async *allRecords(prefix: string | undefined): AsyncGenerator<ObjectRecord> {
    for (const space of SPACES) yield* this.records({ prefix, space });
    yield* this.records({ prefix });
  }

  parts(call: Call<'parts'>, verify = 0): Promise<Answer<'parts'>> {
    const weightBytes = call.limit * 2 * MAX_PART_SEALED_CHARACTERS;
    return askVerified(this.cluster, 'parts', call, verify, { weightBytes, format: SINCE_FORMAT.parts });
  }

  /** Rejects, with the reason, unless the cluster has a quorum. */
  async checkQuorum(): Promise<void> {
    await this.records({ pageSize: 1 }).next();
  }

  /** Whether the cluster has been heard to be at that format. */
  hasFormat(format: number): boolean {
    return format <= (this.cluster.vitals.format ?? FIRST_FORMAT);
  }

  /** Rejects, and says how to upgrade, unless the cluster is at format 2: only that has slots. */
  async checkUpgraded(check: Check): Promise<void> {
    await this.lookUp(SYSTEM_KEY, { slot: ['sealing', 0], check });
  }

  submit(command: Command, options?: Omit<AskOptions, 'format'>): Promise<Outcome> {
    return askAny(this.cluster, 'submit', command, { format: formatOf(command), ...options });
  }

  /** An errand only saves time or space, so nobody waits for it or minds its loss. */
  sendErrand(command: Command, options?: AskOptions): void {
    if (this.isClosed) return;
    const errand: Promise<unknown> = this.submit(command, options)
      .catch(() => undefined)
      .then(() => this.errands.delete(errand));
    this.errands.add(errand);
  }

  /**
   * Sends `renewal` again and again, through more nodes than `verify`, which might swallow it. A transfer that
   * ends within `firstAfterEpochs` never sends it.
   */
  keepAlive(renewal: Command, firstAfterEpochs: number, verify = 0): Keepalive {
    const { runtime, epochMs } = this.cluster;
    let idleEpochs = 0;
    const schedule = (epochs: number): Cancel => {
      const renew = (): void => {
        idleEpochs += epochs;
        if (idleEpochs > IDLE_LIMIT_EPOCHS || this.isClosed) return;
        for (let passOver = 0; passOver <= verify; passOver++) this.sendErrand(renewal, { passOver });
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
    if (changes.length > 0)
      this.sendErrand({ type: 'forget', changes }, { weightBytes: changes.length * 2048 });
  }

  private async askForRecord(call: Call<'lookup'>, verify: number, check: Check): Promise<Corroborated> {
    const format = formatOfAddress(call);
    if (verify > 0) return askForVerifiedRecord(this.cluster, call, verify, { check, format });
    return { wrong: [], ...(await askAny(this.cluster, 'lookup', call, { check, format })) };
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
