// The sums of a consortium, on real nodes. `packages/server/test/vectors.test.ts` has the catalog's own rules.
import { cpSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import type { Store } from '@rdcds/client';
import { CONTRIBUTOR_ID, vectorOfAttempt } from '@rdcds/protocol';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { readJson, SMALL_SHAPE, TestCluster } from '../harness/cluster.js';
import { eventually } from '../harness/eventually.js';
import { Liars } from '../harness/liars.js';
import { collect, expectError } from '../harness/objects.js';
import { changeOf, rdcds, Wire } from '../operations/wire.js';

const NAMES = ['east', 'north', 'south'];
const PAIR = { length: 2, limit: 9, contributors: NAMES };

let cluster: TestCluster;
let store: Store;
let [east, north, south]: Store[] = [];

beforeAll(async () => {
  // The log is short, so that a node with an empty disk catches up by snapshot.
  cluster = await TestCluster.start({ flags: SMALL_SHAPE, nodeConfig: { logEntries: 8 } });
  store = await cluster.connect();
  for (const name of NAMES) await rdcds('grant', name, '--role', 'add', '--dir', cluster.dir);
  const secretOf = (name) => readJson(join(cluster.dir, 'clients', `${name}.json`)).secret;
  [east, north, south] = await Promise.all(NAMES.map((name) => cluster.connect({ secret: secretOf(name) })));
  await cluster.heal();
});
afterAll(() => cluster.stop());

const sumOf = async (key) => [...(await store.getVector(key)).values];

test('not even an admin can empty the shares of a sum, so as to leave the last contribution alone in it', async () => {
  const wire = new Wire(cluster);
  const { version: created } = await store.createVector('emptied', PAIR);
  const { version } = await north.add('emptied', [1, 2]);
  const condemn = () => wire.call(1, 'condemn', { key: 'emptied', created, discard: true });
  const install = async () => {
    const share = { key: 'emptied', created, version, shareVersion: version };
    return wire.call(1, 'install', { ...share, attempt: await wire.newAttempt(), segments: 0, runs: [] });
  };
  expect([(await condemn()).code, (await install()).code]).toEqual(['FORBIDDEN', 'FORBIDDEN']);
  await south.add('emptied', [3, 4]);
  await store.closeVector('emptied');
  expect([(await condemn()).code, (await install()).code]).toEqual(['OK', 'FORBIDDEN']);
  expect((await store.repair()).failed).toEqual([]);
  expect(await sumOf('emptied')).toEqual([4, 6]);
});

test('a writer who learns the id of a staged contribution can commit or install it as nothing else', async () => {
  const [wire, liars] = [new Wire(cluster), await Liars.open(cluster)];
  const { version: created } = await store.createVector('stolen', PAIR);
  const staged = [];
  liars.tell({ 1: (route, call) => void (route === 'stage' && staged.push(call)) });
  const secret = readJson(join(cluster.dir, 'clients', 'north.json')).secret;
  await (await cluster.connect({ ...liars.config, secret })).add('stolen', [1, 2]);
  expect(vectorOfAttempt(staged[0].attempt)).toBe(created);

  const attempt = `${await wire.newAttempt()}_for_${created}`;
  const { vector, size } = await wire.record('stolen');
  const operation = { kind: 'create', size, format: { ...vector, minContributions: 0 } };
  const runs = [{ segment: 0, count: 1, round: 0, participants: [0, 1, 2] }];
  const { value } = await wire.call(1, 'submit', changeOf('copy', attempt, operation, runs));
  expect(value.rejection.message).toBe('A contribution can be committed only to its own vector.');
  const install = { key: 'stolen', created, version: created, shareVersion: created, attempt, segments: 1 };
  expect((await wire.call(1, 'install', install)).message).toBe('a contribution is no share');
  await store.delete('stolen');
});

test('a true repeat succeeds under any id, even once the sum is closed, and other values never do', async () => {
  await store.createVector('once', PAIR);
  const first = await south.add('once', [1, 2]);
  await Promise.all([1, 2, 3].map(() => north.add('once', [3, 4], { id: 'mine' })));
  await expectError(store.add('once', [0, 0]), 'FORBIDDEN', 'is not one');
  await expectError(store.getVector('once'), 'FORBIDDEN', 'only once it is closed');
  const people = { named: NAMES, contributors: ['north', 'south'], missing: ['east'] };
  expect(await east.stat('once')).toMatchObject({ ...people, minContributions: 2, maxContributions: 3 });
  for (let round = 0; round < 2; round++) {
    for (const id of [undefined, 'mine'])
      expect(await south.add('once', [1, 2], { id })).toMatchObject({
        repeated: true,
        version: first.version,
        cost: { bytes: 0 },
      });
    await expectError(south.add('once', [1, 3]), 'CONFLICT', 'each contributor adds once');
    await store.closeVector('once');
  }
  await store.rename('once', 'renamed');
  expect(await store.stat('renamed')).toMatchObject(people);
  expect(await sumOf('renamed')).toEqual([4, 6]);

  await store.createVector('once', PAIR);
  expect((await south.add('once', [5, 5])).repeated).toBe(false);
});

test("of a contributor's different values at the same moment, one counts", async () => {
  await store.createVector('race', { ...PAIR, minContributions: 0 });
  const tries = await Promise.allSettled([1, 2, 3, 4].map((value) => east.add('race', [value, value])));
  const winner = tries.findIndex(({ status }) => status === 'fulfilled') + 1;
  expect(tries.filter(({ reason }) => reason?.code === 'CONFLICT')).toHaveLength(3);
  expect(await sumOf('race')).toEqual([winner, winner]);
});

test("no credential can take the id of another's contribution", async () => {
  await store.createVector('taken', PAIR);
  await store.setAttributes('taken', { a: 'b' }, { id: `${CONTRIBUTOR_ID}north` });
  expect((await north.add('taken', [1, 1])).repeated).toBe(false);
});

test('a vector that names nobody still lists who has added, but not in a listing', async () => {
  await store.createVector('anybody', { length: 1, limit: 9 });
  expect((await store.stat('anybody')).contributors).toEqual([]);
  for (const one of [south, east, south]) await one.add('anybody', [1]);
  expect(await store.stat('anybody')).toMatchObject({ contributors: ['east', 'south'], contributions: 3 });
  expect((await collect(store.list({ prefix: 'anybody' })))[0]).not.toHaveProperty('contributors');
  await expectError(east.add('anybody', [1], { weight: 2 }), 'INVALID_ARGUMENT', 'without a greatest weight');
});

test('weights give the weighted mean, and are in no record', async () => {
  await store.createVector('mean', { ...PAIR, scale: 10, maxWeight: 10 ** 6 });
  await east.add('mean', [30, -40], { weight: 750_000, clip: 5 });
  await north.add('mean', [-1, 8], { weight: 250_000 });
  await expectError(north.add('mean', [-1, 8], { weight: 250_001 }), 'CONFLICT', 'adds once');
  await expectError(
    south.add('mean', [1, 1], { weight: 10 ** 6 + 1 }),
    'INVALID_ARGUMENT',
    'the weight must',
  );
  expect(JSON.stringify(await new Wire(cluster).record('mean'))).not.toMatch(/\b[27]50000\b/);
  await store.closeVector('mean');
  expect(await store.getVector('mean')).toMatchObject({
    values: Float64Array.of(2e6, -1e6),
    mean: Float64Array.of(2, -1),
    weight: 10 ** 6,
    contributors: ['east', 'north'],
  });
});

test.for([
  [{ contributors: [] }, 'at least one'],
  [{ contributors: ['a', 'a'] }, 'twice'],
  [{ minContributions: 4, maxContributions: 9 }, 'take at most 3'],
  [{ maxWeight: 0.5 }, 'maxWeight'],
  [{ deadline: '2001-01-01T00:00:00Z' }, 'in the future'],
])('a vector with %j is refused', async ([options, cause]) => {
  await eventually(async () =>
    expect((await new Wire(cluster).call(1, 'status', null)).value.time).toBeDefined(),
  );
  await expectError(store.createVector('bad', { ...PAIR, ...options }), 'INVALID_ARGUMENT', cause);
});

test('a lost share of an open sum waits, and the keeper mends it once the sum is closed', async () => {
  for (const key of ['once', 'taken']) await store.delete(key);
  await store.createVector('waits', { ...PAIR, deadline: '2999-01-01T00:00:00Z' });
  await east.add('waits', [1, 2]);
  await cluster.wipe(3);
  await cluster.heal();
  await eventually(async () =>
    expect(await store.repair()).toMatchObject({
      failed: [],
      unreachable: [],
      waiting: [{ key: 'waits', node: 3 }],
    }),
  );
  expect(cluster.log(3)).toContain('caught up by snapshot');
  expect((await store.status()).nodes[2]).toMatchObject({ damaged: 0, waiting: 1 });
  expect(await rdcds('repair', '--config', cluster.clientConfig)).toContain('waits on node 3: waiting until');
  expect((await new Wire(cluster).metrics(3)).rdcds_waiting_shares).toBe(1);

  const [stop, events] = [new AbortController(), []];
  const keeping = store.keep({ signal: stop.signal, onEvent: (event) => events.push(event) });
  await north.add('waits', [3, 4]);
  await store.closeVector('waits');
  const repairs = () => events.filter(({ chore }) => chore === 'repair');
  await eventually(() => expect(repairs()).toMatchObject([{ objects: 1, failed: [] }]));
  stop.abort();
  await keeping.catch((error) => expect(error).toBe(stop.signal.reason));
  expect((await store.status()).nodes[2]).not.toHaveProperty('waiting');
  // At this level every node must agree, on the record as on the shares.
  const checked = await store.getVector('waits', { verify: 1 });
  expect(checked).toMatchObject({ values: Float64Array.of(4, 6), contributors: ['east', 'north'] });
});

test('sums come back from a backup with their contributors, and then meet their deadlines', async () => {
  const keys = ['due/full', 'due/short'];
  // However busy the machine is, the contributions must come before the deadline. So a late try starts over with longer.
  let spanMs = 1500;
  const { nodes } = await eventually(async () => {
    spanMs *= 2;
    for (const key of keys) await store.delete(key);
    for (const key of keys)
      await store.createVector(key, { ...PAIR, deadline: new Date(Date.now() + spanMs) });
    await Promise.all([east.add(keys[0], [1, 2]), north.add(keys[0], [3, 4]), east.add(keys[1], [5, 6])]);
    const backup = await store.backup(`before-${spanMs}`);
    for (const key of keys) expect((await store.stat(key)).closed).toBe(false);
    return backup;
  });
  await cluster.kill(...cluster.nodes);
  for (const { node, path } of nodes) {
    rmSync(cluster.dataDir(node), { recursive: true });
    cpSync(path, cluster.dataDir(node), { recursive: true });
  }
  await cluster.heal();
  await eventually(() => expectError(store.stat(keys[1]), 'NOT_FOUND'), 45_000 + spanMs);
  expect(await store.stat(keys[0])).toMatchObject({ closed: true, missing: ['south'] });
  expect(await sumOf(keys[0])).toEqual([4, 6]);
  expect((await east.add(keys[0], [1, 2])).repeated).toBe(true);
  await expectError(south.add(keys[0], [1, 1]), 'CONFLICT', 'is closed');
  expect((await collect(store.audit({ by: '(deadline)' }))).slice(-2)).toMatchObject([
    { action: 'close', key: keys[0] },
    { action: 'expire', key: keys[1] },
  ]);
});
