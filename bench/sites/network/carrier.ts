// Moves bytes between sockets as slowly as their sites' links would. Connections share a link fairly. There is no loss
// and no slow start.
import type { Socket } from 'node:net';
import type { Link } from './plan.js';

const QUANTUM_BYTES = 4096;
/** A sender is paused once this much of its bytes wait for the link. */
const BACKLOG_BYTES = 64 * 1024;
/** An idle link saves up this much of its rate, since timers are not exact. */
const BURST_MS = 5;
const BYTES_PER_MS_PER_MBIT = 125;

interface Line extends Link {
  /** How many bytes it may carry now, in each direction. */
  upBytes: number;
  downBytes: number;
}

/** One direction of one connection. */
interface Flow {
  source: Socket;
  sink: Socket;
  from: Line;
  to: Line;
  /** Nothing moves before this, as during TCP's handshake. */
  opensAtMs: number;
  waiting: Buffer[];
  waitingBytes: number;
  flying: { piece: Buffer; arrivesAtMs: number }[];
  hasEnded: boolean;
}

export class Carrier {
  private readonly lines: Line[];
  private readonly flows = new Set<Flow>();
  private lastMs = performance.now();

  constructor(links: readonly Link[]) {
    this.lines = links.map((link) => ({ ...link, upBytes: 0, downBytes: 0 }));
  }

  setLinks(links: readonly Link[]): void {
    for (const [site, link] of links.entries()) Object.assign(this.lines[site], link);
  }

  /** Carries what `source` receives to `sink`. */
  carry(source: Socket, sink: Socket, fromSite: number, toSite: number): void {
    const [from, to] = [this.lines[fromSite], this.lines[toSite]];
    const opensAtMs = performance.now() + 2 * (from.oneWayMs + to.oneWayMs);
    const flow: Flow = {
      source,
      sink,
      from,
      to,
      opensAtMs,
      waiting: [],
      waitingBytes: 0,
      flying: [],
      hasEnded: false,
    };
    const onEnd = (): void => {
      flow.hasEnded = true;
    };
    source.setNoDelay().on('error', onEnd).on('end', onEnd).on('close', onEnd);
    source.on('data', (bytes: Buffer) => {
      if (sink.destroyed) return;
      flow.waiting.push(bytes);
      flow.waitingBytes += bytes.length;
      if (flow.waitingBytes >= BACKLOG_BYTES) source.pause();
    });
    this.flows.add(flow);
  }

  /** Call it about once a millisecond. */
  step(): void {
    const nowMs = performance.now();
    for (const line of this.lines) {
      const rate = line.mbitPerSecond * BYTES_PER_MS_PER_MBIT;
      for (const way of ['upBytes', 'downBytes'] as const)
        line[way] = Math.min(line[way], rate * BURST_MS) + rate * (nowMs - this.lastMs);
    }
    this.lastMs = nowMs;
    for (let busy = [...this.flows]; busy.length > 0; ) busy = busy.filter((flow) => this.send(flow, nowMs));
    for (const flow of this.flows) this.deliver(flow, nowMs);
  }

  /** Puts one quantum on the way, and returns whether it could. */
  private send(flow: Flow, nowMs: number): boolean {
    const { from, to, waiting, sink } = flow;
    if (waiting.length === 0 || from.upBytes <= 0 || to.downBytes <= 0) return false;
    if (nowMs < flow.opensAtMs || sink.writableLength > 4 * BACKLOG_BYTES) return false;
    const piece = waiting[0].subarray(0, QUANTUM_BYTES);
    if (piece.length === waiting[0].length) waiting.shift();
    else waiting[0] = waiting[0].subarray(QUANTUM_BYTES);
    from.upBytes -= piece.length;
    to.downBytes -= piece.length;
    flow.waitingBytes -= piece.length;
    flow.flying.push({ piece, arrivesAtMs: nowMs + from.oneWayMs + to.oneWayMs });
    // The flow goes to the back of the round.
    this.flows.delete(flow);
    this.flows.add(flow);
    return true;
  }

  private deliver(flow: Flow, nowMs: number): void {
    const { source, sink, flying, waiting } = flow;
    const arrived: Buffer[] = [];
    while (flying[0]?.arrivesAtMs <= nowMs) arrived.push(flying.shift().piece);
    if (arrived.length > 0) sink.write(Buffer.concat(arrived));
    if (flow.waitingBytes < BACKLOG_BYTES) source.resume();
    if (sink.destroyed) source.end().resume();
    if (sink.destroyed || (flow.hasEnded && waiting.length + flying.length === 0)) {
      sink.end();
      this.flows.delete(flow);
    }
  }
}
