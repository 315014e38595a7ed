import type { Fault } from './faults.js';

export const TICK_MS = 100;

const PING_AFTER_TICKS = 3;
const MIN_DEADLINE_TICKS = 10;
const MAX_DEADLINE_TICKS = 25;
/** A node counts as down once it has been silent this many times as long as the median node takes to answer. */
const PATIENCE = 4;
const PROBE_EVERY_TICKS = 5;

interface Health {
  awaited: number;
  silentTicks: number;
  pingTicks: number;
  suspicion: Fault | undefined;
}

export interface Verdicts {
  ping: number[];
  silent: { node: number; silentMs: number }[];
}

/**
 * Decides which nodes are down, from events and ticks alone. Silence is counted in ticks and not in
 * time, so a client that was itself stalled does not blame the nodes.
 */
export class FailureDetector {
  private readonly nodes: Health[];
  private ticks = 0;

  constructor(nodes: number) {
    this.nodes = Array.from({ length: nodes }, () => ({
      awaited: 0,
      silentTicks: 0,
      pingTicks: 0,
      suspicion: undefined,
    }));
  }

  get suspects(): Map<number, Fault> {
    const suspects = new Map<number, Fault>();
    for (const [node, { suspicion }] of this.nodes.entries()) if (suspicion) suspects.set(node, suspicion);
    return suspects;
  }

  get needsTicks(): boolean {
    return this.nodes.some(({ awaited, suspicion }) => awaited > 0 || suspicion);
  }

  requested(node: number): void {
    const health = this.health(node);
    if (health.awaited++ === 0) health.silentTicks = 0;
  }

  settled(node: number): void {
    this.health(node).awaited--;
  }

  /** Any byte counts, so a slow link that makes progress is not a dropout. */
  heard(node: number): void {
    this.health(node).silentTicks = 0;
  }

  pinged(node: number, latencyMs: number): void {
    const health = this.health(node);
    // A ping that waited for a suspect to return says nothing of how quickly nodes answer.
    health.pingTicks = health.suspicion ? 0 : latencyMs / TICK_MS;
    health.suspicion = undefined;
  }

  suspect(node: number, fault: Fault): void {
    this.health(node).suspicion = fault;
  }

  tick(): Verdicts {
    this.ticks++;
    for (const health of this.nodes) health.silentTicks = health.awaited > 0 ? health.silentTicks + 1 : 0;
    // Suspects are probed together. Probes that overlapped would keep an idle process alive for ever.
    const isProbeDue =
      this.ticks % PROBE_EVERY_TICKS === 0 &&
      !this.nodes.some(({ suspicion, awaited }) => suspicion && awaited > 0);
    const verdicts: Verdicts = { ping: [], silent: [] };
    for (const [node, { silentTicks, suspicion }] of this.nodes.entries()) {
      if (silentTicks > MIN_DEADLINE_TICKS && silentTicks > this.deadlineTicks(node)) {
        verdicts.silent.push({ node, silentMs: silentTicks * TICK_MS });
      } else if (suspicion ? isProbeDue : silentTicks >= PING_AFTER_TICKS) {
        // A node that is busy with a request still answers a ping.
        verdicts.ping.push(node);
      }
    }
    return verdicts;
  }

  private deadlineTicks(node: number): number {
    const delays = this.nodes
      .filter((health, other) => other !== node && !health.suspicion)
      .map(({ silentTicks, pingTicks }) => Math.max(silentTicks, pingTicks))
      .sort((a, b) => a - b);
    return Math.min(MAX_DEADLINE_TICKS, PATIENCE * (delays[(delays.length - 1) >> 1] ?? 0));
  }

  private health(node: number): Health {
    const health = this.nodes[node];
    if (!health) throw new RangeError(`there is no node ${node + 1}`);
    return health;
  }
}
