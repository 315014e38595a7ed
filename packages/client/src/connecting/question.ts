// How a client asks the catalog, which every node has a copy of. Any node that can reach a quorum may answer, and the
// leader is asked first. Every question and command is harmless to repeat, so one that fails goes to the next node.
//
// An answer is believed once more nodes have given it than may lie, since one of them is then honest. What an honest
// node says at any time during the call is linearizable, so answers add up across rounds of asking.
import { isDeepStrictEqual } from 'node:util';
import { deferred, sleep, within } from '@rdcds/platform';
import {
  type Answer,
  type Call,
  describeAddress,
  type ObjectRecord,
  quorumOf,
  RdcdsError,
} from '@rdcds/protocol';
import { Deadline } from '../calls/deadline.js';
import type { Check } from '../calls/task.js';
import type { Cluster } from './cluster.js';
import { countFaults, type Fault, NodeDown, RefusalTally } from './faults.js';
import { noQuorum } from './shortages.js';

/** Longer than an election takes, and short enough that a cluster without a quorum is reported soon. */
const QUESTION_LIMIT_MS = 6000;
const PAUSE_MS = 100;

/** The routes that the catalog answers, each with a name for its answer, to use in errors. */
const SUBJECTS = {
  lookup: (call: Call<'lookup'>): string => `the record of ${describeAddress(call)}`,
  list: (): string => 'a page of the listing',
  parts: (call: Call<'parts'>): string => `the list of parts of ${describeAddress(call)}`,
  ranges: (): string => 'the table of ranges',
  backlog: (): string => "the list of a range's latest changes",
  receipts: (): string => 'the list of remembered ids',
  settings: (): string => "the buckets' settings",
  credentials: (): string => 'the list of credentials',
  trail: (): string => 'a page of the trail',
  reported: (): string => "the list of readers' reports",
  unrefreshed: (): string => 'the list of what needs a refresh',
  submit: (): string => 'the outcome of a command',
};
export type CatalogRoute = keyof typeof SUBJECTS;

export interface QuestionOptions {
  /** How many nodes may lie. At the default of 0, the first answer is believed. */
  liars?: number;
  /** About how large the call or its answer is, if that is large. */
  weightBytes?: number;
  /** Starts with the node this many places after the one that would be asked first. */
  skip?: number;
  check?: Check | undefined;
  /** Called when a node may have received the call, and has not answered. A command may then have taken effect. */
  onDoubt?: () => void;
}

export interface Verdict<R extends CatalogRoute> {
  answer: Answer<R>;
  /** The nodes whose answers were proven wrong. */
  wrong: number[];
}

interface Claim<R extends CatalogRoute> {
  answer: Answer<R>;
  nodes: Set<number>;
}

export class Question<R extends CatalogRoute> {
  private readonly liars: number;
  private readonly claims: Claim<R>[] = [];
  private readonly agreed = deferred<Claim<R>>();
  private readonly awaited = new Set<number>();
  /** The nodes that have failed since all were last given another chance. */
  private readonly failed = new Map<number, Fault>();
  /** Each node's latest fault, kept for the error. */
  private readonly causes = new Map<number, Fault>();
  private readonly refusals: RefusalTally;
  private readonly deadline: Deadline;
  private isInDoubt = false;
  private isOver = false;

  constructor(
    private readonly cluster: Cluster,
    private readonly route: R,
    private readonly call: Call<R>,
    private readonly options: QuestionOptions,
  ) {
    this.liars = options.liars ?? 0;
    this.refusals = new RefusalTally(this.liars);
    this.deadline = new Deadline(cluster.runtime, QUESTION_LIMIT_MS);
    // It may be rejected between two rounds, when nothing waits for it.
    this.agreed.promise.catch(() => undefined);
  }

  async ask(): Promise<Verdict<R>> {
    try {
      for (let round = 0; ; round++) {
        this.check();
        const nodes = this.nodesToAsk();
        let claim = nodes.length > 0 ? await this.askSome(nodes, round) : undefined;
        if (!claim && this.isCutOff) throw this.failure();
        // If those were too few to agree among themselves, the nodes that have failed are needed too.
        if (nodes.length <= this.liars) claim ??= await this.giveAllAnotherChance();
        if (claim) return { answer: claim.answer, wrong: this.nodesThatContradict(claim) };
      }
    } catch (error) {
      if (this.awaited.size > 0) this.noteDoubt();
      throw error;
    } finally {
      this.isOver = true;
    }
  }

  /** In the order of choice: the leader, and then the nodes after it. */
  private nodesToAsk(): number[] {
    const { suspects, urls, view } = this.cluster;
    return urls
      .map((_, step) => ((view.leader ?? 0) + step) % urls.length)
      .filter((node) => !suspects.has(node) && !this.failed.has(node) && !this.awaited.has(node));
  }

