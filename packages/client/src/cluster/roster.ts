import { RETENTION_EPOCHS, sleep } from '@rdcds/protocol';
import type { Session } from '../session.js';
import type { Task } from '../task.js';
import { countFaults, credentialError, type Fault, type Faults } from './faults.js';

/** Faults that may be over by the time they are looked at again. */
const PASSING: readonly Fault['code'][] = ['DOWN', 'BEHIND', 'GARBLED', 'FAILED', 'RECLAIMING'];
/** Faults that the next operation would meet too, at the price of a wait or a second coding. */
const LASTING: readonly Fault['code'][] = ['BEHIND', 'FAILED', 'FULL', 'RECLAIMING'];
const AVOID_MS = 2000;
const SECOND_CHANCES = 2;
const RECLAIM_PAUSE_MS = 500;

/** The nodes that answer but have lately refused one kind of work. */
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

export interface Need {
  /** The most nodes that may be left out. */
  maxDropouts: number;
  refusers: Refusers;
  explain(faults: Faults): Error;
}

/** Who is left out of one segment's transfer. */
export class Roster {
  private readonly met = new Map<number, Fault>();
  private chances = SECOND_CHANCES;
  private reclaimDeadlineMs: number | undefined;

  constructor(
    private readonly session: Session,
    private readonly task: Task,
    private readonly need: Need,
    private readonly stripes: number,
    /** Faults that hold for the whole object. */
    private readonly known: Faults = new Map(),
  ) {}

  exclude(node: number, fault: Fault): void {
    this.met.set(node, fault);
    this.need.refusers.note(node, fault, this.stripes, this.session.runtime.now());
  }

  /** The dropouts to code around. Before it gives up, it tries the doubtful ones again. */
  async settle(): Promise<Set<number>> {
    const { cluster, runtime } = this.session;
    this.task.check();
    const hoped = this.faults();
    if (this.chances === SECOND_CHANCES) this.need.refusers.addTo(hoped, this.stripes, runtime.now());
    if (hoped.size <= this.need.maxDropouts) return new Set(hoped.keys());

    if (this.awaitsSpace(this.faults())) await sleep(runtime, RECLAIM_PAUSE_MS);
    else if (this.chances-- <= 0 && this.faults().size > this.need.maxDropouts) throw this.shortage();
    await cluster.recheck();
    this.task.check();
    for (const [node, { code }] of this.met) if (PASSING.includes(code)) this.met.delete(node);
    const faults = this.faults();
    if (faults.size > this.need.maxDropouts) throw this.shortage();
    return new Set(faults.keys());
  }

  private shortage(): Error {
    const faults = this.faults();
    return credentialError(faults, this.session.shape.nodes) ?? this.need.explain(faults);
  }

  private faults(): Map<number, Fault> {
    const faults = this.session.cluster.suspects;
    for (const source of [this.known, this.met]) for (const [node, fault] of source) faults.set(node, fault);
    return faults;
  }

  /** A put right after a delete should not fail for space that is seconds from being free. */
  private awaitsSpace(faults: Faults): boolean {
    const { runtime, epochMs } = this.session;
    const reclaiming = countFaults(faults, 'RECLAIMING');
    if (reclaiming === 0 || faults.size - reclaiming > this.need.maxDropouts) return false;
    this.reclaimDeadlineMs ??= runtime.now() + (RETENTION_EPOCHS + 1) * epochMs;
    return runtime.now() < this.reclaimDeadlineMs;
  }
}
