import type { Stat } from '@rdcds/client';
import { quote } from '@rdcds/protocol';
import type { Command } from 'commander';
import { print, printJson, showBytes, showKey, table, writeStandardOutput } from '../terminal/output.js';
import { type ClientFlags, defineClient, withStore } from './client.js';
import { verifyOption } from './verifying.js';

interface ListFlags extends ClientFlags {
  long?: boolean;
  after?: string;
}

export function addListingCommands(program: Command): void {
  defineClient(program, 'ls', 'list keys', ['rdcds ls photos/ --long'])
    .argument('[prefix]', 'only keys that start with this')
    .option('-l, --long', 'with type, size, version, secrecy and time')
    .option('--after <key>', 'only keys that sort after this')
    .action(list);

  defineClient(program, 'stat', 'describe an object', ['rdcds stat report'])
    .argument('<key>')
    .addOption(verifyOption())
    .action(async (key: string, flags: ClientFlags) => {
      reportStat(await withStore(flags, (store) => store.stat(key)), flags);
    });
}

export function reportStat(stat: Stat, { json }: ClientFlags): void {
  const { attributes, computed, compact, ...rest } = stat;
  const shown = {
    ...rest,
    key: showKey(stat.key),
    size: `${stat.size}${stat.size < 1024 ? '' : ` (${showBytes(stat.size)})`}`,
    class: compact ? 'compact' : 'plain',
  };
  const fields = Object.entries(shown).filter(([, value]) => value !== undefined);
  const labels = Object.entries({ attribute: attributes, computed }).flatMap(([kind, pairs]) =>
    Object.entries(pairs).map(([name, value]) => [kind, `${quote(name)}: ${quote(value)}`]),
  );
  if (json) printJson(stat);
  else print(...table([...fields.map(([name, value]) => [name, String(value)]), ...labels]));
}

async function list(prefix: string | undefined, flags: ListFlags): Promise<void> {
  await withStore(flags, async (store) => {
    // JSON waits for the last page, so that a failure prints the error alone.
    const all: Stat[] = [];
    for await (const stat of store.list({ prefix, after: flags.after })) {
      if (flags.json) all.push(stat);
      else await writeStandardOutput(`${flags.long ? details(stat) : ''}${showKey(stat.key)}\n`);
    }
    if (flags.json) printJson(all);
  });
}

function details({ type, size, version, secrecy, modified }: Stat): string {
  const columns = [
    type.padEnd(6),
    showBytes(size).padStart(10),
    `v${version}`.padEnd(9),
    `secrecy ${secrecy}`,
  ];
  return `${columns.join('  ')}  ${modified.replace(/\.\d+Z$/, 'Z')}  `;
}
