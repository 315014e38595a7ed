// One store, from a single group to another of a different shape, as an admin would take it there.
import { randomBytes } from 'node:crypto';
import { copyFileSync, readFileSync, writeFileSync } from 'node:fs';
import { connect, type Store } from '@rdcds/client';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { inConsoleTerms } from '../../packages/console/src/server/failures.js';
import { polled, Sandbox } from '../cli/command.js';
import { patchJson, readJson, SMALL_SHAPE, TestCluster } from '../harness/cluster.js';
import { GatewayProcess } from '../harness/gateway-process.js';
import { Liars } from '../harness/liars.js';
import { all, dyingAt, MixedLoad } from './mixed-load.js';

const sandbox = new Sandbox();
const KEYS = Array.from({ length: 60 }, (_, index) => `files/${String(index).padStart(2, '0')}`);
const stores: Store[] = [];
let first: TestCluster;
let second: TestCluster;
let store: Store;
let gateway: GatewayProcess;

const inStore = (...args: string[]) => [...args, '--config', first.clientConfig];
const scraped = () =>
  [first, second].map((group) =>
    readFileSync(`${first.dir}/clients/monitor.scrape.yml`, 'utf8').includes(`:${group.port(1)}`),
  );
const open = async (config) => stores[stores.push(await connect(config)) - 1];
const statsOf = async (prefix: string) =>
  (await all(store.list({ prefix, pageSize: 7 }))).map(({ secrecy: _, ...stat }) => stat);

beforeAll(async () => {
  [first, second] = await Promise.all([
    TestCluster.start({ epochMs: 500 }),
    TestCluster.start({ flags: SMALL_SHAPE, epochMs: 500 }),
  ]);
  store = await open(first.clientConfig);
  await Promise.all(KEYS.map((key) => store.put(key, key, { attributes: { of: key } })));
  gateway = await GatewayProcess.start(first, { config: first.clientConfig });
});

afterAll(async () => {
  await Promise.all([...stores.map((one) => one.close()), gateway?.stop()]);
  await Promise.all([first?.stop(), second?.stop()]);
});

test('only an empty cluster joins, and granted configs get it with their S3 keys unchanged', async () => {
  const granted = `${first.dir}/clients/reader.json`;
  await sandbox.ok(['grant', 'reader', '--role', 'read', '--prefix', 'files/', '--dir', first.dir]);
  await sandbox.ok(['grant', 'monitor', '--role', 'monitor', '--dir', first.dir]);
  await sandbox.ok(['grant', 'away', '--role', 'read', '--dir', first.dir, '--out', 'away.json']);
  copyFileSync(first.clientConfig, sandbox.path('before.json'));
  const keys = await sandbox.json(['s3-key', '--config', granted]);
  expect(await sandbox.refused(2, inStore('group', 'add', second.nodeConfig(1)))).toContain("is a node's.");
  expect(await sandbox.refused(2, ['node', '--config', granted])).toContain("is a client's.");
  const newcomer = await second.connect();
  await newcomer.put('left over', 'x');
  expect(await sandbox.refused(1, inStore('group', 'add', second.clientConfig))).toContain(
    'Only an empty cluster',
  );
  await newcomer.delete('left over');

  expect(await sandbox.json(inStore('group', 'add', second.clientConfig))).toMatchObject({
    group: 2,
    missing: ['away'],
  });
  expect(
    await sandbox.json(inStore('group', 'add', second.clientConfig, '--reissue', 'away.json')),
  ).toMatchObject({ group: 2, missing: [] });
  expect(await sandbox.json(['s3-key', '--config', granted])).toEqual(keys);
  expect(scraped()).toEqual([true, true]);
  for (const config of [granted, sandbox.path('away.json')]) {
    const reader = await open(config);
    await polled(async () =>
      (await reader.status().catch(() => ({}))).groups?.[1].nodes.every(({ up }) => up),
    ).toBe(true);
  }
});

