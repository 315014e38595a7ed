import type { FolderOptions } from '@rdcds/client';
import type { Command } from 'commander';
import { parsePath } from '../terminal/arguments.js';
import { refuseFlags } from '../terminal/options.js';
import { addBulkOptions, type BulkFlags, fullSecrecyOf, showBulk } from './bulk.js';
import { addClassOptions, defineClient, secrecyOption, withStore } from './client.js';
import { checkFolderPrefix, checkNotEveryKey } from './slashes.js';
import { verifyOption } from './verifying.js';

const PREFIX_HELP = 'the file DIR/a/b is the key PREFIX + "a/b"';

interface FolderFlags extends BulkFlags {
  delete?: boolean;
  allowEmpty?: boolean;
  all?: boolean;
  checksum?: boolean;
  emptyFolders?: boolean;
  secrecy?: number;
}

export function addFolderCommands(program: Command): void {
  const pushing = defineClient(program, 'push', "store a folder's new and changed files under a prefix", [
    'rdcds push ~/photos photos/',
    "rdcds push work backups/work/ --delete --exclude node_modules --exclude '*.tmp'",
  ])
    .argument('<dir>', 'the folder to read', parsePath)
    .argument('<prefix>', PREFIX_HELP);
  addFolderOptions(pushing, 'the keys that have no file')
    .option('--empty-folders', 'keep each as an empty object, whose key ends in a slash')
    .addOption(secrecyOption());
  addClassOptions(addBulkOptions(pushing)).action(pushFolder);

  const pulling = defineClient(program, 'pull', "fetch a prefix's new and changed objects into a folder", [
    'rdcds pull photos/ ~/photos',
    'rdcds pull backups/work/ work --delete --dry-run',
  ])
    .argument('<prefix>', PREFIX_HELP)
    .argument('<dir>', 'the folder to write, which is made if need be', parsePath);
  addFolderOptions(pulling, 'the files that have no key').addOption(verifyOption());
  addBulkOptions(pulling).action(pullFolder);
}

function addFolderOptions(command: Command, extras: string): Command {
  return command
    .option('--delete', `then delete ${extras}, unless something failed`)
    .option('--allow-empty', 'with --delete, go on even if the source has no file, and delete everything')
    .option('--all', 'with --delete, allow the empty prefix')
    .option('--checksum', 'compare by MD5, even where the size and time are the same');
}

async function pushFolder(dir: string, prefix: string, flags: FolderFlags): Promise<void> {
  const { secrecy, compact, emptyFolders } = flags;
  const options = { ...optionsOf(prefix, flags), secrecy, compact, emptyFolders };
  await withStore(flags, (store, config) =>
    showBulk(flags, { action: 'copied', wantedSecrecy: secrecy ?? fullSecrecyOf(config) }, (shown) =>
      store.push(dir, prefix, { ...options, ...shown }),
    ),
  );
}

async function pullFolder(prefix: string, dir: string, flags: FolderFlags): Promise<void> {
  const options = optionsOf(prefix, flags);
  await withStore(flags, (store) =>
    showBulk(flags, { action: 'copied' }, (shown) => store.pull(prefix, dir, { ...options, ...shown })),
  );
}

function optionsOf(prefix: string, flags: FolderFlags): FolderOptions {
  if (flags.delete) checkNotEveryKey(prefix, flags);
  else refuseFlags(flags, ['allowEmpty', 'all'], 'needs --delete');
  checkFolderPrefix(prefix, flags.delete ?? false);
  const { exclude, checksum, allowEmpty, all } = flags;
  return { exclude, checksum, allowEmpty, all, delete: flags.delete };
}
