import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { connect } from '@rdcds/client';
import { expect, onTestFinished } from 'vitest';
import { readJson } from '../harness/cluster.js';
import { eventually } from '../harness/eventually.js';
import { testWithCluster } from '../harness/fixtures.js';
import { Liars } from '../harness/liars.js';
import { alterShare, flipBit, forgeRecord, refuse, zeroShares } from '../harness/lies.js';
import { expectError, expectObject, fingerprint, SEGMENT, STRIPE } from '../harness/objects.js';
import { rdcds } from '../operations/wire.js';

const test = testWithCluster().extend<{ liars: Liars }>({
  liars: async ({ cluster }, use) => use(await Liars.open(cluster)),
});

const data = randomBytes(2 * SEGMENT);
const LANE = 128;

/** Takes away the marks that a test's reads have left. */
const mend = async (store) => expect((await store.repair()).failed).toEqual([]);

test('with honest nodes, each level moves the bytes of its plan', async ({ store }) => {
  await store.put('plain', data);
  await store.put('compact', data, { compact: true });
  await store.put('shallow', data, { secrecy: 1 });
  const stripes = data.length / STRIPE;
  const expected = { plain: [52, 72, 132], shallow: [42, 52, 72], compact: [36, 42, 52] };
  for (const [key, symbols] of Object.entries(expected)) {
    for (const verify of [0, 1, 2]) {
      const { cost, data: read } = await store.get(key, { verify });
      const bytes = (symbols[verify] * stripes + (key === 'compact' ? expected.plain[verify] : 0)) * LANE;
      expect([fingerprint(read), cost]).toEqual([
        fingerprint(data),
        { bytes, bytesByNode: expect.any(Object), optimalBytes: bytes, dropouts: [], slow: [], wrong: [] },
      ]);
    }
  }
});

test.for([false, true])(
  'any one node that alters its share is read around, named and marked (compact: %s)',
  async (compact, { cluster, store, liars }) => {
    const trusting = await cluster.connect({ ...liars.config, verify: 0 });
    await store.put('k', data, { compact });
    liars.tell({ 3: flipBit });
    expect(fingerprint((await trusting.get('k')).data)).not.toBe(fingerprint(data));

    const wary = await cluster.connect({ ...liars.config, verify: 1 });
    for (const node of cluster.nodes) {
      liars.tell({ [node]: flipBit });
      expect((await expectObject(wary, 'k', data)).cost.wrong).toEqual([node]);
      const { nodes } = await store.status();
      expect(nodes.filter(({ damaged }) => damaged).map((report) => report.node)).toEqual([node]);
      await mend(store);
    }
    await store.delete('k');
  },
);

test('a reader that is no admin names the node, and marks nothing', async ({ cluster, store, liars }) => {
  const path = join(cluster.root, 'reader.json');
  await rdcds('grant', 'reader', '--role', 'read', '--out', path, '--dir', cluster.dir);
  const reader = await cluster.connect({ ...liars.config, secret: readJson(path).secret, verify: 1 });
  await eventually(async () => expect((await reader.status()).maxVerify).toBe(2));
  await store.put('k', 'text');
  liars.tell({ 6: flipBit });
  expect((await expectObject(reader, 'k', 'text')).cost.wrong).toEqual([6]);
  expect((await store.status()).nodes[5].damaged).toBe(0);
});

test('a sum is verified too, even against symbols outside its field', async ({ cluster, store, liars }) => {
  await store.createVector('sum', { length: 3, limit: 100 });
  await store.add('sum', [1, 2, -3]);
  const wary = await cluster.connect(liars.config);
  for (const lie of [flipBit, alterShare((bytes) => bytes.fill(255))]) {
    liars.tell({ 4: lie });
    const { values, cost } = await wary.getVector('sum', { verify: 1 });
    expect([[...values], cost.wrong]).toEqual([[1, 2, -3], [4]]);
    await mend(store);
  }
});

test('a forged record, or a false refusal, from the node that is asked first changes nothing', async ({
  cluster,
  store,
  liars,
}) => {
  await store.put('k', 'text', { attributes: { a: 'b' } });
  const { leader } = await store.status();
  liars.tell({ [leader]: zeroShares });
  const trusting = await cluster.connect({ ...liars.config, verify: 0 });
  const caught = [];
  const wary = await connect({ ...liars.config, verify: 1 }, { onWrong: (wrong) => caught.push(wrong) });
  onTestFinished(() => wary.close());
  // A forgery that comes after the others have agreed goes unheard, so any one read may name nobody.
  let wrong = [];
  while (wrong.length === 0) ({ wrong } = (await expectObject(wary, 'k', 'text')).cost);
  expect([wrong, caught]).toEqual([
    [leader],
    [{ node: leader, url: liars.config.nodes[leader - 1].url, key: 'k' }],
  ]);
  // The sealing key's record is never taken from one node.
  expect((await trusting.stat('k')).attributes).toEqual({ a: 'b' });

  const refusals = ['FORBIDDEN', 'MALFORMED', 'GONE', 'DAMAGED', 'BUSY', 'NO_QUORUM', 'UNAUTHORIZED'].map(
    (code) => refuse(code),
  );
  for (const lie of [
    forgeRecord(() => null),
    forgeRecord((record) => ({ ...record, size: 1, version: 9e9 })),
    ...refusals,
  ]) {
    liars.tell({ [leader]: lie });
    await expectObject(wary, 'k', 'text');
    expect((await wary.stat('k')).size).toBe(4);
  }
  await expectError(wary.get('absent'), 'NOT_FOUND');
  liars.tell({ [leader]: forgeRecord((record) => ({ ...record, size: 1 })) });
  expect((await trusting.stat('k', { verify: 1 })).size).toBe(4);
  await expectError(connect(liars.config, { verify: 1 }), 'INVALID_ARGUMENT', 'fields of the config');
});

