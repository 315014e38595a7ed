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
  /** Undefined until a leader was known to send it to. */
  sentMs: number | undefined;
}

/** Questions to the quorum, asked again until answered, since Raft may lose any of them. */
export class Requests<T> {
  private readonly pending = new Map<number, Pending<T>>();
  private nextId: number;

  constructor(
    private readonly runtime: Runtime,
    private readonly explainSilence: () => string,
  ) {
    // Random, so that an answer to an earlier run of this node, or to another node, matches nothing.
    this.nextId = Math.floor(runtime.random() * 2 ** 52);
  }

  /** `prepare` gets the request's id, and returns how to send it. */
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

/** Calls that wait for the catalog to get somewhere. */
export class Waiters {
  private waiting: Waiter[] = [];

  constructor(
    private readonly runtime: Runtime,
    /** From then on, `check` must be called often enough to keep the deadlines. */
    private readonly onWait: () => void,
  ) {}

  get isEmpty(): boolean {
    return this.waiting.length === 0;
  }

  /** Whether the condition was met in time. */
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
