// A hook that keeps the server's answer as a component's state.
import { useEffect, useState } from 'preact/hooks';
import { asFailure, type Failure } from './requests.js';

export interface Answer<T> {
  /** The latest answer. It is kept while the next request runs, and if that fails. */
  value?: T | undefined;
  failure?: Failure;
}

/**
 * Calls `ask` whenever `inputs` change, and again after each pause that `pauseMsAfter` returns. It does not repeat
 * while the page is hidden. The signal aborts once the answer is no longer wanted.
 */
export function useAnswer<T>(
  ask: (signal: AbortSignal) => Promise<T>,
  inputs: unknown[],
  pauseMsAfter: (answer: Answer<T>) => number | undefined = () => undefined,
): Answer<T> {
  const [answer, setAnswer] = useState<Answer<T>>({});
  useEffect(() => {
    const stopper = new AbortController();
    const { signal } = stopper;
    let timer: number | undefined;
    async function round(): Promise<void> {
      if (signal.aborted) return;
      const next: Answer<T> = await ask(signal).then(
        (value) => ({ value }),
        (error: unknown) => ({ failure: asFailure(error) }),
      );
      if (signal.aborted) return;
      setAnswer(({ value }) => ({ value, ...next }));
      const pauseMs = pauseMsAfter(next);
      if (pauseMs !== undefined) timer = window.setTimeout(() => requestAnimationFrame(round), pauseMs);
    }
    void round();
    return () => {
      stopper.abort();
      clearTimeout(timer);
    };
  }, inputs);
  return answer;
}

/** A `pauseMsAfter` that repeats a request only while the nodes or the console cannot be reached. */
export function untilAnswered({ failure }: Answer<unknown>): number | undefined {
  return failure && ['UNAVAILABLE', 'OFFLINE'].includes(failure.code) ? 2000 : undefined;
}
