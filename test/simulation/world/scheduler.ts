/** Node drains the promise queue after each immediate, so one turn of its loop can run many events. */
const EVENTS_PER_TURN = 256;

export interface Event {
  timeMs: number;
  order: number;
  /** Undefined once cancelled. */
  action: (() => void) | undefined;
}

const precedes = (a: Event, b: Event): boolean =>
  a.timeMs < b.timeMs || (a.timeMs === b.timeMs && a.order < b.order);

/** Simulated time: runs one event at a time, each with all the promises that it settles. */
export class Scheduler {
  nowMs = 0;
  events = 0;
  private readonly heap: Event[] = [];
  private order = 0;
  private isStopped = false;

  after(delayMs: number, action: () => void): Event {
    const { heap } = this;
    const event = { timeMs: this.nowMs + Math.max(0, delayMs), order: this.order++, action };
    let at = heap.length;
    for (; at > 0 && precedes(event, heap[(at - 1) >> 1]); at = (at - 1) >> 1) heap[at] = heap[(at - 1) >> 1];
    heap[at] = event;
    return event;
  }

  sleep(delayMs: number): Promise<void> {
    return new Promise((resolve) => this.after(delayMs, resolve));
  }

  stop(): void {
    this.isStopped = true;
  }

  /** Resolves after `stop`, or once `maxEvents` have run. Rejects if an event throws. */
  run(maxEvents: number): Promise<void> {
    return new Promise((resolve, reject) => {
      const step = (): void => {
        if (this.isStopped) return;
        try {
          this.step();
        } catch (error) {
          this.stop();
          reject(error);
        }
      };
      const turn = (): void => {
        if (this.isStopped || this.events > maxEvents) {
          resolve();
          return;
        }
        for (let count = 0; count < EVENTS_PER_TURN; count++) setImmediate(step);
        setImmediate(turn);
      };
      turn();
    });
  }

  private step(): void {
    let event = this.pop();
    while (!event.action) event = this.pop();
    this.nowMs = event.timeMs;
    this.events++;
    event.action();
  }

  private pop(): Event {
    const { heap } = this;
    const first = heap[0];
    const last = heap.pop();
    if (!last) throw new Error('nothing is left to happen');
    if (last === first) return first;
    let at = 0;
    for (let child = 1; child < heap.length; child = 2 * at + 1) {
      if (child + 1 < heap.length && precedes(heap[child + 1], heap[child])) child++;
      if (!precedes(heap[child], last)) break;
      heap[at] = heap[child];
      at = child;
    }
    heap[at] = last;
    return first;
  }
}
