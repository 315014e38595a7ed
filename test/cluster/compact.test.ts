import { randomBytes } from 'node:crypto';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { Codec, createShape } from '@rdcds/coding';
import { expect } from 'vitest';
import { eventually } from '../harness/eventually.js';
import { testWithCluster } from '../harness/fixtures.js';
import {
  collect,
  expectError,
  expectObject,
  fingerprint,
  interrupted,
  SEGMENT,
  STRIPE,
  xor,
} from '../harness/objects.js';
import { leakOf } from '../harness/rank.js';
import { Wire } from '../operations/wire.js';

const test = testWithCluster({ epochMs: 100 });

const LANE = 128;
/** The stripe of a key, and one of tags. */
const KEY = 2 * 132;
const compact = { compact: true };

/** In symbols, over all nodes: a masked stripe takes 52, and one under full noise 132. */
async function expectSpace(store, symbols: number) {
  await eventually(async () => {
    const { nodes } = await store.status();
    expect(nodes.reduce((sum, { usedBytes }) => sum + usedBytes, 0) / LANE).toBe(symbols);
  });
}

test('a compact object stays small through small changes, a refresh and the repair of a lost disk', async ({
  cluster,
  store,
  links,
  linked,
}) => {
  let data = randomBytes(3 * SEGMENT);
  const stripes = data.length / STRIPE;
  expect(await store.put('k', data, compact)).toMatchObject({
    secrecy: 2,
    cost: { bytes: (52 * stripes + KEY) * LANE },
  });
  expect(await store.stat('k')).toMatchObject({ compact: true, secrecy: 2, size: data.length });
  await expectSpace(store, 52 * stripes + KEY);

  // At both ends of one segment, and then a weak one in the next.
  for (const offset of [5, SEGMENT - 9]) {
    await store.write('k', offset, 'new');
    data.write('new', offset);
  }
  await expectSpace(store, 52 * stripes + KEY + 2 * 80);
  await links.cutOnly(4);
  await linked.update('k', Uint8Array.of(255), { offset: 2 * SEGMENT + STRIPE });
  data = xor(data, Uint8Array.of(255), 2 * SEGMENT + STRIPE);
  await links.mend();
  expect((await store.stat('k')).secrecy).toBe(1);

  expect(await store.refresh()).toMatchObject({ refreshed: 1, failed: [] });
  expect(await store.stat('k')).toMatchObject({ compact: true, secrecy: 2 });
  await expectSpace(store, 52 * stripes + KEY + 3 * 80);
  await cluster.wipe(5);
  await cluster.heal();
  expect(await store.repair()).toMatchObject({ repaired: 1, failed: [] });
  await expectSpace(store, 52 * stripes + KEY + 3 * 80);
  expect(await store.scrub()).toMatchObject({ checked: 1, damaged: [], inconsistent: [] });

  // Only the segments that were changed are read at full depth.
  expect((await expectObject(store, 'k', data, { verify: 0 })).cost.bytes).toBe(
    (228 * (52 + 36 + 52) + 52) * LANE,
  );
  await links.cutOnly(3, 4);
  await expectObject(linked, 'k', data);
});

test('read as it was put, it moves one byte per byte and its key, whichever two nodes are down', async ({
  store,
  links,
  linked,
}) => {
  const data = randomBytes(SEGMENT);
  await store.put('k', data, compact);
  for (const [down, keySymbols] of [
    [[], 52],
    [[1, 2], 60],
    [[1, 3], 66],
    [[6, 7], 84],
  ]) {
    await links.cutOnly(...down);
    expect((await expectObject(linked, 'k', data, { verify: 0 })).cost.bytes).toBe(
      data.length + keySymbols * LANE,
    );
  }
});

test('every operation works across the end of the mask', async ({ cluster }) => {
  const store = await cluster.connect(compact);
  let data = randomBytes(2 * STRIPE + 7);
  await store.put('a', Readable.from([data.subarray(0, 10), data.subarray(10)]), { attributes: { a: 'b' } });
  await store.append('a', 'appended');
  await store.write('a', data.length - 3, 'across');
  data = Buffer.concat([data.subarray(0, -3), Buffer.from('acrossended')]);
  await store.update('a', data.subarray(100, 200), { offset: 17 });
  data = xor(data, data.subarray(100, 200), 17);
  await store.rename('a', 'b');
  await store.setAttributes('b', { c: 'd' });
  expect(await collect(store.list({ prefix: 'b' }))).toMatchObject([
    { key: 'b', compact: true, attributes: { c: 'd' } },
  ]);
  for (const offset of [0, 1, 15, 16, 17, STRIPE, data.length - 12, data.length - 4]) {
    const { stream } = await store.getStream('b', { offset, length: STRIPE, verify: 1 });
    expect(fingerprint(await buffer(stream))).toBe(fingerprint(data.subarray(offset, offset + STRIPE)));
  }
  await store.put('b', data, { compact: false });
  expect((await store.stat('b')).compact).toBe(false);
});