test('a move refuses what it cannot keep, before it moves anything', async () => {
  const move = inStore('group', 'move', '--to', '2');
  expect(await sandbox.refused(2, move)).toMatch(/"files\/00" has secrecy 2.*--secrecy 1/);
  await store.createVector('sum', { length: 1, limit: 1, minContributions: 2 });
  expect(await sandbox.refused(1, [...move, '--secrecy', '1'])).toContain(
    'Vector "sum" cannot be read until it is closed',
  );
  await store.delete('sum');
  expect(await sandbox.refused(1, inStore('group', 'remove', '1'))).toContain('still has keys');
  const { moves } = await sandbox.json([...move, '--secrecy', '1', '--from', 'files/50', '--dry-run']);
  expect(moves).toEqual([{ source: 1, target: 2, from: 'files/50', until: null, objects: 10, bytes: 80 }]);
  expect((await store.status()).groups?.map(({ objects }) => objects)).toEqual([60, 0]);
});

test('keys that have moved look the same, and list in order with those that have not', async () => {
  const before = await statsOf('');
  await sandbox.ok(
    inStore('group', 'move', '--to', '2', '--from', 'files/20', '--until', 'files/40', '--secrecy', '1'),
  );
  expect(await statsOf('')).toEqual(before);
  expect(await all(store.list({ delimiter: '/' }))).toEqual([{ prefix: 'files/' }]);
  expect((await all((await open(`${first.dir}/clients/reader.json`)).list())).map(({ key }) => key)).toEqual(
    KEYS,
  );
  expect(
    (await sandbox.json(inStore('group', 'ls'))).map(({ objects, ranges }) => [objects, ranges]),
  ).toEqual([
    [
      40,
      [
        { from: '', until: 'files/20' },
        { from: 'files/40', until: null },
      ],
    ],
    [20, [{ from: 'files/20', until: 'files/40' }]],
  ]);
  const { version } = before[25];
  expect((await store.append('files/25', '!', { ifVersion: version })).version).toBeGreaterThan(
    before.at(-1).version,
  );
  expect(await store.scrub()).toMatchObject({
    checked: 60,
    damaged: [],
    groups: [{ checked: 40 }, { checked: 20 }],
  });
});

test('a credential that only adds can name the version of a vector that has moved', async () => {
  await sandbox.ok(['grant', 'adder', '--role', 'add', '--dir', first.dir]);
  const adder = await open(`${first.dir}/clients/adder.json`);
  await polled(async () =>
    (await adder.status().catch(() => ({}))).groups?.every(({ nodes }) => nodes.every(({ up }) => up)),
  ).toBe(true);
  const { version } = await store.createVector('tally', { length: 1, limit: 1, secrecy: 1 });
  const range = ['--from', 'tally', '--until', 'tally0'];
  await sandbox.ok(inStore('group', 'move', '--to', '2', ...range));
  expect((await adder.stat('tally')).version).toBe(version);
  await adder.add('tally', [1], { ifVersion: version, id: 'once' });

  // Its receipt moves with it, and is still its own.
  await sandbox.ok(inStore('group', 'move', '--to', '1', ...range));
  expect((await adder.add('tally', [1], { id: 'once' })).repeated).toBe(true);
  await expect(adder.add('tally', [-1], { id: 'once' })).rejects.toThrow('for other data');
  await expect(store.add('tally', [1], { id: 'once' })).rejects.toThrow('by another credential');
  await store.delete('tally');
  await sandbox.ok(['revoke', 'adder', '--dir', first.dir]);
});

test('no one node can make a group seem to own nothing', async () => {
  const liars = await Liars.open(first);
  const client = await open(liars.config);
  const ownsNothing = (route, _, { value, payload }) =>
    route === 'ranges'
      ? {
          value: { ...value, ownership: { ...value.ownership, ranges: [{ from: '', owner: 2, since: 0 }] } },
          payload,
        }
      : undefined;
  const [{ ranges }] = (await store.status()).groups;
  expect(ranges).toHaveLength(2);
  for (const node of first.nodes) {
    liars.tell({ [node]: ownsNothing });
    expect((await client.status()).groups[0].ranges).toEqual(ranges);
  }
});

test('maintenance can keep to one group', async () => {
  expect(await sandbox.json(inStore('scrub', '--group', '2'))).toMatchObject({ checked: 20 });
});

