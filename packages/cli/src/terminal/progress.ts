import type { MaintenanceProgress, Progress } from '@rdcds/client';
import { counted, setBarShown, showBytes } from './output.js';

const BAR_WIDTH = 24;
/** An object costs about as much time as this many of its bytes. */
const ITEM_WEIGHT_BYTES = 100_000;

export interface Amount {
  items: number;
  bytes: number;
}

export function canShowProgress(): boolean {
  return process.stderr.isTTY && process.env.TERM !== 'dumb';
}

export interface ProgressBar {
  bytes(progress: Progress): void;
  objects(progress: MaintenanceProgress): void;
  /** `movedBytes` gives the rate. */
  amounts(done: Amount, total: Amount | undefined, movedBytes: number): void;
}

/** Runs `work` with a bar on standard error, if that is a terminal, and clears it afterwards. */
export async function withProgress<T>(work: (bar: ProgressBar) => Promise<T>, wanted = true): Promise<T> {
  if (!wanted || !canShowProgress()) {
    return work({ bytes: () => {}, objects: () => {}, amounts: () => {} });
  }
  const { SingleBar } = (await import('cli-progress')).default;
  // With `linewrap` it cuts long lines, rather than set a terminal mode that a kill would leave behind.
  const line = new SingleBar({ format: '{text}', clearOnComplete: true, forceRedraw: true, linewrap: true });
  const startedMs = performance.now();
  const show = (fraction: number | undefined, amount: string, bytes: number): void => {
    const rate = showBytes((bytes * 1000) / (performance.now() - startedMs));
    const text = `${fraction === undefined ? '' : draw(fraction)}${amount}${bytes > 0 ? `  ${rate}/s` : ''}`;
    if (line.isActive) line.update({ text });
    else line.start(1, 0, { text });
  };
  setBarShown(true);
  try {
    return await work({
      bytes({ bytes: done, totalBytes: total }) {
        if (total) show(done / total, `${showBytes(done)} of ${showBytes(total)}`, done);
        else show(undefined, showBytes(done), done);
      },
      objects({ objects: done, totalObjects: total, bytes }) {
        if (total) show(done / total, `${done} of ${counted(total, 'object')}`, bytes);
        else show(undefined, counted(done, 'object'), bytes);
      },
      amounts(done, total, movedBytes) {
        const of = (format: (amount: Amount) => string): string =>
          total ? `${format(done)} of ${format(total)}` : format(done);
        const size = (total ?? done).bytes > 0 ? `, ${of(({ bytes }) => showBytes(bytes))}` : '';
        const fraction = total && workOf(done) / Math.max(1, workOf(total));
        show(fraction, `${of(({ items }) => String(items))}${size}`, movedBytes);
      },
    });
  } finally {
    line.stop();
    setBarShown(false);
  }
}

function workOf({ items, bytes }: Amount): number {
  return items * ITEM_WEIGHT_BYTES + bytes;
}

function draw(fraction: number): string {
  const done = Math.min(1, fraction);
  const bar = '█'.repeat(Math.round(done * BAR_WIDTH)).padEnd(BAR_WIDTH, '░');
  return `${bar} ${String(Math.floor(done * 100)).padStart(3)}%  `;
}
