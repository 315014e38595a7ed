// How the process ends. Its status is 0 only if the work succeeded and its output was delivered, a failure
// is reported exactly once, and work that a signal interrupted dies by that signal.
import { closeSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { isatty } from 'node:tty';
import { escapeControls } from '@rdcds/protocol';
import { CommanderError } from 'commander';
import { type Failure, failureOf } from './failure.js';
import { dieBy, exitIfSignalled, isService } from './interruption.js';
import { finishOutput, isOutputBroken, note, printJson, streamFailure } from './output.js';

/** How long a stopped service waits for its last log lines to be read. */
const SERVICE_FLUSH_MS = 1000;
const DISK_WAIT_MS = 1000;
const DISK_POLL_MS = 20;

export async function runToEnd(work: () => Promise<void>, json: boolean): Promise<never> {
  const fail = (error: unknown): void => {
    process.exitCode = reportFailure(error, json);
  };
  process.stdout.on('error', (error) => {
    const failure = streamFailure(error);
    if (failure) fail(failure);
    exitIfSignalled();
    process.exit();
  });
  // A closed standard error must not stop the work.
  process.stderr.on('error', () => {});
  process.on('uncaughtException', (error) => process.exit(reportFailure(error, json)));
  const terminals = [0, 1, 2].filter(isatty);
  process.on('exit', () => {
    // Node aborts if it cannot restore the modes of a terminal, as after a hangup.
    for (const fd of terminals) if (!isatty(fd)) closeSync(fd);
  });

  await work().catch(fail);
  exitIfSignalled();
  const flushed = finishOutput().catch(fail).then(finishMessages);
  await (isService() ? Promise.race([flushed, sleep(SERVICE_FLUSH_MS)]) : flushed);
  exitIfSignalled();
  if (isService() && (await isDiskHanging())) dieBy('SIGTERM');
  // Standard input may still be open.
  process.exit();
}

/** Prints what went wrong, and returns the exit status. */
export function reportFailure(error: unknown, json: boolean): number {
  // Commander ends --help and --version by throwing, too.
  if (error instanceof CommanderError && error.exitCode === 0) return 0;
  const failure = failureOf(error);
  if (!json || !printedAsJson(failure)) {
    note(`rdcds: ${escapeControls(failure.message)}${json ? ` (${failure.code})` : ''}`);
    if (failure.id) note(`To apply it exactly once, repeat with --id ${escapeControls(failure.id)}`);
  }
  if (process.env.RDCDS_DEBUG) console.error(error);
  return failure.code === 'INVALID_ARGUMENT' ? 2 : 1;
}

/** Whether a file operation is still pending after a second. An ordinary exit would wait for it for ever. */
async function isDiskHanging(): Promise<boolean> {
  for (let waitedMs = 0; waitedMs < DISK_WAIT_MS; waitedMs += DISK_POLL_MS) {
    if (!process.getActiveResourcesInfo().some((resource) => resource.startsWith('FSReq'))) return false;
    await sleep(DISK_POLL_MS);
  }
  return true;
}

function printedAsJson(failure: Failure): boolean {
  if (isOutputBroken()) return false;
  try {
    printJson({ error: { ...failure, details: failure.details ?? {} } });
    return true;
  } catch {
    return false;
  }
}

async function finishMessages(): Promise<void> {
  if (process.stderr.writableLength > 0) await new Promise((resolve) => process.stderr.write('', resolve));
}
