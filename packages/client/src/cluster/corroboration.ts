// A verified question to the catalog takes an answer only from more nodes than may lie. One of them is then honest,
// and what an honest node says at any time during the call is linearizable. So answers count across rounds, and one
// that changes meanwhile only costs another round.
import { isDeepStrictEqual } from 'node:util';
import { deferred, sleep, within } from '@rdcds/platform';
import { type Answer, type Call, describeAddress, FIRST_FORMAT, quorumOf, RdcdsError } from '@rdcds/protocol';
import {
  type AskOptions,
  askAny,
  checkFormatIsKnown,
  GIVE_UP_MS,
  nodesToAsk,
  noQuorum,
  PAUSE_MS,
} from './asking.js';
import type { Cluster } from './cluster.js';
import { Deadline } from './deadline.js';
import { type Fault, Objections } from './faults.js';

/** What each question is about, for messages. */
const SUBJECTS = {
  lookup: (call: Call<'lookup'>): string => `the record of ${describeAddress(call)}`,
  list: (): string => 'a page of the listing',
  parts: (call: Call<'parts'>): string => `the list of parts of ${describeAddress(call)}`,
  backlog: (): string => "the list of a range's latest changes",
  receipts: (): string => 'the list of remembered ids',
};
type Question = keyof typeof SUBJECTS;

type Options = Pick<AskOptions, 'check' | 'format' | 'weightBytes'>;

export interface Corroborated extends Answer<'lookup'> {
  /** The nodes that gave another record for the same version. */
  wrong: number[];
}

interface Claim<R extends Question> {
  answer: Answer<R>;
  nodes: Set<number>;
}

/** At level 0, the first answer. */
export async function askVerified<R extends Question>(
  cluster: Cluster,
  route: R,
  call: Call<R>,
  verify: number,
  options: Options,
): Promise<Answer<R>> {
  if (verify === 0) return askAny(cluster, route, call, options);
  return (await new Corroboration(cluster, route, call, verify, options).run()).answer;
}

/** Only in a record can a lie be told from a later truth, and so the liar named. */
export async function askForVerifiedRecord(
  cluster: Cluster,
  call: Call<'lookup'>,
  verify: number,
  options: Options,
): Promise<Corroborated> {
  const { answer, wrong } = await new Corroboration(
    cluster,
    'lookup',
    call,
    verify,
    options,
    recordsClash,
  ).run();
  for (const node of wrong) cluster.reportWrong(node, call.key);
  return { ...answer, wrong };
}

class Corroboration<R extends Question> {
  private readonly claims: Claim<R>[] = [];
  private readonly awaited = new Set<number>();
  private readonly failed = new Map<number, Fault>();
  private readonly objections: Objections;
  private readonly outcome = deferred<Claim<R>>();
  private readonly deadline: Deadline;
  private isOver = false;

  constructor(
    private readonly cluster: Cluster,
    private readonly route: R,
    private readonly call: Call<R>,
    private readonly verify: number,
    private readonly options: Options,
    private readonly contradicts: (one: Answer<R>, other: Answer<R>) => boolean = () => false,
  ) {
    this.objections = new Objections(verify);
    this.deadline = new Deadline(cluster.runtime, GIVE_UP_MS);
    // It may fail between two rounds, when nothing waits for it.
    this.outcome.promise.catch(() => undefined);
  }

  async run(): Promise<{ answer: Answer<R>; wrong: number[] }> {
    try {
      const { answer } = await this.untilAgreed(this.options.format ?? FIRST_FORMAT);
      const rivals = this.claims.filter((claim) => this.contradicts(claim.answer, answer));
      return { answer, wrong: [...new Set(rivals.flatMap(({ nodes }) => [...nodes]))] };
    } finally {
      this.isOver = true;
    }
  }

  /** Asks as few nodes as could settle it, and then all. A slow one is never waited for alone. */
  private async untilAgreed(format: number): Promise<Claim<R>> {
    const { cluster, failed, awaited } = this;
    const { runtime, shape } = cluster;
    for (let round = 0; ; round++) {
      this.check();
      const nodes = nodesToAsk(cluster, failed, format).filter((node) => !awaited.has(node));
      const asked = (round === 0 ? nodes.slice(0, this.verify + 1) : nodes).map((node) => this.ask(node));
      const allAnswered = Promise.all(asked).then(() => undefined);
      const claim = await within(runtime, PAUSE_MS, Promise.race([this.outcome.promise, allAnswered]));
      if (claim) return claim;
      if (nodes.length > this.verify) continue;

      checkFormatIsKnown(cluster, format);
      const probed = this.deadline.wait(cluster.probeSuspects()).then(() => sleep(runtime, PAUSE_MS));
      const late = await Promise.race([this.outcome.promise, probed]);
      if (late) return late;
      // Both this client and more nodes than may lie see too few: more tries would only delay the answer.
      const live = shape.nodes - cluster.suspects.size;
      const isCutOff = [...failed.values()].filter(({ code }) => code === 'NO_QUORUM').length > this.verify;
      if (live <= this.verify || (isCutOff && live < quorumOf(shape))) throw this.shortage();
      failed.clear();
    }
  }

  private async ask(node: number): Promise<void> {
    this.awaited.add(node);
    try {
      const received = await this.cluster
        .call(node, this.route, this.call, { check: this.check, weightBytes: this.options.weightBytes ?? 0 })
        .catch((error: unknown) => {
          this.failed.set(node, this.objections.asFault(node, error));
        });
      if (received) this.count(node, received.value);
    } catch (error) {
      this.outcome.reject(error);
    }
    this.awaited.delete(node);
  }

  private count(node: number, answer: Answer<R>): void {
    const claim = this.claims.find((known) => isDeepStrictEqual(known.answer, answer)) ?? {
      answer,
      nodes: new Set<number>(),
    };
    if (claim.nodes.size === 0) this.claims.push(claim);
    if (claim.nodes.add(node).size > this.verify) this.outcome.resolve(claim);
  }

  private readonly check = (): void => {
    this.options.check?.();
    if (this.isOver || this.deadline.hasPassed()) throw this.shortage();
  };

  private shortage(): RdcdsError {
    const { cluster, claims, verify } = this;
    if (claims.length === 0) return noQuorum(cluster, this.failed, verify);
    const isForged = claims.some((one) => claims.some((other) => this.contradicts(one.answer, other.answer)));
    const subject = (SUBJECTS[this.route] as (call: Call<R>) => string)(this.call);
    const needs = `Verifying ${subject} at level ${verify} needs ${verify + 1} nodes to give the same one`;
    return isForged
      ? new RdcdsError('CORRUPT', `${needs}, and they contradict each other.`)
      : new RdcdsError('UNAVAILABLE', `${needs}. Too few answered, or it changes too fast: try again.`);
  }
}

/** Honest nodes may differ in the version that they have seen, but not in what that version is. */
function recordsClash({ record: one }: Answer<'lookup'>, { record: other }: Answer<'lookup'>): boolean {
  return one !== null && one.version === other?.version && !isDeepStrictEqual(one, other);
}
