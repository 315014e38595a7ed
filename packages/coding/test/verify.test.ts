import fc from 'fast-check';
import { expect, test } from 'vitest';
import { addBytes, addChunk, copyChunk, Disagreement, LANE_BYTES, planRead } from '../src/index.js';
import { range } from '../src/scheme/nodes.js';
import { withoutZeros } from '../src/shares.js';
import { Cluster, FIELD_NAMES, NONE, PAPER, randomElements, sameBytes, shapesUpTo } from './cluster.js';

const SHAPES = shapesUpTo(7).filter(({ stripeSymbols }) => stripeSymbols <= 120);

const someOf = (nodes, maxLength, minLength = 0) => fc.shuffledSubarray(nodes, { minLength, maxLength });

/** Generates two changes within some depth, and then a read at some level with some nodes out. */
const stories = (minVerify) =>
  fc
    .constantFrom(...SHAPES.filter((shape) => shape.nodes - shape.readThreshold >= minVerify))
    .chain((shape) => {
      const [nodes, spare] = [range(0, shape.nodes), shape.nodes - shape.readThreshold];
      return fc
        .tuple(fc.nat(shape.slack), fc.integer({ min: minVerify, max: spare }))
        .chain(([depth, verify]) => {
          const change = someOf(nodes, depth).chain((out) =>
            fc.tuple(fc.constant(new Set(out)), fc.nat(depth - out.length)),
          );
          return fc.record({
            shape: fc.constant(shape),
            level: fc.constant({ depth, verify }),
            field: fc.constantFrom(...FIELD_NAMES),
            stripes: fc.integer({ min: 1, max: 3 }),
            changes: fc.tuple(change, change),
            dropouts: someOf(nodes, spare - verify).map((out) => new Set(out)),
            liars: someOf(nodes, verify, minVerify),
            seed: fc.nat(),
          });
        });
    });

function play({ shape, field, stripes, changes, seed }) {
  const cluster = new Cluster(shape, field, stripes);
  const message = new Uint8Array(stripes * shape.stripeBytes);
  for (const [index, [dropouts, secrecy]] of changes.entries()) {
    const increment = randomElements(field, message.length, seed + index);
    cluster.update(increment, dropouts, secrecy);
    addBytes(field, message, increment);
  }
  return { cluster, message };
}

test('honest shares decode at any depth and level, and give what any other node holds', () => {
  fc.assert(
    fc.property(stories(0), (story) => {
      const { shape, dropouts, level, stripes, seed } = story;
      const { cluster, message } = play(story);
      expect(sameBytes(cluster.read(dropouts, level), message)).toBe(true);
      const node = seed % shape.nodes;
      const expected = cluster.codec.expectedOf(
        node,
        cluster.download(dropouts, level),
        dropouts,
        stripes,
        level,
      );
      const held = cluster.chunk(expected.columns);
      copyChunk(held, cluster.chunks[node]);
      expect(sameBytes(held.bytes, expected.bytes)).toBe(true);
    }),
    { numRuns: 300 },
  );
});

/** Ways for some nodes to alter their shares. */
const LIES = {
  'one element': (cluster, liars, seed) => {
    for (const { bytes } of liars.map((node) => cluster.chunks[node]))
      bytes[(seed % (bytes.length / 8)) * 8] ^= 1;
  },
  'anything at all': (cluster, liars, seed) => {
    for (const node of liars)
      cluster.shares[node].set(randomElements('gf256', cluster.shares[node].length, seed + node));
  },
  // The strongest lie: the liars' shares form a valid coding with those of as many honest nodes as possible.
  'their part of another change': (cluster, liars, seed, depth) => {
    const { shape, field, stripes } = cluster;
    const other = new Cluster(shape, field, stripes);
    const honest = range(0, shape.nodes).filter((node) => !liars.includes(node));
    other.update(
      randomElements(field, stripes * shape.stripeBytes, seed + 9),
      new Set(honest.slice(0, depth)),
      0,
    );
    for (const node of liars) addChunk(field, cluster.chunks[node], other.chunks[node]);
  },
};

test.each(Object.keys(LIES))(
  't nodes that alter %s are noticed if, and only if, the read takes what they altered',
  (lie) => {
    let noticed = 0;
    fc.assert(
      fc.property(stories(1), (story) => {
        const { dropouts, level, liars, seed } = story;
        const { cluster, message } = play(story);
        const honest = cluster.download(dropouts, level);
        LIES[lie](cluster, liars, seed, level.depth);
        const isAltered = cluster
          .download(dropouts, level)
          .some((bytes, node) => bytes && !sameBytes(bytes, honest[node]));
        if (isAltered) expect(() => cluster.read(dropouts, level)).toThrow(Disagreement);
        else expect(sameBytes(cluster.read(dropouts, level), message)).toBe(true);
        noticed += Number(isAltered);
      }),
      { numRuns: 200 },
    );
    expect(noticed).toBeGreaterThan(50);
  },
);

test.each(['simd', 'plain'])(
  'the %s kernel notices a flipped bit in every column and every batch of stripes',
  (kernel) => {
    const stripes = kernel === 'simd' ? 228 : 2;
    const cluster = new Cluster(PAPER, 'gf256', stripes, { kernel });
    cluster.update(randomElements('gf256', stripes * PAPER.stripeBytes, 1), NONE, 2);
    const shares = cluster.download(NONE, { verify: 1 });
    let flips = 0;
    for (const share of shares) {
      for (let column = 0; column < share.length / stripes / LANE_BYTES; column++, flips++) {
        const at = (column * stripes + ((flips * 41) % stripes)) * LANE_BYTES + flips;
        share[at] ^= 4;
        expect(() => cluster.codec.decode(shares, NONE, stripes, undefined, { verify: 1 })).toThrow(
          Disagreement,
        );
        share[at] ^= 4;
      }
    }
    expect(flips).toBe(planRead(PAPER, NONE, { verify: 1 }).symbols);
  },
);

test('a share without its zeros is the same share, in no more chunks than allowed', () => {
  const lanes = fc.array(fc.tuple(fc.nat(11), fc.nat(4), fc.nat(LANE_BYTES - 1)), { maxLength: 40 });
  fc.assert(
    fc.property(lanes, fc.integer({ min: 1, max: 12 }), (used, maxChunks) => {
      const blank = () => ({
        firstStripe: 7,
        stripes: 12,
        columns: [
          [0, 2],
          [4, 3],
        ],
        bytes: new Uint8Array(60 * LANE_BYTES),
      });
      const [chunk, sum] = [blank(), blank()];
      for (const [stripe, column, at] of used) chunk.bytes[(column * 12 + stripe) * LANE_BYTES + at] = 1;
      const parts = withoutZeros(chunk, maxChunks);
      for (const part of parts) addChunk('gf256', sum, part);
      expect(sameBytes(sum.bytes, chunk.bytes)).toBe(true);
      expect(parts.length).toBeLessThanOrEqual(maxChunks);
      const kept = withoutZeros(chunk, 12).reduce((total, { bytes }) => total + bytes.length / LANE_BYTES, 0);
      expect(kept).toBe(Math.max(1, new Set(used.map(([stripe, column]) => `${stripe} ${column}`)).size));
    }),
  );
});
