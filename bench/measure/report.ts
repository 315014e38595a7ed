import { cpus, totalmem } from 'node:os';
import type { Spread } from './samples.js';

export function printHardware(): void {
  const memory = `${Math.round(totalmem() / 2 ** 30)} GiB`;
  console.log(`${cpus().length} × ${cpus()[0]?.model}, ${memory}, Node ${process.versions.node}`);
}

export function printHeading(title: string): void {
  console.log(`\n${title}`);
}

export function printFigure(name: string, figure: number | Spread, digits = 3): void {
  const value = typeof figure === 'number' ? figure : figure.median;
  const range =
    typeof figure === 'number' ? '' : `(${round(figure.min, digits)} to ${round(figure.max, digits)})`;
  console.log(`  ${name.padEnd(48)}${round(value, digits).padStart(8)}  ${range}`.trimEnd());
}

export function printFigures(figures: Record<string, number | Spread>): void {
  for (const [name, figure] of Object.entries(figures)) printFigure(name, figure);
}

export function round(value: number, digits = 3): string {
  return Math.abs(value) >= 100 ? value.toFixed(0) : String(Number(value.toPrecision(digits)));
}
