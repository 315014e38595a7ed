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
