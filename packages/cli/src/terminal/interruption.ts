import { LocalError } from './failure.js';

const STOP_SIGNALS = ['SIGINT', 'SIGTERM'] as const;

/**
 * Turns Ctrl-C and SIGTERM into an abort, and ends the process if it is still there after `graceMs`.
 * A second signal does not hurry that, because npm passes on the one that the terminal already sent.
 */
export function catchInterruption(graceMs = 5000): AbortSignal {
  const controller = new AbortController();
  const interrupt = (signal: NodeJS.Signals): void => {
    controller.abort(new LocalError('INTERRUPTED', 'Interrupted.'));
    setTimeout(() => {
      process.removeAllListeners(signal);
      process.kill(process.pid, signal);
    }, graceMs).unref();
  };
  for (const signal of STOP_SIGNALS) process.on(signal, interrupt);
  return controller.signal;
}

export function whenAborted(signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    if (signal.aborted) resolve();
    else signal.addEventListener('abort', () => resolve(), { once: true });
  });
}
