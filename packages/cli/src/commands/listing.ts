import type { CommonPrefix, Stat } from '@rdcds/client';
import { quote } from '@rdcds/protocol';
import type { Command } from 'commander';
import {
  counted,
  note,
  print,
  printJson,
  showBytes,
  showKey,
  table,
  writeStandardOutput,
} from '../terminal/output.js';
import { type ClientFlags, defineClient, withStore } from './client.js';
import { verifyOption } from './verifying.js';

const DETAILS_WIDTH = 64;

interface ListFlags extends ClientFlags {
  long?: boolean;
  after?: string;
  folders?: boolean;
}

export function addListingCommands(program: Command): void {
  defineClient(program, 'ls', 'list keys', ['rdcds ls photos/ --long', 'rdcds ls --folders'])
    .argument('[prefix]', 'only keys that start with this')
    .option('-l, --long', 'with type, size, version, secrecy and time')
    .option('--after <key>', 'only keys that sort after this')
    .option('-f, --folders', 'one level: the keys that go on past a slash are listed as their folder')
    .action(list);

  defineClient(program, 'du', 'add up sizes, and the space that they take on the nodes', [
    'rdcds du photos/ --folders',
  ])
    .argument('[prefix]', 'only keys that start with this')
    .option('-f, --folders', 'with a line for each folder in it')
    .action(reportUsage);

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
    const all: (Stat | CommonPrefix)[] = [];
    for await (const entry of store.list({
      prefix,
      after: flags.after,
      delimiter: flags.folders ? '/' : undefined,
    })) {
      const name = 'key' in entry ? entry.key : entry.prefix;
      if (flags.json) all.push(entry);
      else await writeStandardOutput(`${flags.long ? details(entry) : ''}${showKey(name)}\n`);
    }
    if (flags.json) printJson(all);
  });
}

async function reportUsage(prefix: string | undefined, flags: ListFlags): Promise<void> {
  const { usageOf } = await import('../bulk/usage.js');
  const usage = await withStore(flags, (store, { shape }) =>
    usageOf(store, shape, prefix ?? '', flags.folders),
  );
  if (flags.json) return printJson(usage);
  const rows = [...(usage.folders ?? []), usage].map(({ objects, bytes, storedBytes, prefix: name }) => [
    String(objects),
    showBytes(bytes),
    showBytes(storedBytes),
    name === '' ? '(all)' : showKey(name),
  ]);
  print(table([['OBJECTS', 'SIZE', 'ON NODES', 'PREFIX'], ...rows]).join('\n'));
  const { count, bytes } = usage.uploads;
  if (count > 0) note(`Not counted: ${showBytes(bytes)} in ${counted(count, 'unfinished upload')}.`);
}

function details(entry: Stat | CommonPrefix): string {
  if (!('key' in entry)) return 'folder'.padEnd(DETAILS_WIDTH);
  const { type, size, version, secrecy, modified } = entry;
  const columns = [
    type.padEnd(6),
    showBytes(size).padStart(10),
    `v${version}`.padEnd(9),
    `secrecy ${secrecy}`,
  ];
  return `${columns.join('  ')}  ${modified.replace(/\.\d+Z$/, 'Z')}  `;
}
