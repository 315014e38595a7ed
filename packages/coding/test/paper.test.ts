// The motivating example of Zhao, Jia and Jia: (N, R, K, S) = (7, 5, 6, 2). Its servers count from 1.
import { describe, expect, test } from 'vitest';
import { FIELDS } from '../src/field/field.js';
import { LANE_BYTES, planRead, planUpdate, shareColumns } from '../src/index.js';
import { range } from '../src/scheme/nodes.js';
import { Cluster, FIELD_NAMES, NONE, PAPER, randomElements, sameBytes, seededBytes } from './cluster.js';
import { cauchyEntry, codeRows, elementsPerLane, getElements } from './reference.js';

const MESSAGE_ROWS = `
  W1  W2  W3  W4  W5  W6
  W7  W8  W9  W10 W11 W12
  W13 W14 W15 W16 W17 W18
  W19 W20 W21 W22 W23 W24
  W25 W26 W27 W28 W29 W30
  W31 W32 W33 W34 W35 W36`;

const STORAGE = {
  noise: range(1, 48),
  outer: `${MESSAGE_ROWS}
    Z1  Z2  Z3  Z4  Z5  Z6
    Z7  Z8  Z9  Z10 Z11 Z12`,
  inner: `
    W31 W32 Z13 Z15 Z16 Z18   Z1  Z2  Z25 Z27 Z28 Z30   Z7  Z8  Z37 Z39 Z40 Z42
    W33 W34 Z14 Z19 Z20 Z21   Z3  Z4  Z26 Z31 Z32 Z33   Z9  Z10 Z38 Z43 Z44 Z45
    W35 W36 Z17 Z22 Z23 Z24   Z5  Z6  Z29 Z34 Z35 Z36   Z11 Z12 Z41 Z46 Z47 Z48
    Z13 Z14 Z18 0   0   0     Z25 Z26 Z30 0   0   0     Z37 Z38 Z42 0   0   0
    Z15 Z16 0   0   0   0     Z27 Z28 0   0   0   0     Z39 Z40 0   0   0   0`,
};

const INCREMENT = {
  noise: [1, 2, 3, 4, 5, 6, 13, 14, 17, 25, 26, 29, 37, 38, 41],
  outer: `${MESSAGE_ROWS}
    Z1  Z2  Z3  Z4  Z5  Z6
    H1  H2  H3  H4  H5  H6`,
  inner: `
    W31 W32 Z13 0 0 0   Z1  Z2  Z25 0 0 0   H1  H2  Z37 0 0 0
    W33 W34 Z14 0 0 0   Z3  Z4  Z26 0 0 0   H3  H4  Z38 0 0 0
    W35 W36 Z17 0 0 0   Z5  Z6  Z29 0 0 0   H5  H6  Z41 0 0 0
    Z13 Z14 0   0 0 0   Z25 Z26 0   0 0 0   Z37 Z38 0   0 0 0
    0   0   0   0 0 0   0   0   0   0 0 0   0   0   0   0 0 0`,
};

function paperShares(name, example, message, noise) {
  const field = FIELDS[name];
  const symbols = new Map([['0', 0n]]);
  for (const [i, value] of message.entries()) symbols.set(`W${i + 1}`, value);
  for (const [i, label] of example.noise.entries()) symbols.set(`Z${label}`, noise[i]);
  const rows = (text) =>
    text
      .trim()
      .split('\n')
      .map((line) =>
        line
          .trim()
          .split(/ +/)
          .map((label) => symbols.get(label)),
      );

  const divisor = field.invert(cauchyEntry(field, PAPER, 0, 7));
  for (const [i, sum] of codeRows(field, PAPER, 0, rows(example.outer).slice(0, 7)).entries()) {
    symbols.set(`H${i + 1}`, field.subtract(0n, field.multiply(divisor, sum)));
  }
  return range(0, 7).map((node) => [
    ...codeRows(field, PAPER, node, rows(example.outer)),
    ...(node < 2 ? [] : codeRows(field, PAPER, node, rows(example.inner))),
  ]);
}

describe.each(FIELD_NAMES)('in %s', (field) => {
  test.each([
    ['the storage', STORAGE, NONE, 2],
    ['the increment without server 1', INCREMENT, new Set([0]), 1],
  ])("%s is the paper's, entry by entry", (_, example, dropouts, secrecy) => {
    const message = randomElements(field, PAPER.stripeBytes, 7);
    const noise = randomElements(field, 48 * LANE_BYTES, 8);
    const cluster = new Cluster(PAPER, field, 1, { noise: seededBytes(8) });
    cluster.update(message, dropouts, secrecy);

    for (const position of [0, 9, elementsPerLane(field) - 1]) {
      const at = (bytes) => getElements(field, bytes, position);
      expect(cluster.shares.map(at)).toEqual(paperShares(field, example, at(message), at(noise)));
    }
    expect(sameBytes(cluster.read(new Set([2])), message)).toBe(true);
  });
});

test('a stripe is 36 symbols, and shares are 1/6 and 2/3 of it', () => {
  expect(PAPER).toMatchObject({ slack: 2, pieces: 3, stripeSymbols: 36, stripeBytes: 4608 });
  expect(range(0, 7).map((node) => shareColumns(PAPER, node))).toEqual([6, 6, 24, 24, 24, 24, 24]);
});

test('a read without server 3 takes three columns of two pieces, and costs 5/3', () => {
  const [outer, both] = [
    [[0, 6]],
    [
      [0, 9],
      [12, 3],
    ],
  ];
  expect(planRead(PAPER, new Set([2]))).toEqual({
    columns: [outer, outer, [], both, both, both, both],
    symbols: 60,
  });
});

test('an update without server 1 at secrecy 1 sends three columns of each piece, and costs 9/4', () => {
  const both = [
    [0, 9],
    [12, 3],
    [18, 3],
  ];
  expect(planUpdate(PAPER, new Set([0]), 1)).toEqual({
    columns: [[], [[0, 6]], both, both, both, both, both],
    symbols: 81,
  });
});
