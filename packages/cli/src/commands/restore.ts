import type { Store } from '@rdcds/client';
import { quote } from '@rdcds/protocol';
import type { Command } from 'commander';
import { canAsk, confirm } from '../terminal/confirmation.js';
import { Interruption, wrongCall } from '../terminal/failure.js';
import { catchInterruption } from '../terminal/interruption.js';
import { refuseFlags } from '../terminal/options.js';
import { counted, note, printJson, showKey } from '../terminal/output.js';
import { addBulkOptions, type BulkFlags, showBulk } from './bulk.js';
import { defineClient, withStore } from './client.js';
import { checkNotEveryKey, warnUnlessFolder } from './slashes.js';
import { atOption, type VersionFlags, versionIdOption } from './versions.js';

interface RestoreFlags extends BulkFlags, VersionFlags {
  yes?: boolean;
  all?: boolean;
}

export function addRestoreCommand(program: Command): void {
  const restoring = defineClient(program, 'restore', 'make the keys under a prefix as they were', [
    "rdcds restore backups/ --at '2026-03-01 14:30' --dry-run",
    'rdcds restore backups/db --version-id 812',
  ])
    .argument('<prefix>', 'with --version-id, one key')
    .addOption(atOption('the moment to go back to'))
    .addOption(versionIdOption('put this version of one key back'))
    .option('-y, --yes', 'do not ask first')
    .option('--all', 'with --yes, allow the empty prefix');
  addBulkOptions(restoring).action((prefix: string, flags: RestoreFlags) => {
    if (flags.at) return restoreAll(prefix, flags.at, flags);
    if (flags.versionId) return restoreOne(prefix, flags.versionId, flags);
    throw wrongCall('Say what to go back to, with --at WHEN or --version-id ID.');
  });
}

async function restoreOne(key: string, versionId: string, flags: RestoreFlags): Promise<void> {
  refuseFlags(flags, ['dryRun', 'exclude', 'jobs', 'verbose', 'all'], 'needs --at');
  const change = await withStore(flags, async (store) => {
    const { putBack } = await import('@rdcds/client/bulk');
    return putBack(store, key, versionId, { signal: catchInterruption() });
  });
  if (flags.json) printJson(change);
  else note(`${showKey(key)}: version ${versionId} is back, as version ${change.versionId}.`);
}

async function restoreAll(prefix: string, at: Date, flags: RestoreFlags): Promise<void> {
  const { exclude, yes, dryRun, json } = flags;
  const asks = !yes && !dryRun;
  if (asks && !canAsk()) throw wrongCall('There is no terminal to ask on, so restore needs --yes.');
  if (yes && !dryRun) checkNotEveryKey(prefix, flags);
  await withStore(flags, async (store) => {
    warnUnlessFolder(prefix);
    const moment = at.toISOString();
    if (!json) note(`Going back to ${moment}, which on this machine is ${at.toLocaleString('sv')}.`);
    if (asks) await askToRestore(store, prefix, at, flags);
    await showBulk(flags, { action: 'restored' }, async (shown) => ({
      at: moment,
      ...(await store.restore(prefix, { at, exclude, ...shown })),
    })).catch((error: unknown) => {
      if (!(error instanceof Interruption) || dryRun) throw error;
      // A span such as "2h ago" would mean another moment by then.
      throw new Interruption(`${error.message} To finish, run it again with --at ${moment}`);
    });
  });
}

async function askToRestore(
  store: Store,
  prefix: string,
  at: Date,
  { exclude }: RestoreFlags,
): Promise<void> {
  const { restored, deleted } = await store.restore(prefix, { at, exclude, dryRun: true });
  if (restored + deleted === 0) return;
  const question = `Put back ${counted(restored, 'object')} and delete ${deleted} under ${quote(prefix)}? Every version is kept.`;
  if (!(await confirm(question))) throw new Interruption('Nothing was changed.');
}
