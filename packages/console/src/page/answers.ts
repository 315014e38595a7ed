// What the server says, as state of a component.
import { useEffect, useState } from 'preact/hooks';
import { asFailure, type Failure } from './requests.js';

export interface Answer<T> {
  /** The last that came. It stays while the next is awaited, and if that fails. */
  value?: T | undefined;
  failure?: Failure;
}

/**
 * Asks whenever `inputs` change, and again after `pauseMsAfter`, if that gives a time. A hidden page waits until
 * it is seen.
 */
export function useAnswer<T>(
  ask: () => Promise<T>,
  inputs: unknown[],
  pauseMsAfter: (answer: Answer<T>) => number | undefined = () => undefined,
): Answer<T> {
  const [answer, setAnswer] = useState<Answer<T>>({});
  useEffect(() => {
    let isCurrent = true;
    let timer: number | undefined;
    async function round(): Promise<void> {
      if (!isCurrent) return;
      const next: Answer<T> = await ask().then(
        (value) => ({ value }),
        (error: unknown) => ({ failure: asFailure(error) }),
      );
      if (!isCurrent) return;
      setAnswer(({ value }) => ({ value, ...next }));
      const pauseMs = pauseMsAfter(next);
      if (pauseMs !== undefined) timer = window.setTimeout(() => requestAnimationFrame(round), pauseMs);
    }
    void round();
    return () => {
      isCurrent = false;
      clearTimeout(timer);
    };
  }, inputs);
  return answer;
}

/** For what need only be asked once, but may have to wait for nodes to come back. */
export function untilAnswered({ failure }: Answer<unknown>): number | undefined {
  return failure && ['UNAVAILABLE', 'OFFLINE'].includes(failure.code) ? 2000 : undefined;
}
