import type { ShapeParameters } from '@rdcds/coding/shares';
import type { Command } from 'commander';
import { shapeFrom } from '../cluster/blueprint.js';
import type { Forecast } from '../cluster/forecast.js';
import { parseNodes } from '../terminal/arguments.js';
import { wrongCall } from '../terminal/failure.js';
import { counted, print, printJson, showBytes, showFraction, table } from '../terminal/output.js';
import { addShapeOptions } from './cluster-options.js';
import { type CommonFlags, define } from './definition.js';

interface PlanFlags extends ShapeParameters, CommonFlags {
  down?: number[];
}

export function addPlanCommand(program: Command): void {
  const command = define(program, 'plan', 'show the thresholds, share sizes and costs of a shape', [
    'rdcds plan --nodes 9 --read-threshold 6 --storage-factor 4 --constrained 9',
    'rdcds plan --down 1,3',
  ]).option('--down <list>', 'only the costs with these nodes out', parseNodes);
  addShapeOptions(command).action(plan);
}

async function plan(flags: PlanFlags): Promise<void> {
  const shape = shapeFrom(flags);
  const unknownNode = flags.down?.find((node) => node > shape.nodes);
  if (unknownNode)
    throw wrongCall(`--down names node ${unknownNode}, but the nodes are 1 to ${shape.nodes}.`);
  const forecast = (await import('../cluster/forecast.js')).forecastFor(shape, flags.down);
  if (flags.json) return printJson(forecast);
  print(
    ...describeShape(forecast),
    '',
    ...describeSpace(forecast),
    '',
    ...describeTraffic(forecast),
    ...forecast.cautions.flatMap((caution) => ['', `Caution: ${caution}`]),
  );
}

function describeShape({ shape, readNodes, updateNodes, stripeSymbols, stripeBytes }: Forecast): string[] {
  const spare = shape.nodes - shape.readThreshold;
  const verified = spare > 0 ? `, and ${shape.readThreshold} + T to verify at level T` : '';
  return table([
    ['Reads', `need any ${readNodes} of ${counted(shape.nodes, 'node')}${verified}`],
    [
      'Updates',
      `need any ${updateNodes.map((nodes, secrecy) => `${nodes} at secrecy ${secrecy}`).join(', ')}`,
    ],
    ['Stripe', `${showBytes(stripeBytes)} (${counted(stripeSymbols, 'symbol')})`],
  ]);
}

/** Without slack there is no noise to leave out, and every object is stored plainly. */
function hasCompactClass({ updateNodes }: Forecast): boolean {
  return updateNodes.length > 1;
}

function describeSpace(forecast: Forecast): string[] {
  const { shape, shareSymbols, compactShareSymbols } = forecast;
  const classes = hasCompactClass(forecast) ? [shareSymbols, compactShareSymbols] : [shareSymbols];
  const row = (name: string, count: (shares: number[]) => number): string[] => [
    name,
    ...classes.map((shares) => showCost(count(shares), forecast)),
  ];
  const kind = (first: number, last: number): string[][] =>
    first > last
      ? []
      : [row(first === last ? `${first}` : `${first}-${last}, each`, (shares) => shares[first - 1] ?? 0)];
  return [
    'Bytes stored per byte of data:',
    ...table([
      ['NODES', ...['PLAIN', 'COMPACT'].slice(0, classes.length)],
      ...kind(1, shape.constrained),
      ...kind(shape.constrained + 1, shape.nodes),
      row('all', (shares) => shares.reduce((sum, symbols) => sum + symbols)),
    ]),
  ];
}

function describeTraffic(forecast: Forecast): string[] {
  const { shape, costs, readCosts, updateNodes } = forecast;
  const reads = Array.from({ length: shape.nodes - shape.readThreshold + 1 }, (_, level) =>
    level === 0 ? 'READ' : `VERIFY ${level}`,
  );
  const tableOf = (kind: 'plainSymbols' | 'compactSymbols', changes: string[]): string[] =>
    table([
      ['NODES OUT', ...reads, ...changes],
      ...readCosts.map((row, index) => [
        row.down.join(', ') || 'none',
        ...[...row[kind], ...(costs[index]?.updateSymbols.slice(0, changes.length) ?? [])].map((symbols) =>
          showCost(symbols, forecast),
        ),
      ]),
    ]);
  const updates = updateNodes.map((_, secrecy) => `${secrecy === 0 ? 'UPDATE, ' : ''}SECRECY ${secrecy}`);
  const plain = ['Bytes moved per byte of a plain object:', ...tableOf('plainSymbols', updates)];
  if (!hasCompactClass(forecast))
    return [...plain, '', 'This shape has no slack, and so no noise for a compact object to save.'];
  return [
    ...plain,
    '',
    'Bytes moved per byte of a compact object:',
    // A compact put costs as much as an update at secrecy 0, which is the first of the update columns.
    ...tableOf('compactSymbols', ['PUT']),
    'The reads are of one that was put with all nodes up. Each node out at its put costs them as a level does.',
    'Its key, of one stripe, and its later changes cost as in a plain object, and need as many nodes.',
  ];
}

function showCost(symbols: number | null, { stripeSymbols }: Forecast): string {
  if (symbols === null) return 'refused';
  return `${(symbols / stripeSymbols).toFixed(2)} (${showFraction(symbols, stripeSymbols)})`;
}