test('an object too small to gain is stored plainly, from a buffer or a stream', async ({ store }) => {
  for (const [size, isCompact] of [
    [0, false],
    [STRIPE, false],
    [STRIPE + 1, true],
  ]) {
    const data = randomBytes(size);
    for (const source of [data, interrupted(data, () => undefined)]) {
      await store.put('k', source, compact);
      expect((await store.stat('k')).compact).toBe(isCompact);
      await expectObject(store, 'k', data);
    }
  }
});

test('its key needs the nodes that any put does, and comes last, so a node that was out only midway costs it no secrecy', async ({
  links,
  linked,
}) => {
  const data = randomBytes(20 * SEGMENT);
  async function* withOutage() {
    await links.cutOnly(3);
    yield data.subarray(0, 14 * SEGMENT);
    await links.mend();
    yield data.subarray(14 * SEGMENT);
  }
  expect(await linked.put('k', withOutage(), compact)).toMatchObject({ secrecy: 2, cost: { dropouts: [3] } });
  await links.cutOnly(5, 6);
  await expectObject(linked, 'k', data);
  await expectError(linked.put('k', data, compact), 'UNAVAILABLE', 'Secrecy 1 needs 6 of 7 nodes');
  await links.cutOnly(5);
  await expectError(
    linked.put('k', data, { ...compact, secrecy: 2 }),
    'UNAVAILABLE',
    'Secrecy 2 needs 7 of 7',
  );
});

test('an object of compact and plain parts is changed, refreshed and repaired across its joints', async ({
  cluster,
  store,
}) => {
  for (const { key } of await collect(store.list())) await store.delete(key);
  const { uploadId } = await store.createUpload('k', { attributes: { a: 'b' } });
  await store.putPart('k', uploadId, 1, randomBytes(SEGMENT), compact);
  const sizes = [4 * STRIPE, 3 * STRIPE, 10, SEGMENT + STRIPE];
  const pieces = sizes.map((size) => randomBytes(size));
  const parts = [];
  for (const [index, bytes] of [...pieces.entries()].reverse()) {
    const { version } = await store.putPart('k', uploadId, index + 1, bytes, {
      compact: index !== 1,
      secrecy: 1,
    });
    parts.unshift({ number: index + 1, version });
  }
  await store.completeUpload('k', uploadId, parts);
  expect(await store.stat('k')).toMatchObject({ compact: true, secrecy: 1 });
  const data = Buffer.concat([...pieces, Buffer.from('end')]);
  await store.append('k', 'end');
  await store.write('k', sizes[0] - 2, 'joint', { secrecy: 0 });
  data.write('joint', sizes[0] - 2);
  await expectObject(store, 'k', data);

  expect((await store.refresh()).refreshed).toBe(1);
  await cluster.wipe(7);
  await cluster.heal();
  expect(await store.repair()).toMatchObject({ repaired: 2, failed: [] });
  // The sealing key, two parts' keys, the larger one's tags, four plain stripes, what was appended, and the one masked stripe written.
  await expectSpace(store, (1 + 2 + 1 + 4 + 1 + 1) * 132 + (3 + 229) * 52);
  expect(fingerprint((await store.get('k', { verify: 2 })).data)).toBe(fingerprint(data));
});

test("no two nodes' shares of a stored key stripe tell anything of it, by rank, and any three do", async ({
  cluster,
  store,
}) => {
  await store.put('k', Buffer.alloc(2 * STRIPE), compact);
  const wire = new Wire(cluster);
  const shares = [];
  for (const node of cluster.nodes) {
    const call = await wire.readCall(node, 'k', [[0, node <= 2 ? 6 : 24]]);
    shares.push((await wire.call(node, 'read', call)).payload);
  }
  const codec = new Codec(createShape(wire.config.shape), 'gf256');
  const stripe = codec.decode(shares, new Set(), 1, undefined, { verify: 2 });
  const leak = (nodes) => leakOf([{ seen: nodes.map((node) => shares[node]), secret: [stripe] }]);
  expect(leakOf([{ seen: [stripe], secret: [stripe] }])).toBe(36);
  const pairs = cluster.nodes.flatMap((second) =>
    cluster.nodes.slice(0, second - 1).map((first) => [first - 1, second - 1]),
  );
  expect(pairs.map(leak)).toEqual(Array(21).fill(0));
  for (const nodes of [
    [0, 1, 2],
    [2, 3, 4],
  ])
    expect(leak(nodes)).toBeGreaterThan(0);
});

test('the same bytes are masked anew for each put, so no node sees them or their repetition', async ({
  cluster,
  store,
}) => {
  const wire = new Wire(cluster);
  const seen = new Set();
  for (const key of ['a', 'a', 'b']) {
    await store.put(key, Buffer.alloc(SEGMENT + STRIPE), compact);
    for (const firstStripe of [228, 229, 456]) {
      const { payload } = await wire.call(1, 'read', { ...(await wire.readCall(1, key)), firstStripe });
      seen.add(fingerprint(payload));
    }
  }
  expect(seen.size).toBe(9);
});
