// Signals. Work that is interrupted cleans up and then dies by the signal, since only that tells a shell to
// leave its loop or script. A service runs until it is stopped, so for it a stop is a success.
import { constants } from 'node:os';
import { basename } from 'node:path';
import { LocalError } from './failure.js';

const GRACE_MS = 5000;

const interruption = new AbortController();
let role: 'work' | 'service' | undefined;
let received: NodeJS.Signals | undefined;

/** Turns Ctrl-C, SIGTERM and SIGHUP into an abort. */
export function catchInterruption(): AbortSignal {
  // Node undoes what nohup did to SIGHUP, so the shell's note of the program that it ran is the only trace.
  return listen('work', GRACE_MS, basename(process.env._ ?? '') === 'nohup');
}

/** The same for a service. One that prints to no terminal, as under nohup, has none to lose by a hangup. */
export function catchStop(
  graceMs = GRACE_MS,
  { survivesHangup = !process.stdout.isTTY && !process.stderr.isTTY } = {},
): AbortSignal {
  return listen('service', graceMs, survivesHangup);
}

export function isService(): boolean {
  return role === 'service';
}

/** For when the cleaning up is done. It returns if no signal came, or a service stopped as it was told. */
export function exitIfSignalled(): void {
  if (received && (role === 'work' || received === 'SIGHUP' || process.exitCode)) dieBy(received);
}

export function whenAborted(signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    if (signal.aborted) resolve();
    else signal.addEventListener('abort', () => resolve(), { once: true });
  });
}

/** Stops waiting for what cannot itself be aborted, such as a write that nobody reads. */
export function unlessAborted<T>(signal: AbortSignal | undefined, work: Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal?.reason);
    if (signal?.aborted) abort();
    signal?.addEventListener('abort', abort);
    work.then(resolve, reject).finally(() => signal?.removeEventListener('abort', abort));
  });
}

function listen(newRole: 'work' | 'service', graceMs: number, survivesHangup: boolean): AbortSignal {
  if (role) return interruption.signal;
  role = newRole;
  const interrupt = (signal: NodeJS.Signals): void => {
    // A second signal does not hurry the end, because npm passes on the one that the terminal already sent.
    if (received) return;
    received = signal;
    setTimeout(() => dieBy(signal), graceMs).unref();
    interruption.abort(new LocalError('INTERRUPTED', 'Interrupted.'));
  };
  process.on('SIGINT', interrupt).on('SIGTERM', interrupt);
  process.on('SIGHUP', survivesHangup ? () => {} : interrupt);
  // Ctrl-\ waits for nothing, but it too must leave no draft.
  if (role === 'work') process.on('SIGQUIT', dieBy);
  return interruption.signal;
}

export function dieBy(signal: NodeJS.Signals): never {
  restoreBlocking();
  // After the other exit listeners, and before Node waits for threads that may be stuck in a read or write.
  process.on('exit', () => {
    process.removeAllListeners(signal);
    // Windows cannot raise a signal.
    if (process.platform !== 'win32') process.kill(process.pid, signal);
  });
  // A container's first process cannot kill itself, and gets the status that a shell would show.
  process.exit(128 + constants.signals[signal]);
}

/** Node does this only on an ordinary exit. The next command on the same pipes would fail with EAGAIN. */
function restoreBlocking(): void {
  for (const stream of [process.stdin, process.stdout, process.stderr]) {
    (stream as { _handle?: { setBlocking?(isOn: boolean): void } })._handle?.setBlocking?.(true);
  }
}
