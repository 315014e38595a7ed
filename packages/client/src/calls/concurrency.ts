/** How many segments one transfer has under way at once, unless its caller asks for fewer. */
export const WINDOW = 8;
/** The same across sites, where more bytes fit on the way. */
export const FAR_WINDOW = 16;

/**
 * Runs `action` on each item, `window` at a time, and takes the next item only when one has finished.
 * An item takes as many of those places as `weightOf` says. It rejects at the first failure, even if it is then waiting for an item that does not come.
 */
export function forEachConcurrently<T>(
  items: AsyncIterable<T> | Iterable<T>,
  window: number,
  action: (item: T) => Promise<void>,
  weightOf?: (item: T) => number,
): Promise<void> {
  return new Promise((resolve, reject) => {
    let running = 0;
    let failed = false;
    let wake: (() => void) | undefined;
    const fail = (error: unknown): void => {
      failed = true;
      reject(error);
    };
    const finish = (weight: number): void => {
      running -= weight;
      wake?.();
    };
    const untilFewerThan = async (limit: number): Promise<void> => {
      while (running >= limit) {
        await new Promise<void>((woken) => {
          wake = woken;
        });
      }
    };
    const feed = async (): Promise<void> => {
      for await (const item of items) {
        if (failed) return;
        const weight = weightOf?.(item) ?? 1;
        running += weight;
        action(item)
          .catch(fail)
          .then(() => finish(weight));
        await untilFewerThan(window);
      }
      await untilFewerThan(1);
    };
    feed().then(resolve, fail);
  });
}

/** Yields `action`'s results in the items' order, working up to `window` ahead. */
export async function* mapAhead<T, R>(
  items: Iterable<T>,
  window: number,
  action: (item: T) => Promise<R>,
): AsyncGenerator<R> {
  const ahead: Promise<R>[] = [];
  for (const item of items) {
    const result = action(item);
    // The failure is thrown when this result is yielded. Until then it must not count as unhandled.
    result.catch(() => undefined);
    if (ahead.push(result) >= window) yield* ahead.splice(0, 1);
  }
  yield* ahead;
}

/** Runs the work for each key in order, and that for different keys side by side. */
export class KeyQueues {
  private readonly tails = new Map<string, Promise<unknown>>();

  run<T>(key: string, work: () => Promise<T>): Promise<T> {
    const result = this.tails.get(key)?.then(work) ?? work();
    const tail: Promise<unknown> = result
      .catch(() => undefined)
      .then(() => this.tails.get(key) === tail && this.tails.delete(key));
    this.tails.set(key, tail);
    return result;
  }
}
