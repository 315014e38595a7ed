// One request of a client, whichever way it comes. A body is read only once its caller is known and there is room
// for it, and the memory of both body and reply counts until the reply has left.
import { MAX_BARE_FRAME_BYTES, MIB, Refusal, type RouteName } from '@rdcds/protocol';
import { checkRoute, type Grant } from '../service/access.js';
import type { StorageNode } from '../storage-node.js';
import type { Claim, MemoryBudget } from './memory-budget.js';

/** A socket on which nothing moves for this long is closed. */
export const STALL_LIMIT_MS = 15_000;
export const REQUEST_LIMIT_MS = 120_000;
const PROGRESS_SIGNAL_MS = 250;

/** What a request needs of its connection. */
export interface Carrier {
  /** Fills `body`, unless it is told to throw the rest away. */
  receive(body: Buffer, onProgress: () => void): { done: Promise<void>; skipRest(): void };
  /** Tells the sender that its bytes are arriving. */
  signalProgress(): void;
  /** Resolves to whether the socket is done with the parts' memory. */
  send(parts: readonly Uint8Array[]): Promise<boolean>;
  hangUp(): void;
}

export class Requests {
  constructor(
    private readonly node: StorageNode,
    private readonly budget: MemoryBudget,
  ) {}

  /** Calls `receive` at once or never. Rejects with a `Refusal` if no reply has been sent. */
  async serve(route: RouteName, grant: Grant, bodyBytes: number, carrier: Carrier): Promise<void> {
    const { pool, service, layout } = this.node;
    checkRoute(grant, route);
    const limitBytes = MAX_BARE_FRAME_BYTES + (route === 'stage' ? MIB + layout.segmentBytes : 0);
    if (bodyBytes > limitBytes)
      throw new Refusal('TOO_LARGE', `a request of ${bodyBytes} bytes is past the limit of ${limitBytes}`);
    const claim = this.budget.open();
    try {
      claim.reserve(bodyBytes);
      const body = pool.take(bodyBytes);
      await receive(carrier, body, claim);
      const parts = await service.serve(route, { grant, ...claim }, body);
      pool.give(body);
      claim.beginTransfer(() => carrier.hangUp());
      if (await carrier.send(parts)) for (const part of parts) pool.give(part);
    } finally {
      claim.release();
    }
  }
}

function receive(carrier: Carrier, body: Buffer, claim: Claim): Promise<void> {
  return new Promise((resolve, reject) => {
    let signalledMs = performance.now();
    // Socket buffers hide an upload's progress from its sender, who would take a slow link for a dead node.
    const { done, skipRest } = carrier.receive(body, () => {
      if (performance.now() - signalledMs < PROGRESS_SIGNAL_MS) return;
      signalledMs = performance.now();
      carrier.signalProgress();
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
