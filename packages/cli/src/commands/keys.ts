// Copying, moving and deleting: one key, or with --recursive all under a prefix.
import type { Store } from '@rdcds/client';
import { type ClientConfig, quote, RdcdsError } from '@rdcds/protocol';
import type { Command } from 'commander';
import type { Selection } from '../bulk/selection.js';
import { parseCount } from '../terminal/arguments.js';
import { canAsk, confirm } from '../terminal/confirmation.js';
import { LocalError, wrongCall } from '../terminal/failure.js';
import { catchInterruption } from '../terminal/interruption.js';
import { counted, note, printJson, showBytes, showKey } from '../terminal/output.js';
import { withProgress } from '../terminal/progress.js';
import { addBulkOptions, type BulkFlags, fullSecrecyOf, runBulk, select } from './bulk.js';
import {
  addChangeOptions,
  addClassOptions,
  type ChangeFlags,
  changeOptions,
  defineClient,
  describeCost,
  reportChange,
  withStore,
} from './client.js';
import { checkPrefixPair, targetKey, warnUnlessFolder } from './slashes.js';
import { verifyOption } from './verifying.js';

interface KeyFlags extends ChangeFlags, BulkFlags {
  recursive?: boolean;
  ifSourceVersion?: number;
  yes?: boolean;
  all?: boolean;
}

const FOR_ONE_KEY = ['ifVersion', 'ifSourceVersion', 'id'] as const;
const FOR_A_PREFIX = ['exclude', 'all'] as const;

export function addKeyCommands(program: Command): void {
  const recursively = (command: Command): Command =>
    addBulkOptions(command.option('-r, --recursive', 'take prefixes, and work on every key under them'));

  const copying = defineClient(program, 'cp', 'copy an object with its attributes, or all under a prefix', [
    'rdcds cp report report.old',
    'rdcds cp --recursive photos/ archive/photos/ --compact',
  ])
    .argument('<from>')
    .argument('<to>');
  recursively(addClassOptions(addChangeOptions(copying)).addOption(verifyOption())).action(copy);

  const moving = defineClient(program, 'mv', 'give an object another key, replacing what has that key', [
    'rdcds mv draft report',
    'rdcds mv cat.jpg photos/',
    'rdcds mv --recursive inbox/ archive/',
  ])
    .argument('<from>')
    .argument('<to>')
    .option('--if-version <v>', 'only if TO is at this version; 0 means absent', parseCount)
    .option('--if-source-version <v>', 'only if FROM is at this version', parseCount)
    .option('--id <id>', 'a change that is repeated with the same id takes effect once');
  recursively(moving).action(move);

  const removing = defineClient(program, 'rm', 'delete objects', [
    'rdcds rm report report.old',
    'rdcds rm --recursive drafts/',
  ]).argument('<key...>');
  recursively(addChangeOptions(removing))
    .option('-y, --yes', 'with --recursive, do not ask first')
    .option('--all', 'with --yes, allow the empty prefix')
    .action(remove);
}

async function copy(from: string, to: string, flags: KeyFlags): Promise<void> {
  const { compact, secrecy } = flags;
  if (isRecursive(flags)) {
    return underPrefix(from, to, flags, async (selection, config) => {
      checkPrefixPair(from, to, false);
      const [{ copyAll }, { sizesOf }] = await loadRecursion();
      await runBulk(flags, {
        action: 'copied',
        sizes: sizesOf(selection),
        wantedSecrecy: secrecy ?? fullSecrecyOf(config),
        work: (run) => copyAll(run, selection, to, { compact, secrecy }),
      });
    });
  }
  refuseFlags(flags, ['dryRun'], 'needs --recursive');
  const target = targetKey(from, to);
  const { copyObject } = await import('../bulk/copy.js');
  const options = { ...changeOptions(flags, catchInterruption()), compact };
  let doneBytes = 0;
  const change = await withStore(flags, (store) =>
    withProgress((bar) =>
      copyObject(store, from, target, options, (bytes, totalBytes) => {
        doneBytes += bytes;
        bar.bytes(doneBytes, totalBytes);
      }),
    ).catch(hintingAtFolder(store, from, 'copy')),
  );
  if (flags.json || change.repeated) return reportChange(change, flags);
  const result = `version ${change.version}, ${showBytes(change.size)}, secrecy ${change.secrecy}`;
  note(`${showKey(target)}: ${result}. Shares moved: ${describeCost(change.cost)}.`);
}

async function move(from: string, to: string, flags: KeyFlags): Promise<void> {
  if (isRecursive(flags)) {
    return underPrefix(from, to, flags, async (selection) => {
      checkPrefixPair(from, to, true);
      const [{ moveAll }] = await loadRecursion();
      await runBulk(flags, { action: 'moved', work: (run) => moveAll(run, selection, to) });
    });
  }
  refuseFlags(flags, ['dryRun'], 'needs --recursive');
  const { ifSourceVersion } = flags;
  const target = targetKey(from, to);
  const { moveObject } = await import('../bulk/copy.js');
  const change = await withStore(flags, (store) =>
    moveObject(store, from, target, { ...changeOptions(flags, catchInterruption()), ifSourceVersion }).catch(
      hintingAtFolder(store, from, 'move'),
    ),
  );
  if (flags.json || change.repeated) reportChange(change, flags);
  else note(`${showKey(from)} is now ${showKey(target)}, at version ${change.version}.`);
}

