import type { Fault } from './faults.js';

/** The next transfer would probably meet these faults too, and pay for that with a wait or a second coding. */
const LASTING: readonly Fault['code'][] = ['BEHIND', 'BUSY', 'FAILED', 'FULL', 'RECLAIMING'];
const AVOID_MS = 2000;

interface Entry {
  fault: Fault;
  untilMs: number;
  /** Transfers of fewer stripes may still use the node. */
  stripes: number;
  isRepeated: boolean;
}

/** The nodes that are up, but have lately refused one kind of transfer. New transfers leave them out for a while. */
export class RecentRefusals {
  private readonly recent = new Map<number, Entry>();

  note(node: number, fault: Fault, stripes: number, nowMs: number, isRepeated: boolean): void {
    if (!LASTING.includes(fault.code)) return;
    // A node that had no room for a large increment may have it for a small one.
    const isFull = fault.code === 'FULL' || fault.code === 'RECLAIMING';
    this.recent.set(node, { fault, untilMs: nowMs + AVOID_MS, stripes: isFull ? stripes : 0, isRepeated });
  }

  hasRefusedTwice(node: number): boolean {
    return this.recent.get(node)?.isRepeated ?? false;
  }

  /** Adds the nodes that a transfer of this many stripes should avoid. */
  addTo(faults: Map<number, Fault>, stripes: number, nowMs: number): void {
    for (const [node, entry] of this.recent) {
      if (nowMs > entry.untilMs) this.recent.delete(node);
      else if (stripes >= entry.stripes && !faults.has(node)) faults.set(node, entry.fault);
    }
  }
}
