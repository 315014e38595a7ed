// The catalog is the record of every object, which the nodes keep alike by Raft. This is the client's way to it: look-ups
// and listings, which are linearizable, and the commands that change it.
import { type Cancel, within } from '@rdcds/platform';
import {
  type Address,
  type Answer,
  type BucketSettings,
  type Call,
  type Command,
  MAX_PART_SEALED_CHARACTERS,
  MAX_SEALED_CHARACTERS,
  MIB,
  needsUpgrade,
  type ObjectRecord,
  type Outcome,
  RdcdsError,
  type Receipt,
  type Rejection,
  type SettingsEntry,
  SINCE_FORMAT,
  SYSTEM_KEY,
  type UpkeepStep,
} from '@rdcds/protocol';
import type { Check } from '../calls/task.js';
import type { Cluster } from '../connecting/cluster.js';
import { catalogLevel, type Level } from '../connecting/levels.js';
import { type CatalogRoute, Question, type QuestionOptions, type Verdict } from '../connecting/question.js';
import { listEntries, type Query } from './listing.js';

const FORGET_BATCH = 256;
/** How long `close` waits for the commands that were sent in the background. */
const CLOSE_WAIT_MS = 500;
const RENEW_EVERY_EPOCHS = 2;
/** A transfer that has made no progress for this long stops holding space on the nodes. */
const IDLE_LIMIT_EPOCHS = 300;

interface LookupOptions {
  slot?: Address['slot'];
  /** Finds the record by the id of its content, whichever of the key's slots it is in. */
  created?: number;
  /** Finds this version of the key, whether or not it is the latest. */
  versionId?: number | undefined;
  /** For an object of parts: the record then says where these bytes lie. */
  range?: [start: number, end: number] | undefined;
  /** Also finds the receipt of the change that had this id. */
  id?: string | undefined;
  /** With `id`: the digest of the data that the receipt must be for. */
  digest?: string;
  /** The look-up is refused unless the cluster is at this format. */
  format?: number;
  verify?: Level;
  check?: Check | undefined;
}

export interface Found {
  record: ObjectRecord | undefined;
  /** The receipt of the change that had the id, if one was given. */
  receipt: Receipt | undefined;
  /** Comes in place of the receipt if that change was another credential's, or had other data. */
  rejection: Rejection | undefined;
  /** For a bucket's slot: its settings, if it has any. */
  settings: BucketSettings | undefined;
  /** The nodes that were caught giving a false record. */
  wrong: number[];
}

/** Keeps an attempt or a lease from expiring. */
export interface Keepalive {
  progressed(): void;
  stop(): void;
}

export class Catalog {
  private readonly unsentLookups = new Map<
    string,
    { checks: Check[]; verdict: Promise<Verdict<'lookup'>> }
  >();
  private readonly inBackground = new Set<Promise<unknown>>();
  private readonly forgettable: [key: string, id: string][] = [];
  private cancelForget: Cancel | undefined;
  private isClosed = false;

  constructor(
    private readonly cluster: Cluster,
    /** The level of the reads that name none. */
    readonly verify: Level,
  ) {}

  /**
   * Calls that ask the same at the same moment, as a vector's contributors do, share one question. That is
   * still linearizable, since it goes out only after all of them have asked.
   */
  async lookUp(key: string, options: LookupOptions = {}): Promise<Found> {
    const { id = null, slot = null, created = null, range = null, digest = null, format = null } = options;
    const { versionId = null } = options;
    const liars = this.liarsAt(options.verify);
    await this.cluster.probeStale();
    // A node of an older release would ignore the id, and answer with the current object.
    if (versionId !== null) await this.requireFormat(SINCE_FORMAT.history, options.check);
    const name = JSON.stringify([key, id, digest, format, slot, created, versionId, range, liars]);
    let lookup = this.unsentLookups.get(name);
    if (!lookup) {
      const checks: Check[] = [];
      const verdict = new Promise<void>((resolve) => this.cluster.runtime.defer(resolve)).then(() => {
        this.unsentLookups.delete(name);
        return this.askForRecord({ key, id, digest, format, slot, created, versionId, range }, liars, () =>
          checkAny(checks),
        );
      });
      lookup = { checks, verdict };
      this.unsentLookups.set(name, lookup);
    }
    lookup.checks.push(options.check ?? (() => undefined));
    const { answer, wrong } = await lookup.verdict;
    return {
      record: answer.record ?? undefined,
      receipt: answer.receipt ?? undefined,
      rejection: answer.rejection,
      settings: answer.settings,
      wrong,
    };
  }

  /** Lists what this group holds, even the keys that another group owns, such as the copies of an unfinished move. */
  async *records(query: Query, verify?: Level): AsyncGenerator<ObjectRecord> {
    if (query.space === 'version' && !this.hasFormat(SINCE_FORMAT.history)) return;
    const entries = listEntries(
      async (_, call) => [null, await this.page({ ...call, local: true }, verify)],
      query,
      null,
    );
    for await (const [, record] of entries) yield record as ObjectRecord;
  }

  /** An upload becomes an object, and an object an earlier version. In this order, none that does so meanwhile is missed. */
  async *allRecords(prefix: string | undefined, after?: Address | null): AsyncGenerator<ObjectRecord> {
    const spaces = ['sealing', 'bucket', 'upload', undefined, 'version'] as const;
    for (const space of spaces.slice(after ? spaces.indexOf(after.slot?.[0]) : 0)) {
      const start = after && after.slot?.[0] === space && { after: after.key, afterNumber: after.slot?.[1] };
      yield* this.records({ prefix, space, ...start });
    }
  }

