import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { range } from '../src/scheme/nodes.js';
import {
  addBytes,
  addChunk,
  copyChunk,
  countColumns,
  LANE_BYTES,
  subtractColumns,
  unionColumns,
} from '../src/shares.js';
import { FIELD_NAMES, randomElements, sameBytes } from './cluster.js';

const RUNS = { seed: 2026, numRuns: 200 };
const columnLists = fc.subarray(range(0, 12));

function runsOf(list) {
  const starts = list.filter((column) => !list.includes(column - 1));
  const ends = list.filter((column) => !list.includes(column + 1));
  return starts.map((start, i) => [start, ends[i] - start + 1]);
}

function chunkOf(field, { list, firstStripe, stripes, offset }, seed) {
  const bytes = new Uint8Array(offset + list.length * stripes * LANE_BYTES).subarray(offset);
  bytes.set(randomElements(field, bytes.length, seed));
  const lane = (column, stripe) => {
    if (!list.includes(column) || stripe < firstStripe || stripe >= firstStripe + stripes) return undefined;
    const at = (list.indexOf(column) * stripes + stripe - firstStripe) * LANE_BYTES;
    return bytes.subarray(at, at + LANE_BYTES);
  };
  return { firstStripe, stripes, columns: runsOf(list), bytes, lane };
}

test('runs of columns count, join and subtract as sets do', () => {
  const property = fc.property(columnLists, columnLists, (a, b) => {
    expect(countColumns(runsOf(a))).toBe(a.length);
    expect(unionColumns(runsOf(a), runsOf(b))).toEqual(
      runsOf(range(0, 12).filter((c) => a.includes(c) || b.includes(c))),
    );
    expect(subtractColumns(runsOf(a), runsOf(b))).toEqual(runsOf(a.filter((column) => !b.includes(column))));
  });
  fc.assert(property, RUNS);
});

test.each([
  ...FIELD_NAMES.map((field) => [
    `adding in ${field}`,
    field,
    (a, b) => addChunk(field, a, b),
    (a, b) => addBytes(field, a, b),
  ]),
  ['copying', 'gf256', copyChunk, (a, b) => a.set(b)],
])('%s changes just the lanes that both chunks have', (_, field, onChunks, onLanes) => {
  const layouts = fc.record({
    list: columnLists,
    firstStripe: fc.constantFrom(0, 0, 2, 11),
    stripes: fc.constantFrom(0, 1, 3, 12, 12),
    offset: fc.nat(7),
  });
  const property = fc.property(layouts, layouts, (into, from) => {
    const [target, expected, source] = [
      chunkOf(field, into, 1),
      chunkOf(field, into, 1),
      chunkOf(field, from, 2),
    ];
    for (const column of into.list) {
      for (const stripe of range(into.firstStripe, into.stripes)) {
        const lane = source.lane(column, stripe);
        if (lane) onLanes(expected.lane(column, stripe), lane);
      }
    }
    onChunks(target, source);
    return sameBytes(target.bytes, expected.bytes);
  });
  fc.assert(property, RUNS);
});

test('a chunk that is not what it says is refused, and nothing changes', () => {
  const target = { firstStripe: 0, stripes: 1, columns: [[0, 2]], bytes: new Uint8Array(256) };
  const add = (fault) => () =>
    addChunk('gf256', target, { ...target, bytes: new Uint8Array(256).fill(1), ...fault });
  expect(add({ stripes: 2 })).toThrow('a chunk must be 512 bytes long, got 256');
  expect(add({ firstStripe: -1 })).toThrow("a chunk's first stripe must be a whole number");
  expect(
    add({
      columns: [
        [1, 1],
        [0, 1],
      ],
    }),
  ).toThrow('columns must ascend');
  expect(() => addBytes('gf256', target.bytes, new Uint8Array(3))).toThrow('must be 256 bytes long, got 3');
  expect(() => addBytes('p61', new Uint8Array(4), new Uint8Array(4))).toThrow('whole 8-byte elements');
  expect(target.bytes).toEqual(new Uint8Array(256));
});

test('the entry for nodes brings in neither the encoder nor the decoder', async () => {
  const codingFiles = async (entry) => {
    const entryPoints = [fileURLToPath(new URL(entry, import.meta.url))];
    const { metafile } = await build({
      entryPoints,
      bundle: true,
      write: false,
      metafile: true,
      platform: 'node',
    });
    return Object.keys(metafile.inputs).filter((file) => /program\/|cauchy|codec/.test(file));
  };
  expect(await codingFiles('../src/shares.ts')).toEqual([]);
  expect(await codingFiles('../src/index.ts')).not.toEqual([]);
});
