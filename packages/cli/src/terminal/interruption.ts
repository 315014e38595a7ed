// Signals. Work that is interrupted cleans up and then dies by the signal, since only that tells a shell to
// leave its loop or script. A service runs until it is stopped, so for it a stop is a success.
import { once } from 'node:events';
import { constants } from 'node:os';
import { basename } from 'node:path';
import { Interruption } from './failure.js';

const GRACE_MS = 5000;

const interruption = new AbortController();
let role: 'work' | 'service' | undefined;
let received: NodeJS.Signals | undefined;

/** Turns Ctrl-C, SIGTERM and SIGHUP into an abort. */
export function catchInterruption(): AbortSignal {
  // Node resets the SIGHUP that nohup ignores. The only sign of nohup is then `$_`, the program that the shell ran.
  return listen('work', GRACE_MS, basename(process.env._ ?? '') === 'nohup');
}

/** The same for a service. By default it ignores SIGHUP unless it prints to a terminal, so that nohup works. */
export function catchStop(
  graceMs = GRACE_MS,
  { survivesHangup = !process.stdout.isTTY && !process.stderr.isTTY } = {},
): AbortSignal {
  return listen('service', graceMs, survivesHangup);
}

export function isService(): boolean {
  return role === 'service';
}

/** Dies by the signal that interrupted the work, if any. A service that stopped cleanly when told to exits as usual. */
export function exitIfSignalled(): void {
  if (received && (role === 'work' || received === 'SIGHUP' || process.exitCode)) dieBy(received);
}

/** Resolves when a service should stop: on `signal`, or when the `up` that started it has gone. */
export async function whenStopped(signal: AbortSignal): Promise<void> {
  await Promise.race([whenAborted(signal), once(process, 'disconnect')]);
}

/** Tells the `up` that started this service, if any, that it is listening. */
export function reportReady(message: { url?: string } = {}): void {
  process.send?.(message, undefined, undefined, () => {});
}

export async function whenAborted(signal: AbortSignal): Promise<void> {
  if (!signal.aborted) await once(signal, 'abort');
}

function listen(newRole: 'work' | 'service', graceMs: number, survivesHangup: boolean): AbortSignal {
  if (role) return interruption.signal;
  role = newRole;
  const interrupt = (signal: NodeJS.Signals): void => {
    // A second signal does not hurry the end, because npm passes on the one that the terminal already sent.
    if (received) return;
    received = signal;
    setTimeout(() => dieBy(signal), graceMs).unref();
    interruption.abort(new Interruption('Interrupted.'));
  };
  process.on('SIGINT', interrupt).on('SIGTERM', interrupt);
  process.on('SIGHUP', survivesHangup ? () => {} : interrupt);
  // Ctrl-\ exits at once, but through the exit listeners, which remove unfinished files.
  if (role === 'work') process.on('SIGQUIT', dieBy);
  return interruption.signal;
}

export function dieBy(signal: NodeJS.Signals): never {
  restoreBlocking();
  // The signal is raised after the other exit listeners have run, and before Node waits for threads that may be stuck in a read or write.
  process.on('exit', () => {
    process.removeAllListeners(signal);
    // Windows cannot raise a signal.
    if (process.platform !== 'win32') process.kill(process.pid, signal);
  });
  // A container's first process cannot kill itself, and gets the status that a shell would show.
  process.exit(128 + constants.signals[signal]);
}

/**
 * Node makes the standard streams blocking again only on an ordinary exit. The next command on them would get
 * EAGAIN.
 */
function restoreBlocking(): void {
  for (const stream of [process.stdin, process.stdout, process.stderr]) {
    (stream as { _handle?: { setBlocking?(isOn: boolean): void } })._handle?.setBlocking?.(true);
  }
}
