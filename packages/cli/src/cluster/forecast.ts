import {
  countColumns,
  planRead,
  planUpdate,
  type Shape,
  type ShapeParameters,
  shareColumns,
} from '@rdcds/coding';
import { quorumOf } from '@rdcds/protocol';
import { parametersOf } from './blueprint.js';
import { shapeCautions } from './cautions.js';

/** Symbols moved per stripe, or null where the operation is refused. */
interface Costs {
  /** Numbered from 1. */
  down: number[];
  readSymbols: number | null;
  /** By secrecy, from 0. */
  updateSymbols: (number | null)[];
}

/** Symbols read per stripe at each level of verification from 0, or null where the read is refused. */
interface ReadCosts {
  down: number[];
  plainSymbols: (number | null)[];
  compactSymbols: (number | null)[];
}

/** What a shape will need, store and move. */
export interface Forecast {
  shape: ShapeParameters;
  readNodes: number;
  /** By secrecy, from 0. */
  updateNodes: number[];
  stripeSymbols: number;
  stripeBytes: number;
  shareSymbols: number[];
  /** Beside these, a compact object has one plain stripe for its key. */
  compactShareSymbols: number[];
  costs: Costs[];
  /** For the same nodes down as `costs`. */
  readCosts: ReadCosts[];
  cautions: string[];
}

export function forecastFor(shape: Shape, onlyDown?: number[]): Forecast {
  const withQuorum = (nodes: number): number => Math.max(nodes, quorumOf(shape));
  const readNodes = withQuorum(shape.readThreshold);
  const updateNodes = range(shape.nodes - shape.slack, shape.slack + 1).map(withQuorum);
  const costsOf = (down: number[]): Costs => {
    const dropouts = dropoutsOf(down);
    const live = shape.nodes - down.length;
    return {
      down,
      readSymbols: live < readNodes ? null : planRead(shape, dropouts).symbols,
      updateSymbols: updateNodes.map((needed, secrecy) =>
        live < needed ? null : planUpdate(shape, dropouts, secrecy).symbols,
      ),
    };
  };
  const readCostsOf = (down: number[]): ReadCosts => {
    const atDepth = (depth: number): (number | null)[] =>
      range(0, shape.nodes - shape.readThreshold + 1).map((verify) =>
        shape.nodes - down.length < withQuorum(shape.readThreshold + verify)
          ? null
          : planRead(shape, dropoutsOf(down), { depth, verify }).symbols,
      );
    return { down, plainSymbols: atDepth(shape.slack), compactSymbols: atDepth(0) };
  };
  const mostDown = shape.nodes - Math.min(readNodes, ...updateNodes);
  const cases = onlyDown ? [onlyDown] : typicalDropouts(shape, mostDown);
  return {
    shape: parametersOf(shape),
    readNodes,
    updateNodes,
    stripeSymbols: shape.stripeSymbols,
    stripeBytes: shape.stripeBytes,
    shareSymbols: range(0, shape.nodes).map((node) => shareColumns(shape, node)),
    compactShareSymbols: planUpdate(shape, new Set(), 0).columns.map(countColumns),
    costs: cases.map(costsOf),
    readCosts: cases.map(readCostsOf),
    cautions: shapeCautions(shape),
  };
}

/** Costs depend only on how many nodes of each kind are out, so one set stands for each count. */
function typicalDropouts(shape: Shape, most: number): number[][] {
  const constrained = shape.pieces > 0 ? shape.constrained : 0;
  return range(0, most + 1).flatMap((out) =>
    range(0, out + 1)
      .filter((full) => out - full <= constrained && full <= shape.nodes - constrained)
      .map((full) => [...range(1, out - full), ...range(constrained + 1, full)]),
  );
}

function dropoutsOf(down: number[]): Set<number> {
  return new Set(down.map((node) => node - 1));
}

function range(first: number, length: number): number[] {
  return Array.from({ length }, (_, index) => first + index);
}