test('a config without the owner is told so, and never that the key is missing', async () => {
  const stale = await open(sandbox.path('before.json'));
  const lacks = { code: 'FORBIDDEN', message: expect.stringMatching(/belongs to group 2 .*rdcds group add/) };
  await expect(stale.put('files/30', 'lost')).rejects.toMatchObject(lacks);
  await expect(stale.get('files/3x')).rejects.toMatchObject(lacks);
  await expect(all(stale.list())).rejects.toMatchObject(lacks);
  expect(await all(stale.list({ prefix: 'files/1' }))).toHaveLength(10);
  for (const work of ['scrub', 'repair', 'refresh', 'upgrade'])
    await expect((await open(sandbox.path('before.json')))[work](), work).rejects.toMatchObject(lacks);
  expect(await stale.scrub({ prefix: 'files/1' })).toMatchObject({ checked: 10 });
  await expect(stale.scrub({ prefix: 'files/3' })).rejects.toMatchObject(lacks);
  for (const command of [['status'], ['group', 'ls']]) {
    const { stderr } = await sandbox.run([...command, '--config', 'before.json']);
    expect(stderr).toContain('no group in this config has the keys from "files/20"');
    expect((await sandbox.run(inStore(...command))).stderr).toBe('');
  }
  copyFileSync(first.clientConfig, sandbox.path('before.json'));
  expect(Buffer.from((await stale.get('files/30')).data).toString()).toBe('files/30');
});

test('the SDK refuses a rename between groups, and the command copies and deletes', async () => {
  const refusal = await store.rename('files/21', 'files/00').catch((error) => error);
  expect(refusal).toMatchObject({ code: 'INVALID_ARGUMENT' });
  expect(inConsoleTerms(refusal)).toMatch(/different groups.*`rdcds mv` can move it\.$/);
  await sandbox.ok(inStore('mv', 'files/21', 'files/00'));
  expect((await store.stat('files/00')).attributes).toEqual({ of: 'files/21' });
  await expect(store.stat('files/21')).rejects.toMatchObject({ code: 'NOT_FOUND' });
  await expect(store.deleteBucket('files')).rejects.toMatchObject({ code: 'CONFLICT' });
});

test('between groups the command lowers no secrecy, and moves no vector', async () => {
  expect(await sandbox.refused(2, inStore('mv', 'files/01', 'files/22'))).toContain('at its secrecy of 2');
  expect(await store.stat('files/01')).toMatchObject({ secrecy: 2 });
  const stale = inStore('mv', 'files/22', 'files/01', '--if-version', '1');
  expect(await sandbox.refused(1, stale)).not.toContain('secrecy');
  await store.createVector('sum', { length: 1, limit: 1 });
  await store.closeVector('sum');
  expect(await sandbox.refused(2, inStore('mv', 'sum', 'files/22'))).toContain('only within its own');
  await store.delete('sum');
});

test('a copy into a group of less secrecy says so, and advises no refresh', async () => {
  const { stderr } = await sandbox.ok(inStore('cp', '-r', 'files/01', 'files/30-copy'));
  expect(stderr).toMatch(/at secrecy 1\.\n$/);
  await store.delete('files/30-copy');
});

test('grant and revoke cover both groups', async () => {
  const names = () =>
    [first, second].map((group) =>
      readJson(group.nodeConfig(2))
        .credentials.map(({ name }) => name)
        .sort(),
    );
  await sandbox.ok(['grant', 'later', '--role', 'write', '--dir', first.dir]);
  await sandbox.ok(['revoke', 'away', '--dir', first.dir]);
  expect(names()).toEqual([
    ['admin', 'later', 'monitor', 'reader'],
    ['admin', 'later', 'monitor', 'reader'],
  ]);
});

test("a later group's directory refuses to act for the store", async () => {
  for (const command of [
    ['revoke', 'later', '--dir', second.dir],
    ['grant', 'partial', '--role', 'read', '--dir', second.dir],
    ['credentials', '--dir', second.dir],
    ['group', 'add', second.clientConfig, '--config', second.clientConfig],
  ])
    expect(await sandbox.refused(2, command)).toContain(`Use the store's directory, "${first.dir}"`);
});