  /**
   * Without liars, one node is asked at a time. With them, a node's silence may be a lie too. So the first round asks
   * as few as could agree, and if they have not done so within a moment, the next asks all.
   */
  private askSome(nodes: readonly number[], round: number): Promise<Claim<R> | undefined> {
    const { liars, options, cluster } = this;
    const first = (options.skip ?? 0) % nodes.length;
    const chosen = liars > 0 && round > 0 ? nodes : nodes.slice(first, first + liars + 1);
    const answered = Promise.all(chosen.map((node) => this.askNode(node))).then(() => undefined);
    const settled = Promise.race([this.agreed.promise, answered]);
    return liars > 0 ? within(cluster.runtime, PAUSE_MS, settled) : this.deadline.wait(settled);
  }

  private async askNode(node: number): Promise<void> {
    const { cluster, route, call, check } = this;
    this.awaited.add(node);
    try {
      const weightBytes = this.options.weightBytes ?? 0;
      await cluster.call(node, route, call, { check, weightBytes }).then(
        ({ value }) => this.count(node, value),
        (error: unknown) => this.noteFault(node, this.refusals.asFault(node, error)),
      );
    } catch (error) {
      this.agreed.reject(error);
    }
    this.awaited.delete(node);
  }

  private count(node: number, answer: Answer<R>): void {
    let claim = this.claims.find((known) => isDeepStrictEqual(essenceOf(known.answer), essenceOf(answer)));
    if (!claim) {
      claim = { answer, nodes: new Set() };
      this.claims.push(claim);
    }
    if (claim.nodes.add(node).size > this.liars) this.agreed.resolve(claim);
  }

  private noteFault(node: number, fault: Fault): void {
    this.failed.set(node, fault);
    this.causes.set(node, fault);
    if (!(fault instanceof NodeDown && fault.unsent)) this.noteDoubt();
  }

  private noteDoubt(): void {
    this.options.onDoubt?.();
    this.isInDoubt = this.options.onDoubt !== undefined;
  }

  /** Resolves to the agreed answer, if that comes meanwhile. */
  private async giveAllAnotherChance(): Promise<Claim<R> | undefined> {
    const { cluster } = this;
    const probed = this.deadline.wait(cluster.probeSuspects()).then(() => sleep(cluster.runtime, PAUSE_MS));
    const claim = await Promise.race([this.agreed.promise, probed]);
    if (claim) return claim;
    if (cluster.liveNodes <= this.liars && !this.isInDoubt) throw this.failure();
    this.failed.clear();
    return undefined;
  }

  /**
   * Both this client and an honest node see too few nodes for a quorum, so asking on would only delay the error. A
   * command in doubt is still worth the whole wait, since its outcome would otherwise stay unknown.
   */
  private get isCutOff(): boolean {
    const { cluster, failed, liars } = this;
    return (
      countFaults(failed, 'NO_QUORUM') > liars &&
      cluster.liveNodes < quorumOf(cluster.shape) &&
      !this.isInDoubt
    );
  }

  private nodesThatContradict({ answer }: Claim<R>): number[] {
    if (this.route !== 'lookup' || this.claims.length === 1) return [];
    const recordIn = (given: unknown): Answer<'lookup'>['record'] => (given as Answer<'lookup'>).record;
    const record = recordIn(answer);
    const rivals = this.claims.filter((claim) => contradicts(recordIn(claim.answer), record));
    return [...new Set(rivals.flatMap(({ nodes }) => [...nodes]))];
  }

  private readonly check: Check = () => {
    this.options.check?.();
    if (this.isOver || this.deadline.hasPassed()) throw this.failure();
  };

  private failure(): RdcdsError {
    const { cluster, claims, liars, causes } = this;
    for (const node of this.awaited) if (!causes.has(node)) causes.set(node, new NodeDown('no answer'));
    if (claims.length === 0) return noQuorum(cluster.shape, cluster.suspects, causes, liars);
    const subject = (SUBJECTS[this.route] as (call: Call<R>) => string)(this.call);
    const needs = `Verifying ${subject} at level ${liars} needs ${liars + 1} nodes to give the same one`;
    return claims.some((claim) => this.nodesThatContradict(claim).length > 0)
      ? new RdcdsError('CORRUPT', `${needs}, and they contradict each other.`)
      : new RdcdsError('UNAVAILABLE', `${needs}. Too few answered, or it changes too fast: try again.`);
  }
}

/** Honest nodes may have seen different versions of a record, but never different records of one version. */
export function contradicts(one: ObjectRecord | null, other: ObjectRecord | null): boolean {
  return one !== other && one?.version === other?.version && !isDeepStrictEqual(one, other);
}

/** A table of ranges comes with its node's latest version, which differs between honest nodes and is not compared. */
function essenceOf(answer: Answer<CatalogRoute>): unknown {
  return answer && 'ownership' in answer ? answer.ownership : answer;
}
