import { createShape, LANE_BYTES, type Shape, shareColumns } from '@rdcds/coding';
import { FIRST_FORMAT, LATEST_FORMAT, Layout } from '@rdcds/protocol';
import type { Level } from '../../packages/client/src/connecting/levels.js';
import type { Random } from './world/random.js';

/** The newest that the release before this one knows. */
export const OLD_RELEASE_FORMAT = LATEST_FORMAT - 1;

/** N, R, K and S, and how often the shape is drawn. */
const SHAPES = [
  [7, 5, 6, 2, 5],
  [7, 4, 2, 7, 1],
  [6, 4, 3, 1, 1],
  [5, 4, 4, 1, 3],
  [5, 3, 2, 5, 3],
  [5, 2, 1, 0, 1],
  [4, 3, 3, 1, 4],
  [4, 3, 2, 2, 2],
  [3, 2, 1, 0, 3],
  [3, 2, 2, 1, 1],
  [2, 2, 1, 0, 0.5],
  [1, 1, 1, 0, 0.5],
].flatMap(([nodes, readThreshold, storageFactor, constrained, weight]) =>
  Array<Shape>(2 * weight).fill(createShape({ nodes, readThreshold, storageFactor, constrained })),
);

/** What stays the same for a whole run. Everything is small, so that every limit is met often. */
export interface Scenario {
  shape: Shape;
  layout: Layout;
  /** The format at which the cluster is made. */
  firstFormat: number;
  epochMs: number;
  logEntries: number;
  snapshotPageRows: number;
  inlineBytes: number;
  packBytes: number;
  stepSegments: number;
  /** Without them, each blob is a file. */
  hasHoles: boolean;
  journalBlocks: number;
  verifyBytesPerSecond: number;
  minSecrecy: number;
  /** The clients' defaults. */
  compact: boolean;
  verify: Level;
  /** How many nodes may lie in a storm. */
  liars: number;
  quotas: (number | null)[];
  /** The usual time for a message, a sync, and a turn of the event loop. */
  latencyMs: number;
  syncMs: number;
  turnMs: number;
  badClockRate: number;
  clients: number;
  keys: string[];
  /** Each act is a storm of `beats` bursts of calls and faults, and then a calm. */
  acts: number;
  beats: number;
}

export function createScenario(random: Random): Scenario {
  const shape = random.pick(SHAPES);
  // From 32 stripes on, each column has a checksum of its own, and nodes read by another path.
  const stripes = shape.stripeSymbols <= 6 && random.chance(0.3) ? 33 : random.between(1, 3);
  const hasQuotas = random.chance(0.3);
  const quotaOf = (node: number): number | null =>
    hasQuotas && (node < Math.min(2, shape.constrained) || random.chance(0.15))
      ? stripes * shareColumns(shape, node) * LANE_BYTES * random.between(3, 14)
      : null;
  const spare = shape.nodes - shape.readThreshold;
  const level = random.pick<Level>(['auto', 'auto', 'auto', 'auto', 0, 0, 1, 2]);
  const verify = level === 'auto' ? level : Math.min(spare, level);
  return {
    shape,
    layout: new Layout(shape, stripes * shape.stripeBytes),
    firstFormat: random.pick([FIRST_FORMAT, OLD_RELEASE_FORMAT, LATEST_FORMAT, LATEST_FORMAT]),
    epochMs: random.pick([60, 120, 250]),
    logEntries: random.pick([2, 8, 32, 1000]),
    snapshotPageRows: random.pick([4, 16, 64]),
    inlineBytes: random.pick([0, 256, 1024, 1 << 20]),
    packBytes: 1024 * random.pick([2, 8, 64]),
    stepSegments: random.pick([1, 1, 2, 256]),
    hasHoles: random.chance(0.85),
    journalBlocks: random.pick([1, 2, 5, 12, 32]),
    verifyBytesPerSecond: random.pick([0, 1 << 20]),
    minSecrecy: random.chance(0.6) ? 0 : Math.min(1, shape.slack),
    compact: random.chance(0.25),
    verify,
    liars: verify === 'auto' ? Math.min(spare, random.pick([0, 1])) : verify,
    quotas: Array.from({ length: shape.nodes }, (_, node) => quotaOf(node)),
    latencyMs: random.spread(0.3, 6),
    syncMs: random.spread(0.5, 15),
    turnMs: random.pick([0, 0.2, 1]),
    badClockRate: random.pick([0, 0.2]),
    clients: random.between(2, 3),
    keys: ['a', 'b/1', 'b/2'].slice(0, random.between(1, 3)),
    acts: random.chance(0.04) ? 2 : 1,
    beats: random.between(8, 18),
  };
}

export function describeScenario({ shape, layout, ...rest }: Scenario): string {
  const { nodes, readThreshold, storageFactor, constrained } = shape;
  const numbers = [nodes, readThreshold, storageFactor, constrained];
  return `shape (${numbers}), segments of ${layout.segmentStripes} × ${layout.stripeBytes} bytes, ${JSON.stringify(rest)}`;
}