function hintingAtFolder(store: Store, key: string, verb: string): (error: unknown) => Promise<never> {
  return async (error) => {
    if (!(error instanceof RdcdsError) || error.code !== 'NOT_FOUND') throw error;
    const hint = await (await import('../bulk/selection.js')).folderHint(store, key, verb);
    throw new RdcdsError(
      error.code,
      error.message.replace(/\.?$/, () => `${hint}.`),
    );
  };
}

async function remove(keys: [string, ...string[]], flags: KeyFlags): Promise<void> {
  const [key] = keys;
  if (isRecursive(flags)) {
    if (keys.length > 1) throw wrongCall('--recursive takes one prefix.');
    return removePrefix(key, flags);
  }
  if (keys.length > 1 || flags.dryRun) return removeKeys([...new Set(keys)], flags);
  await withStore(flags, async (store) => {
    const result = await store.delete(key, changeOptions(flags, catchInterruption()));
    if (flags.json) return printJson(result);
    if (result.repeated) return note(`${showKey(key)}: already done under this --id. Nothing changed now.`);
    // An empty object may stand for a folder, which outlives it.
    const mayBeFolder = !result.deleted || key.endsWith('/');
    const hint = mayBeFolder ? await (await import('../bulk/selection.js')).folderHint(store, key) : '';
    note(`${showKey(key)}: ${result.deleted ? 'deleted' : 'did not exist'}${hint}.`);
  });
}

async function removeKeys(keys: string[], flags: KeyFlags): Promise<void> {
  refuseFlags(flags, FOR_ONE_KEY, 'is for one key, and not for a dry run');
  const [{ deleteKey }] = await loadRecursion();
  await withStore(flags, (store) =>
    runBulk(flags, {
      action: 'deleted',
      sizes: keys.map(() => 0),
      async work(run) {
        for (const key of keys) await deleteKey(run, store, key);
      },
    }),
  );
}

async function removePrefix(prefix: string, flags: KeyFlags): Promise<void> {
  const asks = !flags.yes && !flags.dryRun;
  if (asks && !canAsk()) throw wrongCall('There is no terminal to ask on, so a recursive rm needs --yes.');
  // An unset shell variable must not stand for the whole store.
  if (prefix === '' && flags.yes && !flags.dryRun && !flags.all)
    throw wrongCall('The empty prefix is every key. If you mean that, pass --all too.');
  warnUnlessFolder(prefix);
  const [{ deleteAll }, { sizesOf }] = await loadRecursion();
  await withStore(flags, async (store) => {
    const selection = await select(store, prefix, flags);
    if (asks) await askToDelete(prefix, sizesOf(selection));
    await runBulk(flags, { action: 'deleted', work: (run) => deleteAll(run, selection) });
  });
}

async function askToDelete(prefix: string, sizes: AsyncIterable<number>): Promise<void> {
  let [objects, bytes] = [0, 0];
  for await (const size of sizes) {
    objects++;
    bytes += size;
  }
  const question = `Delete ${counted(objects, 'object')} (${showBytes(bytes)}) under ${quote(prefix)} for good?`;
  if (!(await confirm(question))) throw new LocalError('INTERRUPTED', 'Nothing was deleted.');
}

function underPrefix(
  from: string,
  to: string,
  flags: KeyFlags,
  work: (selection: Selection, config: ClientConfig) => Promise<void>,
): Promise<void> {
  if (to.startsWith(from))
    throw wrongCall(`${quote(to)} is itself under ${quote(from)}. Choose a prefix outside it.`);
  return withStore(flags, async (store, config) => work(await select(store, from, flags), config));
}

function loadRecursion(): Promise<
  [typeof import('../bulk/prefixes.js'), typeof import('../bulk/selection.js')]
> {
  return Promise.all([import('../bulk/prefixes.js'), import('../bulk/selection.js')]);
}

/** Also refuses the flags of the other form, since a condition that was ignored could lose data. */
function isRecursive(flags: KeyFlags): boolean {
  if (flags.recursive) refuseFlags(flags, FOR_ONE_KEY, 'is for one key');
  else refuseFlags(flags, FOR_A_PREFIX, 'needs --recursive');
  return flags.recursive ?? false;
}

function refuseFlags(flags: KeyFlags, names: readonly (keyof KeyFlags)[], why: string): void {
  const name = names.find((candidate) => flags[candidate] !== undefined);
  if (name) throw wrongCall(`--${name.replace(/[A-Z]/g, (capital) => `-${capital.toLowerCase()}`)} ${why}.`);
}
