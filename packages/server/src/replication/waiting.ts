// The two things that a call waits for: an answer from the quorum, and the catalog catching up. Every wait
// has a deadline.
import { type Deferred, deferred, type Runtime } from '@rdcds/platform';
import { Refusal } from '@rdcds/protocol';

const RESEND_MS = 500;
const GIVE_UP_MS = 2500;
const MAX_PENDING = 16_384;

interface Pending<T> {
  result: Deferred<T>;
  send(): boolean;
  startedMs: number;
  /** When the request was last sent, or undefined if no leader was known at the last try. */
  sentMs: number | undefined;
}

/** Requests that need a quorum. Raft may lose any of them, so each is sent again until it is answered or times out. */
export class QuorumRequests<T> {
  private readonly pending = new Map<number, Pending<T>>();
  private nextId: number;

  constructor(
    private readonly runtime: Runtime,
    private readonly explainSilence: () => string,
  ) {
    // Ids start at random, so that an answer meant for another node, or an earlier run of this one, matches no request.
    this.nextId = Math.floor(runtime.random() * 2 ** 52);
  }

  /**
   * Starts a request. `prepare` gets its id, and returns a function that sends it and says whether a leader was known.
   */
  ask(prepare: (id: number) => () => boolean): Promise<T> {
    if (this.pending.size >= MAX_PENDING) throw new Refusal('BUSY', 'too many requests await the quorum');
    const id = this.nextId++;
    const request = {
      result: deferred<T>(),
      send: prepare(id),
      startedMs: this.runtime.now(),
      sentMs: undefined,
    };
    this.pending.set(id, request);
    this.send(request);
    return request.result.promise;
  }

  answer(id: number, value: T): void {
    this.pending.get(id)?.result.resolve(value);
    this.pending.delete(id);
  }

  resendAll(): void {
    for (const request of this.pending.values()) this.send(request);
  }

  tick(): void {
    const now = this.runtime.now();
    for (const [id, request] of this.pending) {
      if (now - request.startedMs > GIVE_UP_MS) {
        this.pending.delete(id);
        request.result.reject(new Refusal('NO_QUORUM', this.explainSilence()));
      } else if (request.sentMs === undefined || now - request.sentMs > RESEND_MS) this.send(request);
    }
  }

  private send(request: Pending<T>): void {
    request.sentMs = request.send() ? this.runtime.now() : undefined;
  }
}

interface Waiter {
  isMet(): boolean;
  deadlineMs: number;
  resolve(met: boolean): void;
}

/** Calls that wait until a condition holds, such as that the catalog has reached some version. */
export class Waiters {
  private waiting: Waiter[] = [];

  constructor(
    private readonly runtime: Runtime,
    /** Called when a wait begins. The owner must then call `check` often enough to keep the deadlines. */
    private readonly onWait: () => void,
  ) {}

  get isEmpty(): boolean {
    return this.waiting.length === 0;
  }

  /**
   * Waits until `isMet`, and gives false after `limitMs`. If it is met already, the result is true without a promise.
   */
  until(isMet: () => boolean, limitMs: number): Promise<boolean> | true {
    if (isMet()) return true;
    this.onWait();
    const deadlineMs = this.runtime.now() + limitMs;
    return new Promise((resolve) => this.waiting.push({ isMet, deadlineMs, resolve }));
  }

  check(): void {
    if (this.isEmpty) return;
    const now = this.runtime.now();
    this.waiting = this.waiting.filter(({ isMet, deadlineMs, resolve }) => {
      const met = isMet();
      if (!met && now < deadlineMs) return true;
      resolve(met);
      return false;
    });
  }
}
