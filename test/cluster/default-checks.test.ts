// What one lying node can do to clients that have named no option.
import { createHash, randomBytes } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { expect, onTestFinished } from 'vitest';
import { Sandbox } from '../cli/command.js';
import { eventually } from '../harness/eventually.js';
import { testWithCluster } from '../harness/fixtures.js';
import { GatewayProcess } from '../harness/gateway-process.js';
import { Liars } from '../harness/liars.js';
import {
  alterShare,
  flipBit,
  forgeVitals,
  hideFromListing,
  misplaceParts,
  refuse,
  refuseAtFirst,
} from '../harness/lies.js';
import { expectError, expectObject, fingerprint, keysOf, SEGMENT } from '../harness/objects.js';
import { S3Bucket } from '../harness/s3-client.js';

const test = testWithCluster().extend<{ liars: Liars }>({
  async liars({ cluster, store }, use) {
    await use(await Liars.open(cluster));
    // A liar that was caught has had its share marked.
    expect((await store.repair()).failed).toEqual([]);
  },
});

const sandbox = new Sandbox();
const data = randomBytes(SEGMENT + 5000);
const computed = { etag: createHash('md5').update(data).digest('hex') };
const OUT = refuse('FAILED');
/** A put at this secrecy gets no tags, so only spare nodes or its MD5 can check it. */
const UNTAGGED = { secrecy: 0 };

test('get, pull, cp, write and S3 read around an altered share', async ({ cluster, store, liars }) => {
  const keys = ['get', 'pull/file', 'cp', 'write', 's3'].map((name) => `lied/${name}`);
  await Promise.all(keys.map((key) => store.put(key, data, { computed })));
  writeFileSync(sandbox.path('lying.json'), JSON.stringify(liars.config), { mode: 0o600 });
  const run = (...args: string[]) => sandbox.json([...args, '--config', 'lying.json']);
  const gateway = await GatewayProcess.start(cluster, { config: liars.config });
  onTestFinished(() => gateway.stop());
  liars.tell({ 3: flipBit });

  expect(await run('get', 'lied/get', 'got')).toMatchObject({ verified: true, cost: { wrong: [3] } });
  await run('pull', 'lied/pull/', 'pulled');
  await run('cp', 'lied/cp', 'lied/copy');
  writeFileSync(sandbox.path('same'), data.subarray(0, 100));
  await run('write', 'lied/write', 'same', '--offset', '0');
  const results = [
    readFileSync(sandbox.path('got')),
    readFileSync(sandbox.path('pulled/file')),
    (await store.get('lied/copy')).data,
    (await store.get('lied/write')).data,
    await new S3Bucket(gateway.access, 'lied').get('s3'),
  ];
  expect(results.map(fingerprint)).toEqual(results.map(() => fingerprint(data)));
});

test('a read without tags goes unchecked only while two nodes are out, and says so', async ({
  links,
  linked,
  store,
}) => {
  await store.put('k', data, UNTAGGED);
  await store.createVector('sum', { length: 1, limit: 1 });
  const verdicts = async () => {
    const streamed = await linked.getStream('k');
    expect(streamed.verified).toBe(false);
    await buffer(streamed.stream);
    return [
      (await expectObject(linked, 'k', data)).verified,
      streamed.verified,
      (await linked.getVector('sum')).verified,
    ];
  };
  for (const [out, isVerified] of [
    [[], true],
    [[3], true],
    [[3, 4], false],
    [[4], true],
  ]) {
    await links.cutOnly(...out);
    expect(await verdicts(), `without nodes ${out}`).toEqual([isVerified, isVerified, isVerified]);
  }
  expect((await linked.get('k', { verify: 0 })).verified).toBe(false);

  await links.cutOnly(3, 4);
  writeFileSync(sandbox.path('linked.json'), JSON.stringify(links.config), { mode: 0o600 });
  expect((await sandbox.ok(['get', 'k', '--config', 'linked.json'])).stderr).toMatch(
    /^Not verified: [^\n]*\n$/,
  );
});

test('a node that is slow, or fails once, is waited for rather than the check given up', async ({
  cluster,
  store,
  liars,
}) => {
  await store.put('k', 'text');
  for (const [code, times] of [
    ['BUSY', 12],
    ['BEHIND', 1],
    ['GARBLED', 1],
  ]) {
    const client = await cluster.connect(liars.config);
    liars.tell({ 1: refuse('DAMAGED', ['read', 'peek']), 4: refuseAtFirst(code, times) });
    expect((await expectObject(client, 'k', 'text')).verified, code).toBe(true);
  }
});