test('the list of credentials shows a node of a later group that lacks one', async () => {
  const [path, config] = [second.nodeConfig(2), readJson(second.nodeConfig(2))];
  const credentials = config.credentials.filter(({ name }) => name !== 'later');
  writeFileSync(path, JSON.stringify({ ...config, credentials }));
  const { stdout } = await sandbox.run(['credentials', '--dir', first.dir]);
  writeFileSync(path, JSON.stringify(config));
  expect(stdout).toMatch(/reader .* all nodes/);
  expect(stdout).toMatch(/later .* only nodes 1, 2, 3, 4, 5, 6, 7 of .*; nodes 1, 3 of /);
});

test('a group is drained under load, by a mover that is killed three times, and then switched off', async () => {
  const keys = await sandbox.json(inStore('s3-key'));
  await store.put('large', randomBytes(3_000_000), { compact: true });
  const before = [...(await statsOf('files/')), ...(await statsOf('large'))];
  const load = await MixedLoad.start([store, await open(first.clientConfig)], gateway.access);
  const afterSomeCalls = async () => {
    const target = load.calls + 50;
    await polled(() => load.calls).toBeGreaterThan(target);
  };

  try {
    const drain = inStore('group', 'drain', '1', '--secrecy', '1');
    const slow = sandbox.start(...drain, '--bandwidth', '100k');
    // The second range, with the large object, takes half a minute at that rate.
    await polled(async () => (await store.status()).groups?.[1].ranges?.[0].from).toBe('');
    await afterSomeCalls();
    expect((await slow.stop('SIGKILL')).signal).toBe('SIGKILL');
    // Under its fence, and then between giving the range up and the other group's taking it.
    for (const step of ['expect', 'takeOver']) {
      await afterSomeCalls();
      expect(await sandbox.run(drain, { env: dyingAt(step) })).toMatchObject({ signal: 'SIGKILL' });
    }
    await afterSomeCalls();
    await sandbox.ok(drain);
    await afterSomeCalls();
    await polled(async () => (await store.status()).groups?.[0].nodes[3].usedBytes).toBeLessThan(10_000);
    await sandbox.ok(['grant', 'far', '--role', 'read', '--dir', first.dir, '--out', 'far.json']);
    const { credentials } = readJson(first.nodeConfig(1));
    const stray = { ...credentials[0], name: 'stray', tokenHash: '0'.repeat(64) };
    patchJson(first.nodeConfig(1), { credentials: [...credentials, stray] });
    const removal = await sandbox.json(inStore('group', 'remove', '1', '--reissue', 'before.json'));
    expect(removal.stranded).toEqual(['stray']);
    await first.kill(...first.nodes);
    await afterSomeCalls();
  } finally {
    await load.stop();
  }
  expect(load.failures).toEqual([]);
  load.history.check();
  expect([...(await statsOf('files/')), ...(await statsOf('large'))]).toEqual(before);
  expect(await sandbox.json(inStore('s3-key'))).toEqual(keys);
  expect(scraped()).toEqual([false, true]);
  expect(readJson(sandbox.path('before.json'))).toEqual(readJson(first.clientConfig));
  expect(await sandbox.json(inStore('group', 'ls'))).toMatchObject([
    { group: 2, ranges: [{ from: '', until: null }] },
  ]);
  expect(await sandbox.refused(1, ['group', 'balance', '-n', '--config', 'far.json'])).toMatch(
    /Group 1: .*if it has been drained/s,
  );
  expect(await sandbox.json(inStore('group', 'add', second.clientConfig))).toMatchObject({ group: 2 });
  await sandbox.ok(['group', 'remove', '1', '--config', 'far.json']);
  expect(readJson(sandbox.path('far.json')).cluster).toBe(readJson(second.clientConfig).cluster);
  await sandbox.ok(['grant', 'last', '--role', 'read', '--dir', first.dir]);
  await sandbox.untilEveryNodeAccepts(`${first.dir}/clients/last.json`);
}, 180_000);
