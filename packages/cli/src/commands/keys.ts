// Copying, moving and deleting: one key, or with --recursive all under a prefix.

import type { Deletion, Store } from '@rdcds/client';
import { hasCode, RdcdsError } from '@rdcds/protocol';
import type { Command } from 'commander';
import { moveObject } from '../bulk/move.js';
import { parseCount } from '../terminal/arguments.js';
import { wrongCall } from '../terminal/failure.js';
import { refuseFlags, warnOfIdleSecrecy } from '../terminal/options.js';
import { note, printJson, showKey, warnOfLostAttributes } from '../terminal/output.js';
import { withProgress } from '../terminal/progress.js';
import { addBulkOptions, type BulkFlags } from './bulk.js';
import {
  addChangeOptions,
  addClassOptions,
  type ChangeFlags,
  changeOptions,
  defineClient,
  reportChange,
  withStore,
} from './client.js';
import { folderHint, targetKey } from './slashes.js';
import { verifyOption } from './verifying.js';
import { versionIdOption } from './versions.js';

export interface KeyFlags extends ChangeFlags, BulkFlags {
  recursive?: boolean;
  ifSourceVersion?: number;
  yes?: boolean;
  all?: boolean;
  versions?: boolean;
  versionId?: string;
  bypassGovernance?: boolean;
}

const FOR_ONE_KEY = ['ifVersion', 'ifSourceVersion', 'id', 'versionId'] as const;
const FOR_A_PREFIX = ['exclude', 'all'] as const;
const FOR_MANY_KEYS = ['dryRun', 'jobs', 'verbose'] as const;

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
    'rdcds rm backups/db --versions',
  ]).argument('<key...>');
  recursively(addChangeOptions(removing))
    .option('--versions', 'remove every version too, for good')
    .addOption(versionIdOption('remove only this version, for good'))
    .option('--bypass-governance', 'with either of those, overrule governance locks')
    .option('-y, --yes', 'with --recursive or --versions, do not ask first')
    .option(
      '--all',
      'with --yes, allow the empty prefix, or one without a final slash that reaches into other folders',
    )
    .action(remove);
}

async function copy(from: string, to: string, flags: KeyFlags): Promise<void> {
  if (isRecursive(flags)) return (await import('../bulk/prefixes.js')).copyAll(from, to, flags);
  refuseFlags(flags, FOR_MANY_KEYS, 'needs --recursive');
  const target = targetKey(from, to);
  const options = { ...changeOptions(flags), compact: flags.compact, onSource: warnOfLostAttributes };
  const change = await withStore(flags, (store) =>
    withProgress((bar) => store.copy(from, target, { ...options, onProgress: bar.bytes })).catch(
      hintingAtFolder(store, from, 'copy'),
    ),
  );
  reportChange(change, flags, 'Shares moved:');
}

async function move(from: string, to: string, flags: KeyFlags): Promise<void> {
  if (isRecursive(flags)) return (await import('../bulk/prefixes.js')).moveAll(from, to, flags);
  refuseFlags(flags, FOR_MANY_KEYS, 'needs --recursive');
  const { ifSourceVersion } = flags;
  const target = targetKey(from, to);
  const change = await withStore(flags, (store) =>
    moveObject(store, from, target, { ...changeOptions(flags), ifSourceVersion }).catch(
      hintingAtFolder(store, from, 'move'),
    ),
  );
  if (flags.json || change.repeated) reportChange(change, flags);
  else note(`${showKey(from)} is now ${showKey(target)}, at version ${change.version}.`);
}

function hintingAtFolder(store: Store, key: string, verb: string): (error: unknown) => Promise<never> {
  return async (error) => {
    if (!hasCode(error, 'NOT_FOUND')) throw error;
    throw new RdcdsError(error.code, error.problem + (await folderHint(store, key, verb)), {
      details: error.details,
    });
  };
}

async function remove(keys: [string, ...string[]], flags: KeyFlags): Promise<void> {
  const [key] = keys;
  warnOfIdleSecrecy(flags);
  const { versionId, bypassGovernance } = flags;
  // A script may say --versions to mean "for good", and name the version too.
  const takesAllVersions = flags.versions && versionId === undefined;
  if (!flags.versions && versionId === undefined)
    refuseFlags(flags, ['bypassGovernance'], 'needs --versions or --version-id');
  if (flags.recursive && keys.length > 1) throw wrongCall('--recursive takes one prefix.');
  if (isRecursive(flags)) return (await import('../bulk/prefixes.js')).deleteAll(key, flags);
  if (takesAllVersions) {
    refuseFlags(flags, FOR_ONE_KEY, 'is for one change, and --versions makes many');
    return (await import('../bulk/versions.js')).removeVersionsOfKeys([...new Set(keys)], flags);
  }
  if (keys.length > 1 || FOR_MANY_KEYS.some((name) => flags[name])) {
    refuseFlags(flags, FOR_ONE_KEY, 'is for one key, without --dry-run, --jobs or --verbose');
    return (await import('../bulk/prefixes.js')).deleteKeys([...new Set(keys)], flags);
  }
  await withStore(flags, async (store) => {
    const result = await store.delete(key, {
      versionId,
      bypassGovernance,
      ...changeOptions(flags),
    });
    if (flags.json) return printJson(result);
    if (result.repeated) return note(`${showKey(key)}: already done under this --id. Nothing changed now.`);
    if (versionId !== undefined) return note(`${showKey(key)}: ${describeRemoval(versionId, result)}.`);
    // A key that ends in a slash may stand for a folder, whose keys are not deleted with it.
    const mayBeFolder = !result.deleted || key.endsWith('/');
    const hint = mayBeFolder ? await folderHint(store, key) : '';
    const kept =
      result.deleted && result.deleteMarker && result.versionId !== 'null' ? ' Its versions are kept.' : '';
    note(`${showKey(key)}: ${result.deleted ? 'deleted' : 'did not exist'}.${kept}${hint}`);
  });
}

function describeRemoval(versionId: string, { deleted, deleteMarker }: Deletion): string {
  if (!deleted) return `version ${versionId} did not exist`;
  return `${deleteMarker ? 'delete marker' : 'version'} ${versionId} removed for good`;
}

/** It also refuses the flags of the command's other form, since an ignored condition could lose data. */
function isRecursive(flags: KeyFlags): boolean {
  if (flags.recursive) refuseFlags(flags, FOR_ONE_KEY, 'is for one key');
  else refuseFlags(flags, flags.versions ? FOR_A_PREFIX : [...FOR_A_PREFIX, 'yes'], 'needs --recursive');
  return flags.recursive ?? false;
}