test('a read that has met a lie fails rather than go on unchecked', async ({ cluster, store, liars }) => {
  const long = randomBytes(12 * SEGMENT);
  await store.put('k', long, UNTAGGED);
  const client = await cluster.connect(liars.config);
  liars.tell({ 1: refuse('DAMAGED', ['read', 'peek']), 3: flipBit });
  await expectError(client.get('k'), 'CORRUPT', 'Some node has served a wrong share');

  // The second liar is not caught in the first segment, and would be among the five that are left for the last.
  const isLast = ({ firstStripe }) => firstStripe === 11 * 228;
  liars.tell({
    3: alterShare((bytes, { firstStripe }) => firstStripe === 0 && bytes.fill(7, 0, 9)),
    4: (route, call, answer) => (route === 'read' && isLast(call) ? OUT(route, call, answer) : undefined),
    5: alterShare((bytes, call) => isLast(call) && bytes.fill(7, 0, 9)),
  });
  const { stream } = await (await cluster.connect(liars.config)).getStream('k');
  await expectError(buffer(stream), 'UNAVAILABLE', /^Verifying "k" at level 1 needs 6 of 7 nodes/);
  liars.tell({});
  await store.delete('k');
});

test('an unchecked whole read is compared with the MD5 of its object', async ({ cluster, store, liars }) => {
  await store.put('k', data, { ...UNTAGGED, computed });
  const down = refuse('FAILED', ['read', 'peek']);
  liars.tell({ 1: down, 2: down });
  expect((await expectObject(await cluster.connect(liars.config), 'k', data)).verified).toBe(false);

  const inObject = (route, call, answer) => (call?.key === 'k' ? flipBit(route, call, answer) : undefined);
  for (const [lie, message] of [
    [inObject, 'do not match its MD5'],
    [flipBit, 'wrong share of the sealing key'],
  ]) {
    liars.tell({ 1: down, 2: down, 3: lie });
    const client = await cluster.connect(liars.config);
    await expectError(client.get('k'), 'CORRUPT', message);
    let bytes = 0;
    const { stream } = await client.getStream('k');
    await expectError(
      buffer(
        stream.on('data', (chunk) => {
          bytes += chunk.length;
        }),
      ),
      'CORRUPT',
      message,
    );
    expect(bytes).toBeLessThan(data.length);
  }
});

test('a stream that loses its spare node midway is compared with its MD5 too', async ({
  cluster,
  store,
  liars,
}) => {
  await store.put('k', data, { ...UNTAGGED, computed });
  const inLast = (lie) => (route, call, answer) =>
    call?.firstStripe > 0 ? lie(route, call, answer) : undefined;
  liars.tell({ 1: refuse('FAILED', ['read', 'peek']), 2: inLast(OUT), 3: inLast(flipBit) });
  const { stream } = await (await cluster.connect(liars.config)).getStream('k');
  await expectError(buffer(stream), 'CORRUPT', 'do not match its MD5');
});

test('a node that falsely claims to have let go of a version counts as out', async ({
  cluster,
  store,
  liars,
}) => {
  await store.put('k', 'text');
  liars.tell({ 1: refuse('FAILED', ['read', 'peek']), 3: refuse('GONE', ['read', 'peek']) });
  expect((await expectObject(await cluster.connect(liars.config), 'k', 'text')).cost.dropouts).toEqual([
    1, 3,
  ]);
});

test('one node can neither hide keys from a listing nor misplace the parts of an object', async ({
  cluster,
  store,
  liars,
}) => {
  const { uploadId } = await store.createUpload('told/parts');
  const parts = [];
  for (const number of [1, 2])
    parts.push({ number, ...(await store.putPart('told/parts', uploadId, number, `part ${number}`)) });
  await store.completeUpload('told/parts', uploadId, parts);
  const gateway = await GatewayProcess.start(cluster, { config: liars.config });
  onTestFinished(() => gateway.stop());
  const bucket = new S3Bucket(gateway.access, 'told');
  const client = await cluster.connect(liars.config);

  for (const node of cluster.nodes) {
    liars.tell({ [node]: misplaceParts });
    const { Body } = await bucket.client.getObject({ ...bucket.at('parts'), PartNumber: 2 });
    expect(await Body.transformToString()).toBe('part 2');
    liars.tell({ [node]: hideFromListing(() => true) });
    expect(await keysOf(client, { prefix: 'told/' })).toEqual(['told/parts']);
  }
});

test('a listing is agreed on while its keys change all the time', async ({ cluster, store }) => {
  let isDone = false;
  const writers = Array.from({ length: 16 }, async (_, writer) => {
    for (let turn = 0; !isDone; turn++) await store.put(`busy/${writer}-${turn % 20}`, '');
  });
  try {
    const client = await cluster.connect();
    await eventually(async () => expect(await keysOf(store, { prefix: 'busy/' })).toHaveLength(320));
    for (let count = 0; count < 10; count++)
      expect(await keysOf(client, { prefix: 'busy/' })).toHaveLength(320);
  } finally {
    isDone = true;
    await Promise.all(writers);
  }
});

test('no one node moves the clock of a client, or ends its uploads', async ({ cluster, liars }) => {
  const lies = [
    forgeVitals({ epoch: 1e6, applied: 1e9 }),
    forgeVitals({ epoch: 0, applied: 1e9 }),
    refuse('GONE', ['stage']),
    refuse('FORBIDDEN', ['stage']),
  ];
  for (const [index, lie] of lies.entries()) {
    liars.tell({ 5: lie });
    const client = await cluster.connect(liars.config);
    await client.put('k', `put ${index}`);
    await expectObject(client, 'k', `put ${index}`);
  }
});