test('a fault that cannot be got past is CORRUPT, and a stream gives only what came before it', async ({
  cluster,
  store,
  liars,
}) => {
  await store.put('k', data);
  const wary = await cluster.connect(liars.config);
  const late = alterShare((bytes, { firstStripe }) => firstStripe > 0 && bytes.fill(7, bytes.length - 9));
  liars.tell({ 2: late, 5: late });
  await expectError(wary.get('k', { verify: 2 }), 'CORRUPT', 'Some node has served a wrong share of "k"');
  const { stream } = await wary.getStream('k', { verify: 2 });
  const chunks = [];
  await expectError(buffer(stream.on('data', (chunk) => chunks.push(chunk))), 'CORRUPT');
  expect(chunks.length).toBeLessThan(2);
  for (const chunk of chunks) expect(fingerprint(chunk)).toBe(fingerprint(data.subarray(0, SEGMENT)));
  expect((await store.status()).nodes.map(({ damaged }) => damaged)).toEqual([0, 0, 0, 0, 0, 0, 0]);
});

test('the level is never lowered: too few nodes for it are UNAVAILABLE', async ({
  cluster,
  links,
  store,
  liars,
}) => {
  await store.put('k', 'text');
  const wary = await links.connect({ verify: 1 });
  await links.cutOnly(3);
  expect([(await expectObject(wary, 'k', 'text')).cost.dropouts, (await wary.status()).maxVerify]).toEqual([
    [3],
    1,
  ]);
  await links.cutOnly(3, 4);
  await expectError(
    wary.get('k'),
    'UNAVAILABLE',
    /^Verifying "k" at level 1 needs 6 of 7 nodes, .* Or set verify to 0\.$/,
  );
  expect((await wary.get('k', { verify: 0 })).size).toBe(4);
  await expectError(
    wary.get('k', { verify: 3 }),
    'INVALID_ARGUMENT',
    'Verify 3 is more than this shape allows, which is 2.',
  );
  await expectError(
    connect({ ...links.config, verify: 3 }),
    'INVALID_ARGUMENT',
    'verify: is 3, but this shape allows at most 2',
  );

  liars.tell({ 1: refuse('FAILED'), 7: flipBit });
  const cornered = await cluster.connect({ ...liars.config, verify: 1 });
  await expectError(cornered.get('k'), 'CORRUPT', 'since node 1 (a false refusal) is out');
});

test('shares that are each wrong in another segment are not all marked, which would lose the object', async ({
  cluster,
  store,
  liars,
}) => {
  const long = randomBytes(3 * SEGMENT);
  await store.put('k', long);
  const at = (segment) =>
    alterShare((bytes, { firstStripe }) => firstStripe === 228 * segment && bytes.fill(7, 0, 9));
  liars.tell({ 3: at(0), 4: at(1), 5: at(2) });
  await (await cluster.connect(liars.config)).get('k', { verify: 1 }).catch(() => undefined);
  await eventually(async () =>
    expect((await store.status()).nodes.filter(({ damaged }) => damaged)).toHaveLength(1),
  );
  await expectObject(store, 'k', long);
  await mend(store);
});

test('under a config with verify, a write and a repair never store a lie', async ({
  cluster,
  store,
  liars,
}) => {
  const wary = await cluster.connect({ ...liars.config, verify: 1 });
  await store.put('k', 'some text');
  liars.tell({ 3: flipBit });
  expect((await wary.write('k', 0, 'SOME')).cost.wrong).toEqual([3]);
  await expectObject(store, 'k', 'SOME text');

  liars.tell({ 6: flipBit });
  expect(await wary.repair()).toMatchObject({
    repaired: 0,
    failed: [{ key: 'k', node: 3, message: expect.stringContaining('disagree') }],
  });
  liars.tell({ 6: refuse('DAMAGED') });
  expect((await wary.repair()).failed).toMatchObject([
    { message: expect.stringContaining('at level 1 needs 6 of 7 nodes') },
  ]);
  liars.tell({});
  expect(await wary.repair()).toMatchObject({ repaired: 1, failed: [] });
  expect((await store.get('k', { verify: 2 })).cost.wrong).toEqual([]);
});

test('a sum that is being added to all the time can still be verified', async ({ cluster, store }) => {
  await store.createVector('busy', { length: 1, limit: 1, maxContributions: 1e6 });
  let isDone = false;
  const adders = Array.from({ length: 16 }, async () => {
    while (!isDone) await store.add('busy', [1]);
  });
  const wary = await cluster.connect({ verify: 2 });
  const seen = new Set();
  try {
    while (seen.size < 20) {
      const { values, contributions, cost } = await wary.getVector('busy');
      expect([values[0], cost.wrong]).toEqual([contributions, []]);
      seen.add(contributions);
    }
  } finally {
    isDone = true;
    await Promise.all(adders);
  }
});
