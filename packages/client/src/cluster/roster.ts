import { sleep } from '@rdcds/platform';
import { RETENTION_EPOCHS } from '@rdcds/protocol';
import type { Task } from '../task.js';
import type { Cluster } from './cluster.js';
import { countFaults, credentialError, type Fault, type Faults, type Refusers } from './faults.js';

/** Faults that may be over by the time they are looked at again. */
const PASSING: readonly Fault['code'][] = ['DOWN', 'BEHIND', 'GARBLED', 'FAILED', 'RECLAIMING'];
const SECOND_CHANCES = 2;
const RECLAIM_PAUSE_MS = 500;

/** What a transfer needs of the nodes, and what to say if it cannot have that. */
export interface Need {
  /** The most nodes that may be left out. */
  maxDropouts: number;
  refusers: Refusers;
  /** How many nodes may lie. */
  verify?: number;
  explain(faults: Faults): Error;
}

/** Who is left out of one segment's transfer. */
export class Roster {
  /** The faults that this segment has met. */
  private readonly met = new Map<number, Fault>();
  private chances = SECOND_CHANCES;
  private reclaimDeadlineMs: number | undefined;

  constructor(
    private readonly cluster: Cluster,
    private readonly task: Task,
    private readonly need: Need,
    private readonly stripes: number,
    /** Faults that hold for the whole object. */
    private readonly known: Faults = new Map(),
  ) {}

  exclude(node: number, fault: Fault): void {
    this.met.set(node, fault);
    this.need.refusers.note(node, fault, this.stripes, this.cluster.runtime.now());
  }

  /**
   * The nodes to code around. If they are too many, it tries again those that may be back, and then throws.
   */
  async dropouts(): Promise<Set<number>> {
    const { cluster } = this;
    const { runtime } = cluster;
    this.task.check();
    const hoped = this.faults();
    if (this.chances === SECOND_CHANCES) this.need.refusers.addTo(hoped, this.stripes, runtime.now());
    if (hoped.size <= this.need.maxDropouts) return new Set(hoped.keys());

    if (this.awaitsSpace(this.faults())) await sleep(runtime, RECLAIM_PAUSE_MS);
    else if (this.chances-- <= 0 && this.faults().size > this.need.maxDropouts) throw this.shortage();
    await cluster.probeSuspects();
    this.task.check();
    for (const [node, { code }] of this.met) if (PASSING.includes(code)) this.met.delete(node);
    const faults = this.faults();
    if (faults.size > this.need.maxDropouts) throw this.shortage();
    return new Set(faults.keys());
  }

  private shortage(): Error {
    const faults = this.faults();
    return credentialError(faults, this.cluster.shape.nodes, this.need.verify) ?? this.need.explain(faults);
  }

  private faults(): Map<number, Fault> {
    const faults = this.cluster.suspects;
    for (const source of [this.known, this.met]) for (const [node, fault] of source) faults.set(node, fault);
    return faults;
  }

  /** A put right after a delete should not fail for space that is seconds from being free. */
  private awaitsSpace(faults: Faults): boolean {
    const { runtime, epochMs } = this.cluster;
    const reclaiming = countFaults(faults, 'RECLAIMING');
    if (reclaiming === 0 || faults.size - reclaiming > this.need.maxDropouts) return false;
    this.reclaimDeadlineMs ??= runtime.now() + (RETENTION_EPOCHS + 1) * epochMs;
    return runtime.now() < this.reclaimDeadlineMs;
  }
}
