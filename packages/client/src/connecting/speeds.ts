// Finds the nodes that are worth coding around because they are slow. Each transfer of a segment is a race between its
// nodes, so what counts is how a node does beside the others, with the same bytes at the same time. That tells a slow site
// from a slow link of the client's own, which no rate of a single node could.
//
// A node is slow once it has been late for long enough without being on time in between. It is then left out for a while,
// and tried again. A wrong guess costs traffic or time, but never secrecy or a check.
import type { NodeSet } from '@rdcds/coding';
import type { Cancel, Runtime } from '@rdcds/platform';
import { KIB } from '@rdcds/protocol';

/** A node may be slow at one and not at another: the first shows its round trip, and the others its rate each way. */
export type Work = 'smallRead' | 'download' | 'upload';

const SMALL_READ_BYTES = 64 * KIB;
/**
 * A node is late once it takes this many times as long as the rest, and a tick more. Without it they move more, and an
 * upload also leaves an object that costs more to read.
 */
const LATE_FACTOR: Record<Work, number> = { smallRead: 1.5, download: 1.5, upload: 2 };
/** Lateness is counted in ticks and not in time, so a client that was itself stalled does not blame a node. */
const TICK_MS = 25;
/** Nearby nodes are late mostly for a passing cause, such as a busy disk. Across sites it is the link, and lasts. */
const PATIENCE_MS = { near: 1000, far: 200 };
const FAR_MS = 20;
/** The first round trips include connecting, so it takes a few to know a distance. */
const MIN_ROUND_TRIPS = 3;
/**
 * How many segments a slow node is left out of. Trying it again costs about one window, so this keeps that cost small
 * however seldom the client works. It doubles each time that the node is still slow.
 */
const FIRST_REST_SEGMENTS = 128;
const LONGEST_REST_SEGMENTS = 4096;
const LONGEST_REST_MS = 600_000;

interface Lateness {
  lateMs: number;
  /** Many races may wait for a node at once, and the same moment must count only once. */
  countedAtMs: number;
  restSegments: number;
  segmentsLeft: number;
}

export function workOfRead(bytes: number): Work {
  return bytes > SMALL_READ_BYTES ? 'download' : 'smallRead';
}

/** The dropouts, and as many of the slow nodes as keep the set within `maxSize`. */
export function withSlow(dropouts: NodeSet, slow: readonly number[], maxSize: number): NodeSet {
  if (slow.length === 0) return dropouts;
  const leftOut = new Set(dropouts);
  for (const node of slow) if (leftOut.size < maxSize) leftOut.add(node);
  return leftOut;
}

export class Speeds {
  private readonly roundTrips: { count: number; leastMs: number }[];
  private readonly late: Record<Work, Map<number, Lateness>> = {
    smallRead: new Map(),
    download: new Map(),
    upload: new Map(),
  };

  constructor(
    private readonly runtime: Runtime,
    nodes: number,
  ) {
    this.roundTrips = Array.from({ length: nodes }, () => ({ count: 0, leastMs: Number.POSITIVE_INFINITY }));
  }

  noteRoundTrip(node: number, tookMs: number): void {
    const known = this.roundTrips[node];
    if (known) Object.assign(known, { count: known.count + 1, leastMs: Math.min(known.leastMs, tookMs) });
  }

  /** Whether even the quickest answer of this node took as long as one from another site. */
  isFar(node: number): boolean {
    const { count = 0, leastMs = 0 } = this.roundTrips[node] ?? {};
    return count >= MIN_ROUND_TRIPS && leastMs >= FAR_MS;
  }

  get areMostFar(): boolean {
    return 2 * this.roundTrips.filter((_, node) => this.isFar(node)).length > this.roundTrips.length;
  }

  get slowToRead(): number[] {
    return this.slowAt('download', 'smallRead');
  }

  slowAt(...works: Work[]): number[] {
    const slow: number[] = [];
    for (const work of works) {
      for (const [node, { segmentsLeft, countedAtMs }] of this.late[work]) {
        const isResting = segmentsLeft > 0 && this.runtime.now() - countedAtMs < LONGEST_REST_MS;
        if (isResting && !slow.includes(node)) slow.push(node);
      }
    }
    return slow;
  }

  /**
   * Waits for the nodes' calls, each of which resolves to whether it succeeded. Once at most `spare` are left and all of
   * those are slow, it resolves to them without waiting further.
   */
  race(
    work: Work,
    calls: ReadonlyMap<number, Promise<boolean>>,
    spare: number,
    startedMs: number = this.runtime.now(),
  ): Promise<number[]> {
    const { runtime } = this;
    const pending = new Set(calls.keys());
    let [failures, isOverdue] = [0, false];
    let cancelTimer: Cancel | undefined;
    // A node rests in each race that cannot judge it.
    for (const [node, lateness] of this.late[work])
      if (spare <= 0 || !calls.has(node)) lateness.segmentsLeft--;
    return new Promise((resolve, reject) => {
      const tick = (): void => {
        isOverdue = true;
        const areSlow = Array.from(pending, (node) => this.countLate(work, node));
        if (areSlow.includes(false)) cancelTimer = runtime.after(TICK_MS, tick, true);
        else resolve([...pending]);
      };
      const settle = (node: number, hasSucceeded: boolean): void => {
        pending.delete(node);
        if (!hasSucceeded) failures++;
        else if (!isOverdue && spare > 0) this.late[work].delete(node);
        const maySkipRest = pending.size + failures <= spare && 2 * pending.size < calls.size;
        if (pending.size > 0 && maySkipRest && isOverdue) return;
        cancelTimer?.();
        if (pending.size === 0) resolve([]);
        else if (maySkipRest)
          cancelTimer = runtime.after(
            (LATE_FACTOR[work] - 1) * (runtime.now() - startedMs) + TICK_MS,
            tick,
            true,
          );
      };
      if (calls.size === 0) resolve([]);
      for (const [node, call] of calls) {
        call.then(
          (hasSucceeded) => settle(node, hasSucceeded),
          (error: unknown) => {
            reject(error);
            settle(node, false);
          },
        );
      }
    });
  }

  /** Counts one more tick against a node, and returns whether it is slow. */
  private countLate(work: Work, node: number): boolean {
    const nowMs = this.runtime.now();
    const lateness = this.late[work].get(node) ?? {
      lateMs: 0,
      countedAtMs: nowMs - TICK_MS,
      restSegments: FIRST_REST_SEGMENTS / 2,
      segmentsLeft: 0,
    };
    this.late[work].set(node, lateness);
    lateness.lateMs += Math.min(TICK_MS, nowMs - lateness.countedAtMs);
    lateness.countedAtMs = nowMs;
    if (lateness.lateMs < (this.areMostFar ? PATIENCE_MS.far : PATIENCE_MS.near)) return false;
    if (lateness.segmentsLeft <= 0)
      lateness.restSegments = Math.min(LONGEST_REST_SEGMENTS, 2 * lateness.restSegments);
    lateness.segmentsLeft = lateness.restSegments;
    return true;
  }
}
