import { printFigure, printHeading } from '../measure/report.js';
import { median, spreadOf } from '../measure/samples.js';
import { type Bar, drawChart } from '../peers/chart.js';
import { type Row, SMALL, titleOf } from './rows.js';
import type { Sample } from './runner.js';

/** The share bytes for each byte that the paper's Theorem 1 asks of a read, in the default shape with all nodes up. */
const READ_BOUNDS = { plain: 52 / 36, compact: 1 };

/** A row's samples, by the name of the side. */
export type Result = Map<string, Sample[]>;

const secondsOf = (samples: readonly Sample[]): number[] => samples.map(({ seconds }) => seconds);

/** rdcds's speed over each peer's, as a ratio of medians. */
function ratiosOf(result: Result): [peer: string, ratio: number][] {
  const ours = median(secondsOf(result.get('rdcds')));
  const peers = [...result].filter(([name]) => name !== 'rdcds');
  return peers.map(([name, samples]) => [name, median(secondsOf(samples)) / ours]);
}

export function printRow(row: Row, result: Result): void {
  const ours = result.get('rdcds');
  printHeading(`${titleOf(row)} (${row.id}), ${ours.length} times`);
  for (const [name, samples] of result) printFigure(`${name}, s`, spreadOf(secondsOf(samples)));
  for (const [peer, ratio] of ratiosOf(result)) printFigure(`rdcds's speed over ${peer}'s`, ratio);
  if (row.verb === 'put') {
    printFigure("rdcds's lowest secrecy", Math.min(...ours.map(({ secrecy }) => secrecy)));
  } else if (row.kind !== SMALL) {
    const bound = row.kind.bytes * READ_BOUNDS[row.kind.compact ? 'compact' : 'plain'];
    const overBound = spreadOf(ours.map(({ shareBytes }) => shareBytes / bound));
    printFigure("rdcds's share bytes over the paper's bound", overBound, 4);
  }
}

export function printSlowdown(results: ReadonlyMap<Row, Result>): void {
  const [thin, even] = ['thin-get', 'get'].map((id) =>
    [...results].find(([row]) => row.id === id)?.[1].get('rdcds'),
  );
  if (!thin || !even) return;
  printHeading("rdcds's large get");
  printFigure(
    'its time with a slow site over that with none',
    median(secondsOf(thin)) / median(secondsOf(even)),
  );
}

export function chartOf(rows: readonly Row[], results: ReadonlyMap<Row, Result>): string {
  const groups = new Map<string, Bar[]>();
  for (const row of rows) {
    const name = titleOf(row).replace(' compact', '');
    for (const [peer, ratio] of ratiosOf(results.get(row)))
      groups.set(peer, [...(groups.get(peer) ?? []), { name, ratio }]);
  }
  const lines = [...groups].flatMap(([peer, bars]) => [`Beside ${peer}`, ...bars]);
  return drawChart('Speed of rdcds over that of its peers, across seven sites', lines);
}
