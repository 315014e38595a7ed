import { randomBytes } from 'node:crypto';
import { buffer } from 'node:stream/consumers';
import { expect } from 'vitest';
import { eventually } from '../harness/eventually.js';
import { testWithCluster } from '../harness/fixtures.js';
import {
  expectError,
  expectObject,
  fingerprint,
  interrupted,
  SEGMENT,
  STRIPE,
  xor,
} from '../harness/objects.js';

const test = testWithCluster();
const clientsOf = (cluster, count) => Promise.all(Array.from({ length: count }, () => cluster.connect()));

test('appends of several clients land whole, in the order of their versions', async ({ cluster, store }) => {
  const appended = await Promise.all(
    (await clientsOf(cluster, 3)).flatMap((client) =>
      [100, STRIPE + 1, 3 * STRIPE, 7].map(async (length) => {
        const data = randomBytes(length);
        return { data, ...(await client.append('log', data)) };
      }),
    ),
  );
  appended.sort((a, b) => a.version - b.version);
  await expectObject(store, 'log', Buffer.concat(appended.map(({ data }) => data)));
});

test('writes of several clients into one stripe all survive', async ({ cluster, store }) => {
  await store.put('slots', '............');
  await Promise.all(
    (await clientsOf(cluster, 3)).flatMap((client, index) =>
      [0, 3, 6, 9].map((offset) => client.write('slots', offset + index, 'abc'[index])),
    ),
  );
  await expectObject(store, 'slots', 'abcabcabcabc');
});

test('concurrent updates each count once, though their clients miss different nodes', async ({
  store,
  links,
  linked,
}) => {
  const first = randomBytes(2 * STRIPE);
  await store.put('sum', first);
  await links.cutOnly(4);
  const increments = Array.from({ length: 150 }, () => randomBytes(first.length));
  await Promise.all(
    increments.map((increment, index) => [store, linked][index % 2].update('sum', increment)),
  );
  await links.cutOnly(3, 5);
  await expectObject(
    linked,
    'sum',
    increments.reduce((sum, increment) => xor(sum, increment), first),
  );
});

test('of several clients that create one key, exactly one wins', async ({ cluster, store }) => {
  const results = await Promise.allSettled(
    (await clientsOf(cluster, 4)).map((client, index) => client.put('lock', `${index}`, { ifVersion: 0 })),
  );
  const outcomes = results.map((result) => result.reason?.code ?? 'won');
  expect(outcomes.toSorted()).toEqual(['CONFLICT', 'CONFLICT', 'CONFLICT', 'won']);
  await expectObject(store, 'lock', `${outcomes.indexOf('won')}`);
});

test('a reader of a key that is being overwritten always gets one whole version', async ({
  cluster,
  store,
}) => {
  const writer = await cluster.connect();
  const written = new Map();
  let acknowledged = 0;
  const overwrite = async (round) => {
    const data = randomBytes(SEGMENT + STRIPE);
    ({ version: acknowledged } = await (round % 2
      ? writer.write('busy', 0, data)
      : writer.put('busy', data)));
    written.set(acknowledged, fingerprint(data));
  };
  await overwrite(0);
  const seen = [];
  const versionsSeen = () => new Set(seen.map(({ version }) => version)).size;
  await Promise.all([
    (async () => {
      for (let round = 1; versionsSeen() < 10; round++) await overwrite(round);
    })(),
    (async () => {
      while (versionsSeen() < 10) {
        const floor = acknowledged;
        const { version, data } = await store.get('busy');
        seen.push({ version, floor, content: fingerprint(data) });
      }
    })(),
  ]);
  for (const { version, floor, content } of seen) {
    expect(content).toBe(written.get(version));
    expect(version).toBeGreaterThanOrEqual(floor);
  }
});

test('a slow stream keeps its version through an update, an overwrite and a delete', async ({
  cluster,
  store,
}) => {
  const data = randomBytes(8 * SEGMENT);
  const { version } = await store.put('long', data);
  const reading = await store.getStream('long');
  const other = await cluster.connect();
  await other.update('long', randomBytes(SEGMENT), { offset: 7 * SEGMENT });
  await other.put('long', 'replaced');
  await other.delete('long');

  // An object deleted later still is gone twice over, so the stream has outlived any grace period.
  for (let round = 0; round < 2; round++) {
    await other.put('marker', randomBytes(SEGMENT));
    const withMarker = cluster.fileBytes(7);
    await other.delete('marker');
    await eventually(() => expect(cluster.fileBytes(7)).toBeLessThan(withMarker));
  }
  expect(reading.version).toBe(version);
  expect(fingerprint(await buffer(reading.stream))).toBe(fingerprint(data));
});

test('a stream too long to hold gets CONFLICT if the object changes under it', async ({ cluster, store }) => {
  const other = await cluster.connect();
  await store.put('contended', 'start');
  const stream = interrupted(randomBytes(18 * SEGMENT), async () => {
    await eventually(() => expect(staged).toBe(true));
    await other.append('contended', ', other');
  });
  let staged = false;
  const onProgress = () => {
    staged = true;
  };
  await expectError(
    store.append('contended', stream, { secrecy: 0, onProgress }),
    'CONFLICT',
    'Nothing was written',
  );
  await expectObject(store, 'contended', 'start, other');
});
