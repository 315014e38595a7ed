// Draws the coding of one stripe, and below it what each node holds. A node stores one symbol for each column, so the
// two pictures share their horizontal scale.
import { type Columns, countColumns, type NodeSet, type Shape, shareColumns } from '@rdcds/coding';
import type { JSX } from 'preact';
import { counted, showCount } from '../../wording.js';
import { percent } from '../parts/meter.js';
import { type Operation, range } from './operations.js';

/** With more columns than this the grid lines would hide the symbols, and with more pieces the labels would overlap. */
const MAX_RULED_COLUMNS = 72;
const MAX_LABELLED_PIECES = 6;

const LEGEND = {
  data: 'Data',
  repeated: 'Rows coded again',
  noise: 'Noise',
  nulling: 'Zero for a node that is out',
  spare: 'Spare rows',
  idle: 'Not moved',
};

interface Block {
  firstColumn: number;
  width: number;
  /** The number of its rows that hold data. The spare rows are drawn below them. */
  height: number;
  isInner: boolean;
}

function blocksOf(shape: Shape): Block[] {
  return range(1 + shape.pieces).flatMap((index) => {
    const { top, bottom, symbols } = index === 0 ? shape.outer : shape.inner;
    return range(top - bottom + 1).map((step) => {
      const height = top - step;
      const before = step === 0 ? 0 : symbols / (height + 1);
      const firstColumn = index * shape.staircaseColumns + before;
      return { firstColumn, width: symbols / height - before, height, isInner: index > 0 };
    });
  });
}

function covers(columns: Columns, column: number): boolean {
  return columns.some(([start, count]) => column >= start && column < start + count);
}

interface Props {
  shape: Shape;
  out: NodeSet;
  operation: Operation;
  onToggle(node: number): void;
}

export function Staircase({ shape, out, operation, onToggle }: Props): JSX.Element {
  const { name, kind, level, plan, neededNodes } = operation;
  const columns = (1 + shape.pieces) * shape.staircaseColumns;
  const blocks = blocksOf(shape);
  const rows = Math.max(...blocks.map(({ height }) => height)) + shape.slack;
  const across = (first: number, count: number): Record<string, string | number> => ({
    left: percent(first, columns),
    width: percent(count, columns),
    '--columns': count,
  });

  function layersOf({ firstColumn, height, isInner }: Block): [kind: string, rows: number][] {
    if (!plan?.columns.some((moved) => covers(moved, firstColumn)))
      return [
        ['idle', height],
        ['spare', shape.slack],
      ];
    const noise = kind === 'write' ? level : 0;
    const holdersOut = [...out].filter((node) => !isInner || node >= shape.constrained).length;
    const nulling = kind === 'write' ? holdersOut : 0;
    return [
      [firstColumn === 0 ? 'data' : 'repeated', height],
      ['noise', noise],
      ['nulling', nulling],
      ['spare', shape.slack - noise - nulling],
    ];
  }

  const used = new Set(blocks.flatMap(layersOf).flatMap(([layer, count]) => (count > 0 ? layer : [])));
  return (
    <section
      class={columns <= MAX_RULED_COLUMNS ? 'card staircase ruled' : 'card staircase'}
      aria-label="Staircase"
    >
      <h2>{name}</h2>
      <p class={plan ? 'caption' : 'caption refused'} role="status">
        {plan
          ? `Moves ${counted(plan.symbols, 'symbol')} for a stripe of ${showCount(shape.stripeSymbols)}.`
          : `Refused: it needs ${counted(neededNodes, 'node')}, and has ${shape.nodes - out.size}.`}
      </p>
      <div class="lane" aria-hidden="true">
        <div class="track titles">
          <span style={across(0, shape.staircaseColumns)}>
            {shape.pieces <= MAX_LABELLED_PIECES && 'Outer'}
          </span>
          {range(shape.pieces).map((piece) => (
            <span key={piece} style={across((1 + piece) * shape.staircaseColumns, shape.staircaseColumns)}>
              {shape.pieces <= MAX_LABELLED_PIECES && `Piece ${piece + 1}`}
            </span>
          ))}
        </div>
      </div>
      <div class="lane" aria-hidden="true">
        <div class="track steps" style={{ '--rows': rows }}>
          {blocks.map((block) => (
            <div key={block.firstColumn} style={across(block.firstColumn, block.width)}>
              {layersOf(block).map(
                ([layer, count]) =>
                  count > 0 && (
                    <i key={layer} class={layer} style={{ height: percent(count, rows), '--rows': count }} />
                  ),
              )}
            </div>
          ))}
        </div>
      </div>
      <div class="holders">
        {range(shape.nodes).map((node) => {
          const moved = plan?.columns[node] ?? [];
          return (
            <label key={node} class={out.has(node) ? 'lane out' : 'lane'}>
              <span class="choice">
                <input
                  type="checkbox"
                  aria-label={`Node ${node + 1} is up`}
                  checked={!out.has(node)}
                  onChange={() => onToggle(node)}
                />
                Node {node + 1}
              </span>
              <span class="track">
                <i class="idle" style={across(0, shareColumns(shape, node))} />
                {moved.map(([first, count]) => (
                  <i key={first} class="data" style={across(first, count)} />
                ))}
              </span>
              <span class="number">{out.has(node) ? 'out' : showCount(countColumns(moved))}</span>
            </label>
          );
        })}
      </div>
      <ul class="legend">
        {Object.entries(LEGEND).map(
          ([layer, words]) =>
            used.has(layer) && (
              <li key={layer}>
                <i class={layer} />
                {words}
              </li>
            ),
        )}
      </ul>
    </section>
  );
}
