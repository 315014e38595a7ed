// The one place where a call starts over. Everything below it makes a single try, and throws a `Setback` if another
// try could succeed. Within a try, a node that fails is replaced by another node, and the try goes on.
import { type Cancel, sleep } from '@rdcds/platform';
import { RdcdsError } from '@rdcds/protocol';
import type { Task } from './task.js';

const FIRST_BACKOFF_MS = 8;
const MAX_BACKOFF_MS = 500;

/**
 * A try has failed and changed nothing, because the world moved on under it: the object was changed, its key went to
 * another group, or the nodes dropped what it was using. The caller sees this error only if the call gives up.
 */
export class Setback extends RdcdsError {}

/** Repeats `tryOnce` after each setback, until the task's deadline, or until `canRepeat` says no. */
export async function retry<T>(task: Task, tryOnce: () => Promise<T>, canRepeat?: () => boolean): Promise<T> {
  const { runtime, deadline } = task;
  let stopClock: Cancel | undefined;
  try {
    for (let backoffMs = FIRST_BACKOFF_MS; ; backoffMs = Math.min(2 * backoffMs, MAX_BACKOFF_MS)) {
      try {
        return await tryOnce();
      } catch (error) {
        if (!(error instanceof Setback) || canRepeat?.() === false || deadline.hasPassed()) throw error;
      }
      stopClock ??= deadline.keepRunning();
      await sleep(runtime, backoffMs * runtime.random());
      task.startOver();
    }
  } finally {
    stopClock?.();
  }
}
