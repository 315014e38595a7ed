// Keeps the gateway's memory near what its transfers hold, once they have claimed most of their limit. V8 lets 64 MB of dead
// buffers pile up before it collects them, and the pools keep spare ones besides. That is cheap speed for a gateway with
// room, but a full one would reach its peak by memory that nothing uses.
import { getHeapStatistics, setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import type { BufferPool } from '@rdcds/platform';
import { MIB } from '@rdcds/protocol';

const CHECK_EVERY_MS = 10;
/** Buffers may take this much before anything is done. */
const ALLOWED_BYTES = 112 * MIB;
/** A collection takes some tens of milliseconds, so there is at most one for this much growth. */
const GROWTH_BYTES = 16 * MIB;

let collect: (() => void) | undefined;

export class Reclaimer {
  private timer: NodeJS.Timeout | undefined;
  /** The least that buffers have taken since the last collection. */
  private leastBytes = 0;

  constructor(
    private readonly isFull: () => boolean,
    private readonly pools: readonly BufferPool[],
  ) {}

  /** Call it when a request starts or ends, since hundreds may do so before a timer fires. */
  check(): void {
    if (!this.isFull()) {
      clearInterval(this.timer);
      this.timer = undefined;
      return;
    }
    this.timer ??= setInterval(() => this.check(), CHECK_EVERY_MS).unref();
    const bytes = getHeapStatistics().external_memory;
    this.leastBytes = Math.min(this.leastBytes, bytes);
    if (bytes < Math.max(ALLOWED_BYTES, this.leastBytes + GROWTH_BYTES)) return;
    this.leastBytes = bytes;
    for (const pool of this.pools) pool.shrinkTo(0);
    collectGarbage();
  }
}

function collectGarbage(): void {
  if (!collect) {
    // The flag gives `gc` only to contexts that are made after it.
    setFlagsFromString('--expose-gc');
    collect = runInNewContext('gc') as () => void;
  }
  collect();
}
