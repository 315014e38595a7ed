import { cpus, totalmem } from 'node:os';
import type { Spread } from './samples.js';

/** What a figure must reach, or stay under, and what we would like it to. */
export interface Target {
  must: number;
  aim?: number;
  isCeiling?: boolean;
}

export function printHardware(): void {
  const memory = `${Math.round(totalmem() / 2 ** 30)} GiB`;
  console.log(`${cpus().length} × ${cpus()[0]?.model}, ${memory}, Node ${process.versions.node}`);
}

export function printHeading(title: string): void {
  console.log(`\n${title}`);
}

/** A missed must fails the run, as does a figure that was not measured. */
export function printFigure(name: string, figure: number | Spread, target?: Target): void {
  const value = typeof figure === 'number' ? figure : figure.median;
  const range = typeof figure === 'number' ? '' : `(${round(figure.min)} to ${round(figure.max)})`;
  const verdict = target ? judge(value, target) : '';
  console.log(`  ${name.padEnd(48)}${round(value).padStart(8)}  ${range.padEnd(20)}${verdict}`.trimEnd());
}

export function printFigures(figures: Record<string, number | Spread>): void {
  for (const [name, figure] of Object.entries(figures)) printFigure(name, figure);
}

export function round(value: number): string {
  return Math.abs(value) >= 100 ? value.toFixed(0) : String(Number(value.toPrecision(3)));
}

function judge(value: number, { must, aim, isCeiling }: Target): string {
  // Every figure with a target is positive. Zero or infinity comes of having no samples, and proves nothing.
  if (!(Number.isFinite(value) && value > 0)) {
    process.exitCode = 1;
    return 'NOT MEASURED';
  }
  const meets = (bound: number): boolean => (isCeiling ? value <= bound : value >= bound);
  const verdict = (name: string, bound: number): string =>
    `${name} ${isCeiling ? '≤' : '≥'} ${bound}: ${meets(bound) ? 'met' : 'MISSED'}`;
  if (!meets(must)) process.exitCode = 1;
  return [verdict('must', must), ...(aim === undefined ? [] : [verdict('aim', aim)])].join(', ');
}
