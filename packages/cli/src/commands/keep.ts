import { constants, getPriority, setPriority } from 'node:os';
import type { Chore, KeeperEvent } from '@rdcds/client';
import { escapeControls } from '@rdcds/protocol';
import type { Command } from 'commander';
import { parseRate } from '../terminal/arguments.js';
import { catchStop, reportReady, whenStopped } from '../terminal/interruption.js';
import { counted, print, printJson } from '../terminal/output.js';
import { parseDuration } from '../terminal/times.js';
import { type ClientFlags, defineClient, withStore } from './client.js';
import { describeFailure } from './upkeep.js';

/** A pass may fail on every object, and is repeated. `--json` has them all. */
const SHOWN_FAILURES = 20;

const DONE: Record<Chore, (count: number) => string> = {
  repair: (count) => `Repaired ${counted(count, 'share')}`,
  confirm: (count) => `Checked ${counted(count, 'object')} that readers had reported`,
  refresh: (count) => `Refreshed ${counted(count, 'object')}`,
  expire: (count) => `Deleted ${counted(count, 'object')} that had expired by a rule with tags`,
  scrub: (count) => `Scrubbed ${counted(count, 'object')}`,
};

interface KeepFlags extends ClientFlags {
  bandwidth?: number;
  scrubEvery?: number;
}

export function addKeepCommand(program: Command): void {
  defineClient(program, 'keep', 'repair, refresh and scrub as each falls due, until stopped', [
    'rdcds keep --bandwidth 5MB --scrub-every 7d',
  ])
    .option('--bandwidth <size>', 'move at most this many bytes of shares a second', parseRate)
    .option('--scrub-every <time>', 'the time between rounds of scrub (default: 30d)', parseDuration)
    .action(keep);
}

async function keep(flags: KeepFlags): Promise<void> {
  const stop = new AbortController();
  void whenStopped(catchStop()).then(() => stop.abort());
  // It often shares its machine with a gateway, whose users should get the processor first.
  setPriority(Math.max(getPriority(), constants.priority.PRIORITY_BELOW_NORMAL));
  const onEvent = (event: KeeperEvent): void => {
    const time = new Date().toISOString();
    if (flags.json) printJson({ time, ...event });
    else
      print(
        ...linesOf(event).map((line) => `${time}  ${event.group ? `Group ${event.group}: ` : ''}${line}`),
      );
  };
  await withStore(flags, (store) => {
    reportReady();
    return store.keep({
      signal: stop.signal,
      bytesPerSecond: flags.bandwidth,
      scrubEveryMs: flags.scrubEvery,
      onEvent,
    });
  });
}

function linesOf(event: KeeperEvent): string[] {
  switch (event.type) {
    case 'keeping':
      return ['Looking after the store.'];
    case 'standby':
      return ['Another keeper is at work. This one takes over if that stops.'];
    case 'waiting':
      return [`Waiting. ${escapeControls(event.message)}`];
    case 'done': {
      const { chore, objects, failed } = event;
      const rest = failed.length > 0 ? `, and failed on ${failed.length}` : '';
      return [`${DONE[chore](objects)}${rest}.`, ...failed.slice(0, SHOWN_FAILURES).map(describeFailure)];
    }
  }
}
