import { quote } from '@rdcds/protocol';
import type { Command } from 'commander';
import { print, printJson, showKey, table } from '../terminal/output.js';
import { type ClientFlags, defineClient, withStore } from './client.js';

export function addWhoamiCommand(program: Command): void {
  defineClient(program, 'whoami', "show the name, role and prefixes of the config's credential", [
    'rdcds whoami --config sensors.json',
  ]).action(whoami);
}

async function whoami(flags: ClientFlags): Promise<void> {
  const identity = await withStore(flags, (store) => store.whoami());
  if (flags.json) return printJson(identity);
  const { name, role, prefixes } = identity;
  print(
    ...table([
      ['Name', showKey(name)],
      ['Role', role],
      ['Prefixes', prefixes.map(quote).join(', ') || 'any'],
    ]),
  );
}
