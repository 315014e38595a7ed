import type { Status } from '@rdcds/client';
import {
  CodingError,
  createShape,
  type NodeSet,
  planUpdate,
  type Shape,
  type ShapeParameters,
  shareColumns,
} from '@rdcds/coding';
import { isBoundByMajority, quorumOf } from '@rdcds/protocol';
import type { JSX } from 'preact';
import { useMemo } from 'preact/hooks';
import { showBytes } from '../../wording.js';
import { Meter } from '../parts/meter.js';
import { Notice } from '../parts/notice.js';
import { useSessionState } from '../session-state.js';
import { type Operation, operationsOf, range } from './operations.js';
import { PARAMETER_NAMES, rangeProblemOf, ShapeFields } from './shape-fields.js';
import { Staircase } from './staircase.js';

export function Planner({ status }: { status: Status }): JSX.Element {
  // Until the user changes them, the shape and the nodes that are out are the cluster's.
  const [keptParameters, setParameters] = useSessionState<ShapeParameters>('planned shape');
  const [keptOut, setOut] = useSessionState<number[]>('planned nodes out');
  const [chosen = 'Read', setChosen] = useSessionState<string>('planned operation');
  const parameters = keptParameters ?? status.shape;
  const out = keptOut ?? status.nodes.filter(({ up }) => !up).map(({ node }) => node - 1);
  const shape = useMemo(() => shapeOrRefusal(parameters), [JSON.stringify(parameters)]);

  function reset(): void {
    setParameters(undefined);
    setOut(undefined);
  }
  function toggle(node: number): void {
    setOut(out.includes(node) ? out.filter((other) => other !== node) : [...out, node]);
  }

  return (
    <div class="stack">
      <header class="heading">
        <h1>Planner</h1>
        <p>Pick a shape, and click nodes out. Nothing here touches the cluster.</p>
      </header>
      <ShapeFields parameters={parameters} onChange={setParameters} onReset={reset} />
      {typeof shape === 'string' ? (
        <Notice failure={{ message: shape }} />
      ) : (
        <Forecast
          shape={shape}
          out={new Set(out.filter((node) => node < shape.nodes))}
          chosen={chosen}
          onChoose={setChosen}
          onToggle={toggle}
        />
      )}
    </div>
  );
}

function shapeOrRefusal(parameters: ShapeParameters): Shape | string {
  try {
    return rangeProblemOf(parameters) ?? createShape(parameters, PARAMETER_NAMES);
  } catch (error) {
    if (error instanceof CodingError) return `No such shape: ${error.message}.`;
    throw error;
  }
}

interface ForecastProps {
  shape: Shape;
  out: NodeSet;
  /** The name of an operation. */
  chosen: string;
  onChoose(name: string): void;
  onToggle(node: number): void;
}

function Forecast({ shape, out, chosen, onChoose, onToggle }: ForecastProps): JSX.Element {
  const operations = operationsOf(shape, out);
  const operation = operations.find(({ name }) => name === chosen) ?? (operations[0] as Operation);
  const stored = range(shape.nodes).reduce((sum, node) => sum + shareColumns(shape, node), 0);
  const perByte = (symbols: number): string => `${(symbols / shape.stripeSymbols).toFixed(2)}×`;
  return (
    <div class="beside">
      <Staircase shape={shape} out={out} operation={operation} onToggle={onToggle} />
      <div class="stack">
        <section class="card">
          <h2>Thresholds and costs</h2>
          <table class="costs">
            <thead>
              <tr>
                <th scope="col">Operation</th>
                <th scope="col" class="number">
                  Nodes
                </th>
                <th scope="col" class="number">
                  Traffic
                </th>
              </tr>
            </thead>
            <tbody>
              {operations.map(({ name, neededNodes, plan }) => (
                <tr key={name} class={name === operation.name ? 'chosen' : ''}>
                  <th scope="row">
                    <label class="choice">
                      <input
                        type="radio"
                        name="operation"
                        checked={name === operation.name}
                        onChange={() => onChoose(name)}
                      />
                      {name}
                    </label>
                  </th>
                  <td class="number">{neededNodes}</td>
                  <td class="number">
                    {plan && <Meter value={plan.symbols} max={stored} />}
                    {plan ? perByte(plan.symbols) : <span class="badge bad">Refused</span>}
                  </td>
                </tr>
              ))}
            </tbody>
          </table>
          <p class="caption">
            The nodes that each needs, and the bytes that it moves per byte of a plain object.
            {isBoundByMajority(shape) &&
              ` The coding could do with fewer than ${quorumOf(shape)} nodes, but the catalog needs a majority.`}
          </p>
        </section>
        <section class="card">
          <h2>Space</h2>
          <dl class="figures">
            <div>
              <dt>Plain</dt>
              <dd>{perByte(stored)}</dd>
            </div>
            <div>
              <dt>Compact</dt>
              <dd>{perByte(planUpdate(shape, new Set(), 0).symbols)}</dd>
            </div>
            <div>
              <dt>Stripe</dt>
              <dd>{showBytes(shape.stripeBytes)}</dd>
            </div>
          </dl>
        </section>
      </div>
    </div>
  );
}
