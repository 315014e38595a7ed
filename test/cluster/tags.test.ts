// Default reads of large objects, which are checked by their tags, beside nodes that lie.
import { randomBytes } from 'node:crypto';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { addChunk, Codec, createShape, planUpdate } from '@rdcds/coding';
import { describe, expect } from 'vitest';
import { readJson } from '../harness/cluster.js';
import { testWithCluster } from '../harness/fixtures.js';
import { Liars } from '../harness/liars.js';
import { alterShare, forgeRecord, type Lie, refuse } from '../harness/lies.js';
import { expectError, expectObject, fingerprint, SEGMENT, STRIPE, xor } from '../harness/objects.js';

const test = testWithCluster().extend<{ liars: Liars }>({
  liars: async ({ cluster }, use) => use(await Liars.open(cluster)),
});

const SEGMENT_STRIPES = SEGMENT / STRIPE;
const data = randomBytes(3 * SEGMENT + 1000);
const OUT = refuse('FAILED', ['read', 'peek']);

/** The key is in stripe 0, the tags in stripe 1, and the data from the second segment on. */
const flipAt = (stripe: number): Lie =>
  alterShare((bytes, { firstStripe }) => {
    if (firstStripe === stripe) bytes[0] ^= 1;
  });

/** Answers each read with what the node truly has at the place that `redirect` names, once it has been asked for that. */
function replay(redirect: (call) => object): Lie {
  const seen = new Map<string, Buffer>();
  const nameOf = ({ created, shareVersion, firstStripe }) => `${created} ${shareVersion} ${firstStripe}`;
  return alterShare((bytes, call) => {
    if (!seen.has(nameOf(call))) seen.set(nameOf(call), Buffer.from(bytes));
    seen.get(nameOf({ ...call, ...redirect(call) }))?.copy(bytes);
  });
}

describe.for([
  ['plain', false],
  ['compact', true],
])('a %s object', ([, compact]) => {
  test('of 16 MiB is read by default for at most 1.02 times the bound', async ({ store, links, linked }) => {
    const large = randomBytes(16 << 20);
    await store.put('large', Readable.from([large]), { compact });
    const { verified, cost } = await expectObject(linked, 'large', large);
    expect([verified, cost.bytes]).toEqual([true, cost.optimalBytes]);
    expect(links.total('received') / (large.length * (compact ? 1 : 52 / 36))).toBeLessThan(1.02);
  });

  test.for([
    ['data', 2 * SEGMENT_STRIPES],
    ['key', 0],
    ['tags', 1],
  ])(
    'is read around an altered share of its %s, and fails if two nodes are out too',
    async ([, stripe], { cluster, store, liars }) => {
      await store.put('k', data, { compact });
      liars.tell({ 1: OUT, 2: OUT });
      expect((await expectObject(await cluster.connect(liars.config), 'k', data)).verified).toBe(true);
      liars.tell({ 1: OUT, 2: OUT, 3: flipAt(stripe) });
      await expectError((await cluster.connect(liars.config)).get('k'), 'CORRUPT', 'a wrong share');
      liars.tell({ 3: flipAt(stripe) });
      const read = await expectObject(await cluster.connect(liars.config), 'k', data);
      expect(read).toMatchObject({ verified: true, cost: { wrong: [3] } });
    },
  );

  test('is never wrong when two nodes lie together, in a way that spare nodes cannot show', async ({
    cluster,
    store,
    liars,
  }) => {
    await store.put('k', data, { compact });
    const shape = createShape(readJson(cluster.clientConfig).shape);
    const forgetTags = forgeRecord(({ tagged: _, tagSecrecy: __, ...record }) => record);
    const codec = new Codec(shape, 'gf256');
    // A true change that nodes 1 and 2 would not notice, of which the liars add their parts.
    const unchanged = new Set([0, 1]);
    const [coded, { columns }] = [
      codec.encode(randomBytes(STRIPE), unchanged, 0),
      planUpdate(shape, unchanged, 0),
    ];
    const shift = (node: number, firstStripe: number): Lie =>
      alterShare((bytes, call) => {
        const change = { firstStripe, stripes: 1, columns: columns[node - 1], bytes: coded[node - 1] };
        addChunk('gf256', { ...call, bytes }, change);
      });
    for (const stripe of [0, 1, SEGMENT_STRIPES]) {
      const lieOf =
        (node: number): Lie =>
        (route, call, answer) =>
          forgetTags(route, call, answer) ?? shift(node, stripe)(route, call, answer);
      liars.tell({ 3: lieOf(3), 4: lieOf(4) });
      await expectError((await cluster.connect(liars.config)).get('k'), 'CORRUPT', 'a wrong share');
    }
  });

  test('fails if every node swaps two of its segments, or replays those of the object that it replaced', async ({
    cluster,
    store,
    liars,
  }) => {
    const client = await cluster.connect(liars.config);
    const everyNode = (lieOf: () => Lie) => Object.fromEntries(cluster.nodes.map((node) => [node, lieOf()]));
    const whole = data.subarray(0, 2 * SEGMENT);
    let redirect = (_call) => ({});
    liars.tell(everyNode(() => replay((call) => redirect(call))));
    const { version: old } = await store.put('k', whole, { compact });
    // All seven then agree with each other, so only the tags can tell. Level 1 fetches the columns of any later plan.
    await expectObject(client, 'k', whole, { verify: 1 });

    redirect = ({ firstStripe }) =>
      firstStripe < SEGMENT_STRIPES ? {} : { firstStripe: 3 * SEGMENT_STRIPES - firstStripe };
    expect(fingerprint((await client.get('k', { verify: 1 })).data)).not.toBe(fingerprint(whole));
    await expectError(client.get('k'), 'CORRUPT', 'a wrong share');

    await store.put('k', randomBytes(whole.length), { compact });
    redirect = ({ firstStripe }) =>
      firstStripe < SEGMENT_STRIPES ? {} : { created: old, shareVersion: old };
    await expectError(client.get('k'), 'CORRUPT', 'a wrong share');
  });

  test('keeps its tags through a rename, a refresh and a repair, but for the segments that are changed', async ({
    cluster,
    store,
    links,
    linked,
  }) => {
    await store.put('before', data, { compact, secrecy: 1 });
    await store.rename('before', 'k');
    await store.refresh({ prefix: 'k' });
    await cluster.wipe(5);
    await cluster.heal();
    await expect
      .poll(async () => (await store.status()).nodes[4].recovering, { timeout: 30_000 })
      .toBe(false);
    expect((await store.repair()).failed).toEqual([]);
    const increment = randomBytes(100);
    await store.update('k', increment, { offset: SEGMENT + 5 });
    await store.append('k', 'more');
    const changed = Buffer.concat([xor(data, increment, SEGMENT + 5), Buffer.from('more')]);
    expect((await expectObject(store, 'k', changed)).verified).toBe(true);

    await links.cutOnly(3, 4);
    const areVerified = [];
    for (let offset = 0; offset < changed.length; offset += SEGMENT) {
      const expected = changed.subarray(offset, offset + SEGMENT);
      areVerified.push((await expectObject(linked, 'k', expected, { offset, length: SEGMENT })).verified);
    }
    expect(areVerified).toEqual([true, false, true, false]);
  });
});

