import { sleep } from '@rdcds/platform';
import { RETENTION_EPOCHS } from '@rdcds/protocol';
import type { Task } from '../calls/task.js';
import type { Cluster } from './cluster.js';
import { countFaults, type Fault, type Faults } from './faults.js';
import type { RecentRefusals } from './recent-refusals.js';
import { credentialError } from './shortages.js';

/** Faults that may be over by the time the node is asked again. */
const TRANSIENT: readonly Fault['code'][] = ['DOWN', 'BEHIND', 'GARBLED', 'FAILED', 'RECLAIMING'];
const SECOND_CHANCES = 2;
const RECLAIM_PAUSE_MS = 500;

/** What a transfer needs of the nodes, and what to say if it cannot have that. */
export interface Requirement {
  /** The most nodes that may be left out. */
  maxDropouts: number;
  /** Leaving out more nodes than this costs a read its check, so that is done only for nodes that are surely out. */
  preferredDropouts?: number | undefined;
  recentRefusals: RecentRefusals;
  /** How many nodes may lie. */
  liars?: number;
  explain(faults: Faults): Error;
}

/** Decides which nodes one segment's transfer leaves out. The paper calls these the dropouts. */
export class DropoutTracker {
  /** The faults that this transfer has met itself. */
  private readonly met = new Map<number, Fault>();
  private readonly failures = new Map<number, number>();
  private chances = SECOND_CHANCES;
  private reclaimDeadlineMs: number | undefined;

  constructor(
    private readonly cluster: Cluster,
    private readonly task: Task,
    /** A function, because a read needs more nodes once it has met a lie. */
    private readonly requirement: () => Requirement,
    private readonly stripes: number,
    /** Faults that hold for every segment of the object. */
    private readonly known: Faults = new Map(),
  ) {}

  exclude(node: number, fault: Fault): void {
    this.met.set(node, fault);
    this.failures.set(node, (this.failures.get(node) ?? 0) + 1);
    const nowMs = this.cluster.runtime.now();
    this.requirement().recentRefusals.note(node, fault, this.stripes, nowMs, !this.mayBeUp(node));
  }

  /** The nodes to code around. If they are too many, it first tries again those that may be back, and then throws. */
  async choose(): Promise<Set<number>> {
    const { cluster } = this;
    const { runtime } = cluster;
    this.task.check();
    const { recentRefusals, preferredDropouts } = this.requirement();
    const avoided = this.faults();
    if (this.chances === SECOND_CHANCES) recentRefusals.addTo(avoided, this.stripes, runtime.now());
    if (avoided.size > (preferredDropouts ?? avoided.size)) await this.readmitDoubtful(avoided);
    if (this.allows(avoided)) return new Set(avoided.keys());

    if (this.shouldWaitForSpace()) await sleep(runtime, RECLAIM_PAUSE_MS);
    else if (this.chances-- <= 0 && !this.allows(this.faults())) throw this.shortage();
    await cluster.probeSuspects();
    this.task.check();
    for (const [node, { code }] of this.met) if (TRANSIENT.includes(code)) this.met.delete(node);
    const faults = this.faults();
    if (!this.allows(faults)) throw this.shortage();
    return new Set(faults.keys());
  }

  private allows(faults: Faults): boolean {
    return faults.size <= this.requirement().maxDropouts;
  }

  /** Takes out of `faults` the nodes that have failed only once, if they answer a ping. */
  private async readmitDoubtful(faults: Map<number, Fault>): Promise<void> {
    const { cluster } = this;
    const doubtful = Array.from(faults.keys()).filter((node) => this.mayBeUp(node));
    const suspected = doubtful.filter((node) => cluster.suspects.has(node));
    await Promise.all(suspected.map((node) => cluster.probe(node)));
    this.task.check();
    for (const node of doubtful) {
      this.met.delete(node);
      if (!cluster.suspects.has(node)) faults.delete(node);
    }
  }

  /** A node that has failed only once may just be slow, or have lost one connection. */
  private mayBeUp(node: number): boolean {
    if (this.known.has(node) || this.cluster.isSurelyOut(node)) return false;
    const fault = this.met.get(node);
    if (fault) return TRANSIENT.includes(fault.code) && this.failures.get(node) === 1;
    return !this.requirement().recentRefusals.hasRefusedTwice(node);
  }

  private shortage(): Error {
    const [faults, { liars, explain }] = [this.faults(), this.requirement()];
    return credentialError(faults, this.cluster.shape.nodes, liars) ?? explain(faults);
  }

  private faults(): Map<number, Fault> {
    const faults = this.cluster.suspects;
    for (const more of [this.known, this.met]) for (const [node, fault] of more) faults.set(node, fault);
    return faults;
  }

  /** Nodes free a deleted object a few epochs later. A put right after the delete should wait for that, and not fail. */
  private shouldWaitForSpace(): boolean {
    const { runtime, epochMs } = this.cluster;
    const faults = this.faults();
    const reclaiming = countFaults(faults, 'RECLAIMING');
    if (reclaiming === 0 || faults.size - reclaiming > this.requirement().maxDropouts) return false;
    this.reclaimDeadlineMs ??= runtime.now() + (RETENTION_EPOCHS + 1) * epochMs;
    return runtime.now() < this.reclaimDeadlineMs;
  }
}
