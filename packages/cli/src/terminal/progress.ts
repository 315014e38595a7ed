import { counted, showBytes } from './output.js';

const BAR_WIDTH = 24;

export interface ProgressBar {
  bytes(done: number, total: number | undefined): void;
  objects(done: number, total: number | undefined, bytes: number): void;
}

/** Runs `work` with a bar on standard error, if that is a terminal, and clears it afterwards. */
export async function withProgress<T>(work: (bar: ProgressBar) => Promise<T>, wanted = true): Promise<T> {
  if (!wanted || !process.stderr.isTTY || process.env.TERM === 'dumb') {
    return work({ bytes: () => {}, objects: () => {} });
  }
  const { SingleBar } = (await import('cli-progress')).default;
  // With `linewrap` it cuts long lines, rather than set a terminal mode that a kill would leave behind.
  const line = new SingleBar({ format: '{text}', clearOnComplete: true, linewrap: true });
  const startedMs = performance.now();
  const show = (fraction: number | undefined, amount: string, bytes: number): void => {
    const rate = showBytes((bytes * 1000) / (performance.now() - startedMs));
    const text = `${fraction === undefined ? '' : draw(fraction)}${amount}  ${rate}/s`;
    if (line.isActive) line.update({ text });
    else line.start(1, 0, { text });
  };
  try {
    return await work({
      bytes(done, total) {
        if (total) show(done / total, `${showBytes(done)} of ${showBytes(total)}`, done);
        else show(undefined, showBytes(done), done);
      },
      objects(done, total, bytes) {
        if (total) show(done / total, `${done} of ${counted(total, 'object')}`, bytes);
        else show(undefined, counted(done, 'object'), bytes);
      },
    });
  } finally {
    line.stop();
  }
}

function draw(fraction: number): string {
  const done = Math.min(1, fraction);
  const bar = '█'.repeat(Math.round(done * BAR_WIDTH)).padEnd(BAR_WIDTH, '░');
  return `${bar} ${String(Math.floor(done * 100)).padStart(3)}%  `;
}