test('each large part has tags of its own, and a stream gives no byte of a segment that fails', async ({
  cluster,
  store,
  liars,
}) => {
  const { uploadId } = await store.createUpload('parts');
  const bodies = [data.subarray(0, SEGMENT + 7), data.subarray(SEGMENT + 7)];
  const parts = [];
  for (const number of [1, 2]) {
    const { version } = await store.putPart('parts', uploadId, number, bodies[number - 1], {
      compact: number === 2,
    });
    parts.push({ number, version });
  }
  await store.completeUpload('parts', uploadId, parts);
  liars.tell({ 1: OUT, 2: OUT });
  const honest = await (await cluster.connect(liars.config)).getStream('parts');
  expect([fingerprint(await buffer(honest.stream)), honest.verified]).toEqual([fingerprint(data), true]);

  liars.tell({ 1: OUT, 2: OUT, 5: flipAt(4 * SEGMENT_STRIPES) });
  const chunks = [];
  const read = async () => {
    for await (const chunk of (await (await cluster.connect(liars.config)).getStream('parts')).stream)
      chunks.push(chunk);
  };
  await expectError(read(), 'CORRUPT', 'a wrong share');
  const given = Buffer.concat(chunks);
  expect(given.length).toBeLessThanOrEqual(bodies[0].length);
  expect(fingerprint(given)).toBe(fingerprint(data.subarray(0, given.length)));
});

test('tags whose key was once sent at secrecy 0 are not trusted, even after a refresh', async ({
  store,
  links,
}) => {
  const linked = await links.connect({ minSecrecy: 0 });
  await links.cutOnly(6, 7);
  expect((await linked.put('weak', data)).secrecy).toBe(0);
  expect((await store.refresh({ prefix: 'weak' })).refreshed).toBe(1);
  expect((await expectObject(linked, 'weak', data)).verified).toBe(false);
});

test('a share that is garbled on the way is fetched again, and nobody is blamed', async ({
  store,
  links,
  linked,
}) => {
  await store.put('garbled', data);
  let left = 1;
  links.to(4).tap = ({ direction, bytes }) => {
    if (direction === 'received' && links.to(4).received > 100_000 && bytes.length > 10_000 && left-- > 0)
      bytes[5000] ^= 1;
  };
  const { verified, cost } = await expectObject(linked, 'garbled', data);
  expect([left <= 0, verified, cost.wrong]).toEqual([true, true, []]);
});
