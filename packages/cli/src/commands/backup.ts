import type { BackupOnNode, NodeOfGroup, Store } from '@rdcds/client';
import { quote, RdcdsError } from '@rdcds/protocol';
import type { Command } from 'commander';
import { wrongCall } from '../terminal/failure.js';
import { catchInterruption } from '../terminal/interruption.js';
import { counted, note, print, printJson, shellWord, showBytes, showKey, table } from '../terminal/output.js';
import { withProgress } from '../terminal/progress.js';
import { type ClientFlags, defineClient, withStore } from './client.js';
import { INCOMPLETE_STATUS, showNodeOfGroup } from './upkeep.js';

/** Whoever types one of these takes it for a subcommand. */
const VERBS = ['ls', 'list', 'delete', 'rm', 'restore'];

export function addBackupCommand(program: Command): void {
  defineClient(program, 'backup', 'have each node copy one moment to its own disk, or list such backups', [
    'rdcds backup before-upgrade',
    'rdcds backup before-upgrade --delete',
  ])
    .argument('[name]', 'letters and digits, with - _ or . between them')
    .option('--delete', 'delete that backup on every node')
    .action((name: string | undefined, flags: ClientFlags & { delete?: boolean }) => {
      if (name === undefined && flags.delete) throw wrongCall('Name the backup to delete.');
      return withStore(flags, (store) =>
        name === undefined ? list(store, flags) : (flags.delete ? remove : make)(store, name, flags),
      );
    });
}

async function make(store: Store, name: string, { json }: ClientFlags): Promise<void> {
  if (VERBS.includes(name))
    throw wrongCall(
      `That would make a backup named ${quote(name)}. Leave the name out to list them, or pass NAME --delete.`,
    );
  const signal = catchInterruption();
  signal.addEventListener('abort', () =>
    note('Nodes that have begun go on writing. `rdcds backup` lists their copies.'),
  );
  const report = await withProgress((bar) => store.backup(name, { signal, onProgress: bar.bytes }));
  const { nodes, failed, unreachable } = report;
  if (failed.length > 0 || nodes.length === 0) process.exitCode = 1;
  else if (unreachable.length > 0) process.exitCode = INCOMPLETE_STATUS;
  if (json) return printJson(report);
  if (nodes.length > 0) print(...table(nodes.map(rowOf)));
  const all = nodes.length + failed.length + unreachable.length;
  note(
    ...failed.map(
      (one) => `There is no copy on ${showNodeOfGroup(one)}: ${one.message.replace(/\.?$/, '.')}`,
    ),
    ...describeUnreachable(unreachable, 'It writes its copy if it is back before it has fallen far behind.'),
    `${nodes.length} of ${counted(all, 'node')} have a whole copy of the backup ${quote(name)}.`,
  );
}

async function remove(store: Store, name: string, { json }: ClientFlags): Promise<void> {
  const isNamed = (backup: { name: string }): boolean => backup.name === name;
  const before = await store.listBackups();
  if (!before.backups.some(isNamed) && before.unreachable.length === 0)
    throw new RdcdsError(
      'NOT_FOUND',
      `There is no backup ${quote(name)}. \`rdcds backup\` lists those that there are.`,
    );
  const after = await store.deleteBackup(name);
  const left = after.backups.filter(isNamed).flatMap(({ nodes }) => nodes);
  if (left.length > 0) process.exitCode = 1;
  else if (after.unreachable.length > 0) process.exitCode = INCOMPLETE_STATUS;
  if (json) return printJson(after);
  const deleted = before.backups.filter(isNamed).flatMap(({ nodes }) => nodes).length - left.length;
  note(
    ...left.map(
      (one) => `The copy on ${showNodeOfGroup(one)} is still there. See that node's log, and try again.`,
    ),
    ...describeUnreachable(after.unreachable, 'Run this again when it is back.'),
    `Deleted the backup ${quote(name)} on ${counted(deleted, 'node')}.`,
  );
}

async function list(store: Store, { json }: ClientFlags): Promise<void> {
  const report = await store.listBackups();
  const { backups, unreachable } = report;
  if (json) return printJson(report);
  for (const { name, time, restorable, nodes } of backups) {
    print(`${showKey(name)}, of ${time}${restorable ? '' : ', with too few copies to restore'}`);
    print(...table(nodes.map(rowOf)).map((line) => `  ${line}`));
  }
  if (backups.length === 0) note('There are no backups.');
  if (unreachable.length > 0) note(...describeUnreachable(unreachable, 'Its copies are not listed.'));
}

function rowOf(copy: BackupOnNode): string[] {
  const { path, bytes, damaged, isWriting } = copy;
  const state = [isWriting && 'being written', damaged > 0 && `${counted(damaged, 'share')} damaged`];
  return [showNodeOfGroup(copy), showBytes(bytes), shellWord(path), state.filter(Boolean).join(', ')];
}

function describeUnreachable(nodes: readonly NodeOfGroup[], consequence: string): string[] {
  return nodes.map((one) => `No answer from ${showNodeOfGroup(one)}. ${consequence}`);
}
