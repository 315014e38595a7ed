// After the nodes' clocks jump, locks and expiry wait until an operator says that the new time is right.
import type { Status } from '@rdcds/client';
import { RdcdsError } from '@rdcds/protocol';
import type { Command } from 'commander';
import { canAsk, confirm } from '../terminal/confirmation.js';
import { Interruption, wrongCall } from '../terminal/failure.js';
import { note, printJson } from '../terminal/output.js';
import { type ClientFlags, commandLine, defineClient, withStore } from './client.js';

export function addAcceptTimeCommand(program: Command): void {
  defineClient(
    program,
    'accept-time',
    "let locks end and versions expire again, after the nodes' clocks jumped",
    ['rdcds accept-time'],
  )
    .option('-y, --yes', 'do not ask first')
    .action(acceptTime);
}

export function adviceOnClockJump({ clockJump }: Status, flags: ClientFlags): string[] {
  if (!clockJump) return [];
  return [
    `${describeJump(clockJump)} Meanwhile no lock ends, and nothing expires.`,
    `If the new time is wrong, set the clocks right. If it is right, run: ${commandLine('accept-time', flags)}`,
  ];
}

function describeJump({ from, to }: NonNullable<Status['clockJump']>): string {
  return `The nodes' clocks jumped from ${from} to ${to}.`;
}

async function acceptTime(flags: ClientFlags & { yes?: boolean }): Promise<void> {
  const report = await withStore(flags, async (store) => {
    if (flags.yes) return store.acceptTime();
    const status = await store.status();
    const groups = status.groups ?? [status];
    // A jump shows only once there is a leader, so it could otherwise be accepted without having been shown.
    if (groups.some(({ leader }) => leader === null))
      throw new RdcdsError(
        'UNAVAILABLE',
        'The nodes have no leader, and so no agreed time. See `rdcds status`.',
      );
    const jumps = groups.flatMap(({ clockJump }) => clockJump ?? []);
    if (jumps.length === 0) return { accepted: false };
    await askToAccept(jumps.map(describeJump).join(' '));
    return store.acceptTime();
  });
  if (flags.json) printJson(report);
  else note(report.accepted ? "The nodes' time is accepted." : 'There is no clock jump to accept.');
}

async function askToAccept(facts: string): Promise<void> {
  if (!canAsk()) throw wrongCall(`${facts} There is no terminal to ask on, so accepting that needs --yes.`);
  if (!(await confirm(`${facts} End the locks and remove the versions whose time is then up?`)))
    throw new Interruption('Nothing was changed.');
}
