// What the commands on many keys share: their flags, one progress bar, and the report.
import type { Store } from '@rdcds/client';
import { createShape } from '@rdcds/coding/shares';
import { type ClientConfig, escapeControls, groupsOf } from '@rdcds/protocol';
import { type Command, InvalidArgumentError } from 'commander';
import type { Action, Observer, Report, Run } from '../bulk/run.js';
import type { Selection } from '../bulk/selection.js';
import { integerFrom, parsePath } from '../terminal/arguments.js';
import { catchInterruption } from '../terminal/interruption.js';
import { note, print, printJson, showBytes, showKey } from '../terminal/output.js';
import { type Amount, canShowProgress, type ProgressBar, withProgress } from '../terminal/progress.js';
import { type ClientFlags, commandLine, describeCost } from './client.js';

const DEFAULT_JOBS = 64;
const REDRAW_MS = 100;
const VERBS: Record<Action, string> = { copied: 'copy', moved: 'move', updated: 'update', deleted: 'delete' };

export interface BulkFlags extends ClientFlags {
  dryRun?: boolean;
  exclude?: string[];
  jobs?: number;
  verbose?: boolean;
}

interface Plan {
  /** What the summary names even if there was none of it. */
  action: Action;
  /** What it does to local files. */
  verb?: 'read' | 'write';
  /** The size of each thing that the work will meet. It is drawn beside the work, and only for a bar. */
  sizes?: AsyncIterable<number> | Iterable<number>;
  /** What it stores at with every node up. */
  wantedSecrecy?: number;
  work(run: Run): Promise<void>;
}

export function addBulkOptions(command: Command): Command {
  return command
    .option('-n, --dry-run', 'list what would be done, and change nothing')
    .option(
      '--exclude <glob>',
      'leave alone what matches, as in .gitignore; may be repeated',
      (text: string, earlier: string[] = []) => [...earlier, parsePattern(text)],
    )
    .option('--jobs <n>', `how many at once (default: ${DEFAULT_JOBS})`, integerFrom(1, 1024))
    .option('-v, --verbose', 'list what is done');
}

function parsePattern(text: string): string {
  if (!text.startsWith('!')) return parsePath(text);
  throw new InvalidArgumentError(
    'No pattern can take back another. For a name that starts with "!", write "\\!".',
  );
}

export async function select(store: Store, prefix: string, { exclude = [] }: BulkFlags): Promise<Selection> {
  const { exclusionsOf } = await import('../bulk/exclusions.js');
  return { store, prefix, isExcluded: exclusionsOf(exclude) };
}

export function fullSecrecyOf(config: ClientConfig): number {
  return Math.max(...groupsOf(config).map(({ shape }) => createShape(shape).slack));
}

export async function runBulk(flags: BulkFlags, plan: Plan): Promise<void> {
  const { action, verb = 'read', sizes, wantedSecrecy = 0, work } = plan;
  const { json, dryRun = false, jobs = DEFAULT_JOBS } = flags;
  const isListed = dryRun || flags.verbose;
  const actions: { action: Action; key: string; to: string | undefined }[] = [];
  const observer: Observer = {
    onDone(done, key, to) {
      const target = to === undefined ? '' : ` to ${showKey(to)}`;
      if (isListed && json) actions.push({ action: done, key, to });
      else if (isListed) print(`${dryRun ? `would ${VERBS[done]}` : done} ${showKey(key)}${target}`);
    },
    onSkipped: (key, reason) => json || note(`Skipped ${showKey(key)}: ${reason}.`),
    onFailed: (key, { message }) => json || note(`Failed ${showKey(key)}: ${escapeControls(message)}`),
  };
  const run = new (await import('../bulk/run.js')).Run({
    jobs,
    dryRun,
    observer,
    verb,
    signal: catchInterruption(),
  });
  const hasBar = canShowProgress() && !(isListed && !json && process.stdout.isTTY);
  const startedMs = performance.now();
  let isFinished = false;
  // A reader of the list that leaves early ends the process, which must not then pass for a finished run.
  if (!dryRun) process.exitCode = 1;
  try {
    await withProgress(async (bar) => {
      const stopDrawing = hasBar ? draw(bar, run, sizes) : undefined;
      await work(run)
        .finally(() => run.settle())
        .finally(stopDrawing);
    }, hasBar);
    run.signal.throwIfAborted();
    isFinished = true;
  } finally {
    const { report } = run;
    const hasBegun = Object.keys(VERBS).some((done) => report[done as Action] > 0);
    if (!json && (isFinished || hasBegun))
      note(...summaryOf(report, action, dryRun, performance.now() - startedMs));
    // With no node out, it is all that the shape of the keys' group allows.
    const hasFallen = report.cost.dropouts.length > 0 && (report.secrecy ?? wantedSecrecy) < wantedSecrecy;
    if (!json && hasFallen) {
      note(
        `Warning: secrecy fell from ${wantedSecrecy} to ${report.secrecy}. ` +
          `Once every node is up, restore it with: ${commandLine('refresh', flags)}`,
      );
    }
  }
  const { failed, skipped } = run.report;
  process.exitCode = failed.length > 0 ? 1 : 0;
  if (!json && run.progress.items + failed.length + skipped.length === 0) note('Warning: nothing matched.');
  if (json) printJson({ dryRun, ...run.report, ...(isListed && { actions }) });
}

/** Returns how to stop. */
function draw(bar: ProgressBar, { progress }: Run, sizes: Plan['sizes']): () => void {
  let total: Amount | undefined;
  let isStopped = false;
  const count = async (): Promise<void> => {
    if (!sizes) return;
    const sum = { items: 0, bytes: 0 };
    for await (const size of sizes) {
      if (isStopped) return;
      sum.items++;
      sum.bytes += size;
    }
    total = sum;
  };
  // The work meets the same failure, and reports it.
  count().catch(() => {});
  const timer = setInterval(() => {
    // Deletions follow, which were not counted.
    const items = Math.min(progress.items, total?.items ?? progress.items);
    bar.amounts({ items, bytes: progress.bytes }, total, progress.movedBytes);
  }, REDRAW_MS);
  return () => {
    isStopped = true;
    clearInterval(timer);
  };
}

function summaryOf(report: Report, action: Action, dryRun: boolean, elapsedMs: number): string[] {
  const { bytes, resumedBytes, cost, secrecy, skipped, failed, notDeleted } = report;
  const size = ` (${showBytes(bytes)}${resumedBytes > 0 ? `, of which ${showBytes(resumedBytes)} resumed` : ''})`;
  const counts = { ...report, skipped: skipped.length, failed: failed.length };
  const amounts = (['copied', 'moved', 'updated', 'unchanged', 'deleted', 'skipped', 'failed'] as const)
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
  ];
}
