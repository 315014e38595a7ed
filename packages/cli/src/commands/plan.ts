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
  const stranger = flags.down?.find((node) => node > shape.nodes);
  if (stranger) throw wrongCall(`--down names node ${stranger}, but the nodes are 1 to ${shape.nodes}.`);
  const forecast = (await import('../cluster/forecast.js')).forecastFor(shape, flags.down);
  if (flags.json) return printJson(forecast);
  print(
    ...describeShape(forecast),
    '',
    'Bytes moved per byte of data:',
    ...describeCosts(forecast),
    ...forecast.cautions.flatMap((caution) => ['', `Caution: ${caution}`]),
  );
}

function describeShape(forecast: Forecast): string[] {
  const { shape, readNodes, updateNodes, stripeSymbols, stripeBytes, shareSymbols } = forecast;
  const share = (first: number, last: number): string[][] => {
    const size = showFraction(shareSymbols[first - 1] ?? 0, stripeSymbols);
    if (first > last) return [];
    return [
      first === last
        ? [`Node ${first}`, `holds ${size} of an object`]
        : [`Nodes ${first}-${last}`, `hold ${size} of an object each`],
    ];
  };
  const stored = shareSymbols.reduce((sum, symbols) => sum + symbols) / stripeSymbols;
  return table([
    ['Reads', `need any ${readNodes} of ${counted(shape.nodes, 'node')}`],
    [
      'Updates',
      `need any ${updateNodes.map((nodes, secrecy) => `${nodes} at secrecy ${secrecy}`).join(', ')}`,
    ],
    ...share(1, shape.constrained),
    ...share(shape.constrained + 1, shape.nodes),
    ['Stored', `${stored.toFixed(2)} bytes per byte`],
    ['Stripe', `${showBytes(stripeBytes)} (${counted(stripeSymbols, 'symbol')})`],
  ]);
}

function describeCosts({ costs, updateNodes, stripeSymbols }: Forecast): string[] {
  const cell = (symbols: number | null): string =>
    symbols === null
      ? 'refused'
      : `${(symbols / stripeSymbols).toFixed(2)} (${showFraction(symbols, stripeSymbols)})`;
  return table([
    [
      'NODES OUT',
      'READ',
      ...updateNodes.map((_, secrecy) => `${secrecy === 0 ? 'UPDATE, ' : ''}SECRECY ${secrecy}`),
    ],
    ...costs.map(({ down, readSymbols, updateSymbols }) => [
      down.join(', ') || 'none',
      cell(readSymbols),
      ...updateSymbols.map(cell),
    ]),
  ]);
}
