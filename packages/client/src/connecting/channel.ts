import { type BufferPool, type Cancel, type Deferred, deferred, type Runtime } from '@rdcds/platform';
import {
  callFields,
  decodeRefusal,
  decodeReply,
  encodeRequest,
  MAX_BATCH_CALLS,
  MIB,
  type NodeView,
  type Parcel,
  Refusal,
  type Reply,
  type RouteName,
} from '@rdcds/protocol';
import { type Fault, NodeDown } from './faults.js';
import type { Transport } from './transport/transport.js';

const MAX_BATCH_BYTES = 4 * MIB;
const LARGE_BATCH_BYTES = MIB / 2;
/** While this many requests are out, new calls wait and go together. Large batches gain less by waiting. */
const SMALL_BATCHES_IN_FLIGHT = 1;
const LARGE_BATCHES_IN_FLIGHT = 4;
/** To a far node, waiting for an earlier request would add much of a round trip. */
const FAR_BATCHES_IN_FLIGHT = 8;
/** A request is ended once this part of it is no longer wanted. */
const MOSTLY = 0.75;

export interface Received<T = unknown> extends Parcel<T> {
  /** Recycles the payload's memory. Without this call, the garbage collector frees it. */
  release(): void;
}

export interface ChannelEvents {
  onRequest(): void;
  onProgress(): void;
  onSettled(view: NodeView | undefined, tookMs: number): void;
  onFault(fault: Fault): void;
  isFar(): boolean;
}

interface Queued {
  call: Parcel;
  weightBytes: number;
  isWanted: (() => boolean) | undefined;
  result: Deferred<Received>;
}

interface Request {
  batch: Queued[];
  cancel: Cancel;
  sentMs: number;
  silentTicks: number;
}

/** The calls to one route of one node. Calls made close together share one request, and one sync of the node's disk. */
export class Channel {
  private queue: Queued[] = [];
  private readonly inFlight = new Set<Request>();
  private readonly fields: string[] | null;
  private scheduled = false;

  constructor(
    private readonly node: number,
    private readonly route: RouteName,
    private readonly tools: { transport: Transport; runtime: Runtime; pool: BufferPool },
    private readonly events: ChannelEvents,
  ) {
    this.fields = callFields(route);
  }

  /** `weightBytes` is about what the call or its answer takes. Rejects with a `Fault`. */
  call(call: Parcel, weightBytes: number, isWanted?: () => boolean): Promise<Received> {
    const result = deferred<Received>();
    this.queue.push({ call, weightBytes, isWanted, result });
    this.schedule();
    return result.promise;
  }

  /** Counts one tick, and returns the most ticks that any request has gone without a sign of progress. */
  tick(): number {
    let longest = 0;
    for (const request of this.inFlight) longest = Math.max(longest, ++request.silentTicks);
    return longest;
  }

  failAll(fault: Fault): void {
    // The fault may be another call's, and its `unsent` says nothing of these: those in flight may have
    // arrived.
    const faultOf = (unsent: boolean): Fault =>
      fault instanceof NodeDown ? new NodeDown(fault.message, unsent, fault.remedy) : fault;
    for (const { result } of this.queue.splice(0)) result.reject(faultOf(true));
    for (const request of this.inFlight) {
      request.cancel();
      this.fail(request, faultOf(false));
    }
  }

  /**
   * Ends the calls that nobody waits for any more, so that they stop filling a slow link. A few others that share their
   * request are sent again, which is harmless on the routes that move shares.
   */
  dropUnwanted(): void {
    for (const request of this.inFlight) {
      if (weightOf(request.batch.filter(isUnwanted)) < MOSTLY * weightOf(request.batch)) continue;
      request.cancel();
      this.queue.unshift(...request.batch);
      this.settle(request, undefined);
    }
    this.schedule();
  }

  private schedule(): void {
    if (this.scheduled || this.queue.length === 0) return;
    this.scheduled = true;
    this.tools.runtime.defer(() => {
      this.scheduled = false;
      // Otherwise the calls to a slow node would pile up, since nobody waits for them.
      this.queue = this.queue.filter((queued) => {
        if (!isUnwanted(queued)) return true;
        queued.result.reject(new Refusal('BEHIND', 'too slow'));
        return false;
      });
      while (this.sendBatch());
    });
  }

  private sendBatch(): boolean {
    let [count, bytes] = [0, 0];
    for (const { weightBytes } of this.queue) {
      if (count === MAX_BATCH_CALLS || (count > 0 && bytes + weightBytes > MAX_BATCH_BYTES)) break;
      count++;
      bytes += weightBytes;
    }
    const isLarge = count < this.queue.length || bytes >= LARGE_BATCH_BYTES;
    const nearLimit = isLarge ? LARGE_BATCHES_IN_FLIGHT : SMALL_BATCHES_IN_FLIGHT;
    const limit = this.events.isFar() ? FAR_BATCHES_IN_FLIGHT : nearLimit;
    if (count === 0 || this.inFlight.size >= limit) return false;

    const batch = this.queue.splice(0, count);
    const body = encodeRequest(
      batch.map(({ call }) => call),
      this.fields,
    );
    this.events.onRequest();
    const request: Request = {
      batch,
      sentMs: this.tools.runtime.now(),
      silentTicks: 0,
      cancel: this.tools.transport.send(this.node, this.route, body, {
        onProgress: () => {
          request.silentTicks = 0;
          this.events.onProgress();
        },
        onResponse: (status, reply) => this.receive(request, status, reply),
        onError: (cause, unsent, remedy) => this.fail(request, new NodeDown(cause, unsent, remedy), true),
      }),
    };
    this.inFlight.add(request);
    return true;
  }

  private receive(request: Request, status: number, body: Buffer): void {
    const reply = status === 200 ? parseReply(body, request.batch.length) : decodeRefusal(status, body);
    if (reply instanceof Refusal) {
      this.fail(request, reply, reply.code === 'UNAUTHORIZED' || reply.code === 'FAILED');
      return;
    }
    this.settle(request, reply.vitals);
    let holders = reply.answers.filter((answer) => 'payload' in answer && answer.payload.length > 0).length;
    for (const [index, answer] of reply.answers.entries()) {
      const result = request.batch[index]?.result;
      if (answer instanceof Refusal) {
        result?.reject(answer);
        continue;
      }
      let holds = answer.payload.length > 0;
      const release = (): void => {
        if (holds && --holders === 0) this.tools.pool.give(body);
        holds = false;
      };
      result?.resolve({ value: answer.value, payload: answer.payload, release });
    }
  }

  private fail(request: Request, fault: Fault, blamesNode = false): void {
    this.settle(request, undefined);
    for (const { result } of request.batch) result.reject(fault);
    if (blamesNode) this.events.onFault(fault);
  }

  private settle(request: Request, view: NodeView | undefined): void {
    this.inFlight.delete(request);
    this.events.onSettled(view, this.tools.runtime.now() - request.sentMs);
    this.schedule();
  }
}

function isUnwanted({ isWanted }: Queued): boolean {
  return isWanted?.() === false;
}

function weightOf(calls: readonly Queued[]): number {
  return calls.reduce((sum, { weightBytes }) => sum + weightBytes, 0);
}

function parseReply(body: Buffer, calls: number): Reply | Refusal {
  try {
    const reply = decodeReply(body);
    if (reply.answers.length === calls) return reply;
  } catch {
    // Whatever is wrong with it is the node's fault, not the caller's.
  }
  return new Refusal('GARBLED', 'its reply is garbled');
}