  /** The settings of the buckets from this key on, as this group has them. */
  async *settings(from: string, verify?: Level): AsyncGenerator<SettingsEntry> {
    for (let next = from; this.hasFormat(SINCE_FORMAT.history); ) {
      const page = await this.ask('settings', { from: next }, verify, MIB);
      yield* page;
      const last = page.at(-1);
      if (!last) return;
      next = `${last.key}\0`;
    }
  }

  async page(call: Call<'list'>, verify?: Level): Promise<Answer<'list'>> {
    if (call.space === 'version') await this.requireFormat(SINCE_FORMAT.history);
    return this.ask('list', call, verify, Math.min(3 * MIB, 2 * call.limit * MAX_SEALED_CHARACTERS));
  }

  parts(call: Call<'parts'>, verify?: Level): Promise<Answer<'parts'>> {
    return this.ask('parts', call, verify, call.limit * 2 * MAX_PART_SEALED_CHARACTERS);
  }

  /** `weightBytes` is about how large the answer may be. */
  async ask<R extends CatalogRoute>(
    route: R,
    call: Call<R>,
    verify?: Level,
    weightBytes = 0,
  ): Promise<Answer<R>> {
    await this.cluster.probeStale();
    const question = new Question(this.cluster, route, call, { liars: this.liarsAt(verify), weightBytes });
    return (await question.ask()).answer;
  }

  /** Rejects, with the reason, unless the cluster has a quorum. */
  async checkQuorum(): Promise<void> {
    await this.records({ pageSize: 1 }, 0).next();
  }

  /** Whether the cluster has been heard to be at that format. */
  hasFormat(format: number): boolean {
    return format <= this.cluster.view.format;
  }

  /** Rejects, and says how to upgrade, unless the cluster is at that format. */
  async requireFormat(format: number, check?: Check): Promise<void> {
    if (this.hasFormat(format)) return;
    // Any look-up can name a format, and this one is allowed whatever the credential's prefix is. Nodes of an older
    // release ignore that field, but their replies still tell the cluster's format.
    await this.lookUp(SYSTEM_KEY, { slot: ['sealing', 0], format, check, verify: this.cluster.liars });
    if (this.hasFormat(format)) return;
    const details = { format: this.cluster.view.format, neededFormat: format };
    throw new RdcdsError('FORBIDDEN', `Refused: ${needsUpgrade(format, details.format)}.`, { details });
  }

  async submit(command: Command, options: Omit<QuestionOptions, 'liars'> = {}): Promise<Outcome> {
    return (await new Question(this.cluster, 'submit', command, options).ask()).answer;
  }

  /** Submits a step of upkeep, which the cluster's format must have. */
  async submitUpkeep(step: UpkeepStep): Promise<Outcome> {
    await this.cluster.probeStale();
    await this.requireFormat(SINCE_FORMAT.upkeep);
    return this.submit({ type: 'upkeep', step });
  }

  /** For a command whose loss costs only time or space. Nobody waits for it, and its failure is ignored. */
  submitInBackground(command: Command, options?: Omit<QuestionOptions, 'liars'>): void {
    if (this.isClosed) return;
    const submitted: Promise<unknown> = this.submit(command, options)
      .catch(() => undefined)
      .then(() => this.inBackground.delete(submitted));
    this.inBackground.add(submitted);
  }

  /**
   * Sends `renewal` again and again. It goes through more nodes than may lie, since a liar could drop it. A transfer
   * that ends within `firstAfterEpochs` never sends it.
   */
  keepAlive(renewal: Command, firstAfterEpochs: number, verify?: Level): Keepalive {
    const { runtime, epochMs } = this.cluster;
    let idleEpochs = 0;
    const schedule = (epochs: number): Cancel => {
      const renew = (): void => {
        idleEpochs += epochs;
        if (idleEpochs > IDLE_LIMIT_EPOCHS || this.isClosed) return;
        for (let skip = 0; skip <= this.liarsAt(verify); skip++) this.submitInBackground(renewal, { skip });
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

  /**
   * Lets the catalog drop a change's receipt, which it would otherwise keep for a day in case of a repeat. Nobody can
   * repeat an id that this client made up, once the change has succeeded.
   */
  forget(key: string, id: string): void {
    const { runtime, epochMs } = this.cluster;
    if (this.forgettable.push([key, id]) >= FORGET_BATCH) this.sendForgettable();
    else this.cancelForget ??= runtime.after(epochMs, () => this.sendForgettable(), true);
  }

  async close(): Promise<void> {
    this.sendForgettable();
    this.isClosed = true;
    if (this.inBackground.size > 0)
      await within(this.cluster.runtime, CLOSE_WAIT_MS, Promise.all(this.inBackground));
  }

  /** How many nodes may lie in answer to a question at this level. */
  liarsAt(verify: Level = this.verify): number {
    return catalogLevel(this.cluster.shape, verify);
  }

  private sendForgettable(): void {
    this.cancelForget?.();
    this.cancelForget = undefined;
    const changes = this.forgettable.splice(0);
    if (changes.length > 0)
      this.submitInBackground({ type: 'forget', changes }, { weightBytes: changes.length * 2048 });
  }

  private async askForRecord(call: Call<'lookup'>, liars: number, check: Check): Promise<Verdict<'lookup'>> {
    const verdict = await new Question(this.cluster, 'lookup', call, { liars, check }).ask();
    for (const node of verdict.wrong) this.cluster.reportWrong(node, call.key);
    return verdict;
  }
}

/** A shared question is wanted as long as any of its callers wants it, so this throws only if every check does. */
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
