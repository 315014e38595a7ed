const SLOW_MS = 5;
/** Time in the background per time stalled, which holds the stalls to a small share of the whole. */
const BACKOFF_FACTOR = 20;

/**
 * A read from the page cache, or a sync of a fast drive, costs less than one trip through the thread pool.
 * So this does the work in place, and turns to the pool for a while whenever the disk makes it wait.
 */
export class InPlaceWhileFast {
  private backgroundUntilMs = 0;

  async run(inPlace: () => void, inBackground: () => Promise<void>): Promise<void> {
    const startedMs = performance.now();
    if (startedMs < this.backgroundUntilMs) return inBackground();
    try {
      inPlace();
    } finally {
      const tookMs = performance.now() - startedMs;
      if (tookMs > SLOW_MS) this.backgroundUntilMs = startedMs + BACKOFF_FACTOR * tookMs;
    }
  }
}
