// What the commands on many keys share: their flags, one progress bar, and the report.
import type { BulkEvent, BulkOptions, BulkOutcome, BulkProgress, BulkReport } from '@rdcds/client';
import { createShape } from '@rdcds/coding/shares';
import { type ClientConfig, escapeControls, groupsOf, quote, type RdcdsError } from '@rdcds/protocol';
import { type Command, InvalidArgumentError } from 'commander';
import { integerFrom, parsePath } from '../terminal/arguments.js';
import { type Failure, failureOf, withoutId } from '../terminal/failure.js';
import { catchInterruption } from '../terminal/interruption.js';
import { repeatable } from '../terminal/options.js';
import { counted, note, print, printJson, showBytes, showKey } from '../terminal/output.js';
import { canShowProgress, type ProgressBar, withProgress } from '../terminal/progress.js';
import { type ClientFlags, commandLine, describeCost } from './client.js';

const MAX_NAMES_SHOWN = 8;
const VERBS = { copied: 'copy', moved: 'move', updated: 'update', deleted: 'delete', restored: 'restore' };

export interface BulkFlags extends ClientFlags {
  dryRun?: boolean;
  exclude?: string[];
  jobs?: number;
  verbose?: boolean;
}

export function addBulkOptions(command: Command): Command {
  return command
    .option('-n, --dry-run', 'list what would be done, and change nothing')
    .option(
      '--exclude <glob>',
      'leave alone what matches, as in .gitignore; may be repeated',
      repeatable(parsePattern),
    )
    .option('--jobs <n>', 'how many at once (default: 64)', integerFrom(1, 1024))
    .option('-v, --verbose', 'list what is done');
}

function parsePattern(text: string): string {
  if (!text.startsWith('!')) return parsePath(text);
  throw new InvalidArgumentError(
    'No pattern can take back another. For a name that starts with "!", write "\\!".',
  );
}

export function fullSecrecyOf(config: ClientConfig): number {
  return Math.max(...groupsOf(config).map(({ shape }) => createShape(shape).slack));
}

/**
 * Runs a call on many keys, and shows its events, its progress and its report. The summary counts `action` even if
 * there was none of it, and warns if anything was stored below `wantedSecrecy`.
 */
export async function showBulk(
  flags: BulkFlags,
  { action, wantedSecrecy = 0 }: { action: BulkOutcome; wantedSecrecy?: number },
  call: (options: BulkOptions) => Promise<BulkReport>,
): Promise<void> {
  const { json, dryRun = false, jobs } = flags;
  const isListed = dryRun || flags.verbose;
  const actions: { action: BulkOutcome; key: string; to: string | undefined }[] = [];
  let [latest, hasChanged]: [BulkReport | undefined, boolean] = [undefined, false];
  const onEvent = (event: BulkEvent, report: BulkReport): void => {
    latest = report;
    const key = showKey(event.key);
    if (event.type === 'warning') note(`Warning: ${escapeControls(event.message)}`);
    else if (event.type === 'skipped') json || note(`Skipped ${key}: ${event.reason}.`);
    else if (event.type === 'failed')
      json || note(`Failed ${key}: ${escapeControls(failureOfKey(event.error).message)}`);
    else if (event.type !== 'unchanged') {
      const { type, to } = event;
      hasChanged = true;
      if (isListed && json) actions.push({ action: type, key: event.key, to });
      else if (isListed)
        print(`${dryRun ? `would ${VERBS[type]}` : type} ${key}${to ? ` to ${showKey(to)}` : ''}`);
    }
  };
  const startedMs = performance.now();
  const summarise = (report: BulkReport): void => {
    if (json) return;
    note(...summaryOf(report, action, performance.now() - startedMs));
    // With no node out, a lower secrecy is simply all that the shape of the keys' group allows.
    if (report.cost.dropouts.length === 0 || (report.secrecy ?? wantedSecrecy) >= wantedSecrecy) return;
    note(
      `Warning: secrecy fell from ${wantedSecrecy} to ${report.secrecy}. ` +
        `Once every node is up, restore it with: ${commandLine('refresh', flags)}`,
    );
  };

  const options = { dryRun, jobs, onEvent, signal: catchInterruption() };
  const hasBar = canShowProgress() && !(isListed && !json && process.stdout.isTTY);
  // If the reader of standard output leaves early, the process ends at once, and must not report success.
  if (!dryRun) process.exitCode = 1;
  const report = await withProgress(
    (bar) => call({ ...options, onProgress: hasBar ? (progress) => draw(bar, progress) : undefined }),
    hasBar,
  ).catch((error: unknown) => {
    if (latest && hasChanged) summarise(latest);
    throw error;
  });
  summarise(report);
  process.exitCode = report.failed.length > 0 ? 1 : 0;
  const failed = report.failed.map(({ key, error }) => ({ key, ...failureOfKey(error) }));
  if (json) printJson({ ...report, failed, ...(isListed && { actions }) });
  else if (!latest) note('Warning: nothing matched.');
}

function failureOfKey(error: RdcdsError): Pick<Failure, 'code' | 'message'> {
  const { code, message } = failureOf(withoutId(error));
  return { code, message };
}

function draw(
  bar: ProgressBar,
  { objects, bytes, transferredBytes, totalObjects, totalBytes = 0 }: BulkProgress,
): void {
  const total = totalObjects === undefined ? undefined : { items: totalObjects, bytes: totalBytes };
  // Deletions come last and are not in the total, so they must not take the count beyond it.
  bar.amounts({ items: Math.min(objects, totalObjects ?? objects), bytes }, total, transferredBytes);
}

function summaryOf(report: BulkReport, action: BulkOutcome, elapsedMs: number): string[] {
  const { dryRun, bytes, resumedBytes, cost, secrecy, skipped, failed, notDeleted } = report;
  const size = ` (${showBytes(bytes)}${resumedBytes > 0 ? `, of which ${showBytes(resumedBytes)} resumed` : ''})`;
  const counts = { ...report, skipped: skipped.length, failed: failed.length };
  const amounts = (
    ['copied', 'moved', 'restored', 'updated', 'unchanged', 'deleted', 'skipped', 'failed'] as const
  )
    .filter((name) => name === action || counts[name] > 0)
    .map((name) => `${counts[name]} ${name}${name === 'copied' ? size : ''}`)
    .join(', ');
  const level = secrecy === null ? '' : `, at secrecy ${secrecy}`;
  const traffic = cost.bytes > 0 ? ` Shares moved: ${describeCost(cost)}${level}.` : '';
  return [
    dryRun
      ? `Nothing was changed. Without --dry-run: ${amounts}.`
      : `${amounts} in ${(elapsedMs / 1000).toFixed(1)} s.${traffic}`,
    ...(notDeleted > 0
      ? [`Because of the failures, --delete kept ${notDeleted} that it would have removed.`]
      : []),
    ...describeDropped(report),
  ];
}

/** One warning covers all objects, since every object of a bucket may have the same attributes. */
function describeDropped({ dropped }: BulkReport): string[] {
  const [first] = dropped;
  if (!first) return [];
  const names = [...new Set(dropped.flatMap(({ attributes }) => attributes))].map((name) => quote(name));
  const shown =
    names.slice(0, MAX_NAMES_SHOWN).join(', ') + (names.length > MAX_NAMES_SHOWN ? ' and more' : '');
  return [
    `Warning: a file cannot hold the attributes ${shown}. They are left out for ${counted(dropped.length, 'object')}, ` +
      `such as ${showKey(first.key)}. --json lists all.`,
  ];
}
