import type { Command } from 'commander';
import { note, printJson } from '../terminal/output.js';
import { type ClientFlags, defineClient, withStore } from './client.js';

export function addUpgradeCommand(program: Command): void {
  defineClient(program, 'upgrade', "raise the cluster's format, once every node runs this release", [
    'rdcds upgrade',
  ])
    .addHelpText('after', '\nAfter it, no node can go back to an older release. Older clients go on working.')
    .action(async (flags: ClientFlags) => {
      const report = await withStore(flags, (store) => store.upgrade());
      if (flags.json) printJson(report);
      else note(`The cluster is ${report.upgraded ? 'now' : 'already'} at format ${report.format}.`);
    });
}
