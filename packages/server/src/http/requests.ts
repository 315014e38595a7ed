// Serves a client's request, over HTTP or a share stream. A body is read only once its caller is known and there is
// room for it. The memory of both body and reply counts against the budget until the reply has been sent.
import { MAX_BARE_FRAME_BYTES, MIB, Refusal, type RouteName } from '@rdcds/protocol';
import { checkRoute, type Grant } from '../service/access.js';
import type { StorageNode } from '../storage-node.js';
import type { Claim, MemoryBudget } from './memory-budget.js';

/** A socket on which nothing moves for this long is closed. */
export const STALL_LIMIT_MS = 15_000;
export const REQUEST_LIMIT_MS = 120_000;
const PROGRESS_SIGNAL_MS = 250;

/** What a request needs of its connection. */
export interface Transport {
  /** Reads the request's body into `body`. After `skipRest` it discards the remaining bytes instead. */
  receive(body: Buffer, onProgress: () => void): { done: Promise<void>; skipRest(): void };
  /** Tells the sender that its bytes are arriving. */
  signalProgress(): void;
  /** Sends the reply. Resolves to true if the socket is done with the buffers, so that they may be reused. */
  send(buffers: readonly Uint8Array[]): Promise<boolean>;
  hangUp(): void;
}

export class Requests {
  constructor(
    private readonly node: StorageNode,
    private readonly budget: MemoryBudget,
  ) {}

  /**
   * Calls `transport.receive` synchronously or not at all. If it rejects, no reply was sent, and the caller sends one.
   */
  async serve(route: RouteName, grant: Grant, bodyBytes: number, transport: Transport): Promise<void> {
    const { pool, service, layout } = this.node;
    checkRoute(grant, route);
    const limitBytes = MAX_BARE_FRAME_BYTES + (route === 'stage' ? MIB + layout.segmentBytes : 0);
    if (bodyBytes > limitBytes)
      throw new Refusal('TOO_LARGE', `a request of ${bodyBytes} bytes is past the limit of ${limitBytes}`);
    const claim = this.budget.open(grant.name);
    try {
      claim.reserve(bodyBytes);
      const body = pool.take(bodyBytes);
      await receive(transport, body, claim);
      const buffers = await service.serve(route, { grant, ...claim }, body);
      pool.give(body);
      claim.beginTransfer(() => transport.hangUp());
      if (await transport.send(buffers)) for (const buffer of buffers) pool.give(buffer);
    } finally {
      claim.release();
    }
  }
}

function receive(transport: Transport, body: Buffer, claim: Claim): Promise<void> {
  return new Promise((resolve, reject) => {
    let signalledMs = performance.now();
    // Socket buffers hide an upload's progress from its sender. Without a signal it would take a slow link for a
    // dead node.
    const { done, skipRest } = transport.receive(body, () => {
      if (performance.now() - signalledMs < PROGRESS_SIGNAL_MS) return;
      signalledMs = performance.now();
      transport.signalProgress();
    });
    claim.beginTransfer(() => {
      skipRest();
      reject(new Refusal('BUSY', 'overloaded, and this request came too slowly'));
    });
    done.then(claim.endTransfer).then(resolve, reject);
  });
}

export function cutShort(): Refusal {
  return new Refusal('MALFORMED', 'the request was cut short');
}
