import { setTimeout as sleep } from 'node:timers/promises';

/** Repeats `check` until it stops throwing. For states that the cluster reaches by itself. */
export async function eventually<T>(check: () => Promise<T> | T, limitMs = 45_000): Promise<T> {
  const deadline = Date.now() + limitMs;
  for (;;) {
    try {
      return await check();
    } catch (error) {
      if (Date.now() > deadline) throw error;
      await sleep(100);
    }
  }
}
