import type { CommonPrefix, Stat, Version } from '@rdcds/client';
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
import {
  atOption,
  chosenVersionId,
  showLock,
  statVersion,
  type VersionFlags,
  versionColumns,
  versionIdOption,
} from './versions.js';

const DETAILS_WIDTH = 64;
const VERSION_WIDTH = 58;
const LOCK_WIDTH = 49;

interface ListFlags extends ClientFlags {
  long?: boolean;
  after?: string;
  folders?: boolean;
  versions?: boolean;
}

export function addListingCommands(program: Command): void {
  defineClient(program, 'ls', 'list keys', [
    'rdcds ls photos/ --long',
    'rdcds ls --folders',
    'rdcds ls backups/db --versions',
  ])
    .argument('[prefix]', 'only keys that start with this')
    .option('-l, --long', 'with type, size, version, secrecy and time, or with --versions the locks')
    .option('--after <key>', 'only keys that sort after this')
    .option('-f, --folders', 'one level: the keys that go on past a slash are listed as their folder')
    .option('--versions', "each key's versions and deletes, newest first, with id, time and size")
    .action(list);

  defineClient(program, 'du', 'add up sizes, and the space that they take on the nodes', [
    'rdcds du photos/ --folders',
  ])
    .argument('[prefix]', 'only keys that start with this')
    .option('-f, --folders', 'with a line for each folder in it')
    .action(reportUsage);

  defineClient(program, 'stat', 'describe an object', ['rdcds stat report'])
    .argument('<key>')
    .addOption(versionIdOption())
    .addOption(atOption())
    .addOption(verifyOption())
    .action((key: string, flags: ClientFlags & VersionFlags) =>
      withStore(flags, async (store) =>
        reportStat(await statVersion(store, key, await chosenVersionId(store, key, flags)), flags),
      ),
    );
}

export function reportStat(stat: Stat, { json }: ClientFlags): void {
  const { attributes, computed, compact, ...rest } = stat;
  const shown = {
    ...rest,
    key: showKey(stat.key),
    writtenBy: stat.writtenBy && showKey(stat.writtenBy),
    size: `${stat.size}${stat.size < 1024 ? '' : ` (${showBytes(stat.size)})`}`,
    lock: showLock(stat),
    named: showNames(stat.named),
    missing: showNames(stat.missing),
    contributors: showNames(stat.contributors),
    form:
      stat.form && (stat.form.length > DETAILS_WIDTH ? `${stat.form.slice(0, DETAILS_WIDTH)}...` : stat.form),
    class: compact ? 'compact' : 'plain',
  };
  const fields = Object.entries(shown).filter(([, value]) => value !== undefined);
  const labels = Object.entries({ attribute: attributes, computed }).flatMap(([kind, pairs]) =>
    Object.entries(pairs).map(([name, value]) => [kind, `${quote(name)}: ${quote(value)}`]),
  );
  if (json) printJson(stat);
  else print(...table([...fields.map(([name, value]) => [name, String(value)]), ...labels]));
}

function showNames(names: string[] | undefined): string | undefined {
  return names && (names.map(showKey).join(', ') || '(none)');
}

async function list(prefix: string | undefined, flags: ListFlags): Promise<void> {
  await withStore(flags, async (store) => {
    // JSON is printed only after the last page, so that a failure prints nothing but the error.
    const all: (Stat | CommonPrefix)[] = [];
    const options = { prefix, after: flags.after, delimiter: flags.folders ? '/' : undefined };
    for await (const entry of flags.versions ? store.listVersions(options) : store.list(options)) {
      const name = 'key' in entry ? entry.key : entry.prefix;
      if (flags.json) all.push(entry);
      else await writeStandardOutput(`${columnsOf(entry, flags)}${showKey(name)}\n`);
    }
    if (flags.json) printJson(all);
  });
}

async function reportUsage(prefix: string | undefined, flags: ListFlags): Promise<void> {
  const { usageOf } = await import('@rdcds/client/bulk');
  const usage = await withStore(flags, (store) => usageOf(store, prefix ?? '', flags.folders));
  if (flags.json) return printJson(usage);
  const rows = [...(usage.folders ?? []), usage].map(({ versions = { count: 0, bytes: 0 }, ...sum }) => [
    String(sum.objects),
    showBytes(sum.bytes),
    ...(usage.versions ? [`${versions.count} (${showBytes(versions.bytes)})`] : []),
    showBytes(sum.storedBytes),
    sum.prefix === '' ? '(all)' : showKey(sum.prefix),
  ]);
  const heads = ['OBJECTS', 'SIZE', ...(usage.versions ? ['EARLIER VERSIONS'] : []), 'ON NODES', 'PREFIX'];
  print(table([heads, ...rows]).join('\n'));
  const { count, bytes } = usage.uploads;
  if (count > 0) note(`Not counted: ${showBytes(bytes)} in ${counted(count, 'unfinished upload')}.`);
}

function columnsOf(entry: Stat | Version | CommonPrefix, { long, versions }: ListFlags): string {
  if (!versions) return long ? details(entry) : '';
  if (!('isLatest' in entry)) return 'folder'.padEnd(VERSION_WIDTH + (long ? LOCK_WIDTH : 0));
  const locks = [showLock(entry), entry.legalHold && 'hold'].filter(Boolean).join(', ') || '-';
  return versionColumns(entry) + (long ? locks.padEnd(LOCK_WIDTH) : '');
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
