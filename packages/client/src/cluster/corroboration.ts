// A verified look-up takes a record only from more nodes than may lie. One of them is then honest, and what an
// honest node says at any time during the call is linearizable. So answers count across rounds, and a key that
// changes meanwhile only costs another round.
import { isDeepStrictEqual } from 'node:util';
import { deferred, sleep, within } from '@rdcds/platform';
import { type Answer, type Call, describeAddress, quorumOf, RdcdsError } from '@rdcds/protocol';
import { type Check, checkFormatIsKnown, GIVE_UP_MS, nodesToAsk, noQuorum, PAUSE_MS } from './asking.js';
import type { Cluster } from './cluster.js';
import { Deadline } from './deadline.js';
import { type Fault, Objections } from './faults.js';

export interface Corroborated extends Answer<'lookup'> {
  /** The nodes that gave another record for the same version. */
  wrong: number[];
}

interface Claim {
  answer: Answer<'lookup'>;
  nodes: Set<number>;
}

export class Corroboration {
  private readonly claims: Claim[] = [];
  private readonly awaited = new Set<number>();
  private readonly failed = new Map<number, Fault>();
  private readonly objections: Objections;
  private readonly outcome = deferred<Claim>();
  private readonly deadline: Deadline;
  private isOver = false;

  constructor(
    private readonly cluster: Cluster,
    private readonly call: Call<'lookup'>,
    private readonly verify: number,
    private readonly checkWanted: Check,
  ) {
    this.objections = new Objections(verify);
    this.deadline = new Deadline(cluster.runtime, GIVE_UP_MS);
    // It may fail between two rounds, when nothing waits for it.
    this.outcome.promise.catch(() => undefined);
  }

  async run(format: number): Promise<Corroborated> {
    try {
      const { answer } = await this.untilAgreed(format);
      const rivals = this.claims.filter((claim) => contradicts(claim.answer, answer));
      const wrong = [...new Set(rivals.flatMap(({ nodes }) => [...nodes]))];
      for (const node of wrong) this.cluster.reportWrong(node, this.call.key);
      return { ...answer, wrong };
    } finally {
      this.isOver = true;
    }
  }

  /** Asks as few nodes as could settle it, and then all. A slow one is never waited for alone. */
  private async untilAgreed(format: number): Promise<Claim> {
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
        .call(node, 'lookup', this.call, { check: this.check })
        .catch((error: unknown) => {
          this.failed.set(node, this.objections.asFault(node, error));
        });
      if (received) this.count(node, received.value);
    } catch (error) {
      this.outcome.reject(error);
    }
    this.awaited.delete(node);
  }

  private count(node: number, answer: Answer<'lookup'>): void {
    const claim = this.claims.find((known) => isDeepStrictEqual(known.answer, answer)) ?? {
      answer,
      nodes: new Set<number>(),
    };
    if (claim.nodes.size === 0) this.claims.push(claim);
    if (claim.nodes.add(node).size > this.verify) this.outcome.resolve(claim);
  }

  private readonly check = (): void => {
    this.checkWanted();
    if (this.isOver || this.deadline.hasPassed()) throw this.shortage();
  };

  private shortage(): RdcdsError {
    const { cluster, claims, verify } = this;
    if (claims.length === 0) return noQuorum(cluster, this.failed, verify);
    const isForged = claims.some((one) => claims.some((other) => contradicts(one.answer, other.answer)));
    const needs = `Verifying the record of ${describeAddress(this.call)} at level ${verify} needs ${verify + 1} nodes to give the same one`;
    return isForged
      ? new RdcdsError('CORRUPT', `${needs}, and they contradict each other.`)
      : new RdcdsError('UNAVAILABLE', `${needs}. Too few answered, or it changes too fast: try again.`);
  }
}

/** Honest nodes may differ in the version that they have seen, but not in what that version is. */
function contradicts({ record: one }: Answer<'lookup'>, { record: other }: Answer<'lookup'>): boolean {
  return one !== null && one.version === other?.version && !isDeepStrictEqual(one, other);
}
