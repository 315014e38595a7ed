import { opendir } from 'node:fs/promises';
import { createShape } from '@rdcds/coding/shares';
import { Layout, systemCodeOf } from '@rdcds/protocol';
import type { Command } from 'commander';
import { onFile } from '../files/file-error.js';
import { parsePath } from '../terminal/arguments.js';
import { addBulkOptions, type BulkFlags, fullSecrecyOf, runBulk, select } from './bulk.js';
import { addClassOptions, defineClient, secrecyOption, withStore } from './client.js';
import { checkFolderPrefix } from './slashes.js';
import { verifyOption } from './verifying.js';

const CHECKSUM_HELP = 'compare by MD5, even where the size and time are the same';
const PREFIX_HELP = 'the file DIR/a/b is the key PREFIX + "a/b"';

interface FolderFlags extends BulkFlags {
  delete?: boolean;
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
    .argument('<prefix>', PREFIX_HELP)
    .option('--delete', 'then delete the keys that have no file, unless something failed')
    .option('--checksum', CHECKSUM_HELP)
    .option('--empty-folders', 'keep each as an empty object, whose key ends in a slash')
    .addOption(secrecyOption());
  addClassOptions(addBulkOptions(pushing)).action(pushFolder);

  const pulling = defineClient(program, 'pull', "fetch a prefix's new and changed objects into a folder", [
    'rdcds pull photos/ ~/photos',
    'rdcds pull backups/work/ work --delete --dry-run',
  ])
    .argument('<prefix>', PREFIX_HELP)
    .argument('<dir>', 'the folder to write, which is made if need be', parsePath)
    .option('--delete', 'then delete the files that have no key, unless something failed')
    .option('--checksum', CHECKSUM_HELP)
    .addOption(verifyOption());
  addBulkOptions(pulling).action(pullFolder);
}

async function pushFolder(dir: string, prefix: string, flags: FolderFlags): Promise<void> {
  await onFile('read', dir, async () => (await opendir(dir)).close());
  checkFolderPrefix(prefix, flags.delete ?? false);
  const { push, fileSizesOf } = await import('../bulk/push.js');
  await withStore(flags, async (store, config) => {
    const { shape, compact = false } = config;
    const { segmentBytes } = new Layout(createShape(shape));
    const options = {
      ...(await select(store, prefix, flags)),
      ...optionsOf(dir, flags),
      coding: { compact, secrecy: flags.secrecy, segmentBytes },
      emptyFolders: flags.emptyFolders ?? false,
    };
    await runBulk(flags, {
      action: 'copied',
      sizes: fileSizesOf(options),
      wantedSecrecy: flags.secrecy ?? fullSecrecyOf(config),
      work: (run) => push(run, options),
    });
  });
}

async function pullFolder(prefix: string, dir: string, flags: FolderFlags): Promise<void> {
  await onFile('write', dir, async () => {
    try {
      await (await opendir(dir)).close();
    } catch (error) {
      if (systemCodeOf(error) !== 'ENOENT') throw error;
    }
  });
  checkFolderPrefix(prefix, flags.delete ?? false);
  const [{ pull }, { sizesOf }] = await Promise.all([
    import('../bulk/pull.js'),
    import('../bulk/selection.js'),
  ]);
  await withStore(flags, async (store, { cluster, verify = 0 }) => {
    const options = { ...(await select(store, prefix, flags)), ...optionsOf(dir, flags), cluster, verify };
    await runBulk(flags, {
      action: 'copied',
      verb: 'write',
      sizes: sizesOf(options),
      work: (run) => pull(run, options),
    });
  });
}

function optionsOf(dir: string, flags: FolderFlags): { root: string; deletes: boolean; checksum: boolean } {
  return {
    root: dir.replace(/(?<=.)\/+$/, ''),
    deletes: flags.delete ?? false,
    checksum: flags.checksum ?? false,
  };
}
