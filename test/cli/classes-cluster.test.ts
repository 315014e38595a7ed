import { randomBytes } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { expect, onTestFinished } from 'vitest';
import { readJson, type TestCluster } from '../harness/cluster.js';
import { testWithCluster } from '../harness/fixtures.js';
import { Liars } from '../harness/liars.js';
import { flipBit, forgeRecord } from '../harness/lies.js';
import { fingerprint } from '../harness/objects.js';
import { S3Bucket } from '../harness/s3-client.js';
import { polled, Sandbox } from './command.js';

/** The fewest nodes that can read around a liar. */
const SHAPE = '--nodes 4 --read-threshold 2 --storage-factor 1 --constrained 0'.split(' ');
const CAUGHT = /^Warning: node 3 answered wrongly about \w+\..*\n.*rdcds scrub.*rdcds repair/;

const test = testWithCluster({ flags: [...SHAPE, '--compact'], epochMs: 5000 });
const box = new Sandbox();
const data = randomBytes(300_000);

/** The command's default config then leads through the liars. */
async function liarsBefore(cluster: TestCluster, fields = {}): Promise<Liars> {
  const liars = await Liars.open(cluster);
  writeFileSync(box.path('client.json'), JSON.stringify({ ...liars.config, ...fields }));
  return liars;
}
const via = (line: string) => [...line.split(' '), '--config', 'client.json'];

test('init and grant write compact and verify only where they were asked for', async () => {
  const granted = async (name: string, dir = 'plain') => {
    await box.ok(['grant', name, '--role', 'read', '--dir', dir]);
    return readJson(box.path(`${dir}/clients/${name}.json`));
  };
  await box.ok(['init', 'plain', '--no-format', ...SHAPE]);
  const admin = readJson(box.path('plain/client.json'));
  for (const config of [admin, await granted('first')])
    expect(Object.keys(config).join()).not.toMatch(/compact|verify/);
  expect(await box.refused(2, ['up', 'plain', '--compact'])).toContain('whose --compact is false');

  await box.ok(['init', 'wary', '--no-format', '--compact', '--verify', '1', ...SHAPE]);
  expect(await granted('second', 'wary')).toMatchObject({ compact: true, verify: 1 });
});

test('plan gives the space and traffic of both classes at each level', async () => {
  const { stdout } = await box.ok(['plan']);
  expect(stdout).toMatch(/^all +3.67 \(11\/3\) +1.44 \(13\/9\)$/m);
  expect(stdout).toMatch(/compact object:\n.*\nnone +1.00 \(1\) +1.17 \(7\/6\) +1.44 \(13\/9\) +1.44/);
  expect((await box.json(['plan', '--down', '3'])).readCosts).toEqual([
    { down: [3], plainSymbols: [60, 108, null], compactSymbols: [36, 44, null] },
  ]);
});

test("put takes the config's class unless a flag names one, and stat shows it", async ({
  cluster,
  store,
}) => {
  await liarsBefore(cluster);
  await box.ok(via('put k'), { input: data });
  expect((await box.ok(via('stat k'))).stdout).toMatch(/^class +compact$/m);
  await box.ok(via('put k --no-compact'), { input: data });
  expect((await box.ok(via('stat k'))).stdout).toMatch(/^class +plain$/m);
  await liarsBefore(cluster, { compact: undefined });
  await box.ok(via('put k --compact'), { input: data });
  expect((await store.stat('k')).compact).toBe(true);
});

test('a node that get or write catches is named, also if the command then fails', async ({
  cluster,
  store,
}) => {
  const liars = await liarsBefore(cluster);
  // A share that is caught is marked, and no longer served, so each command gets an object of its own.
  for (const key of ['a', 'b', 'c', 'd']) await store.put(key, data);
  await store.createVector('sum', { length: 2, limit: 9 });
  await store.add('sum', [1, 2]);
  liars.tell({ 3: flipBit });

  const [saved, summed, written, failed, cut] = await Promise.all([
    box.ok(via('get a copy --verify 1')),
    box.ok(via('get sum --verify 1 --json')),
    box.ok(via('write b --offset 0 --verify 1 --json'), { input: 'new' }),
    box.run(via('get c /dev/full --verify 1')),
    box.shell(`rdcds ${via('get d --verify 1').join(' ')} | head -c 1`),
  ]);
  for (const { stderr } of [saved, summed, written, failed, cut]) expect(stderr).toMatch(CAUGHT);
  expect(saved.stderr).toMatch(/without node 3, verified at level 1 \(optimum .* at that level\)\.\n$/);
  expect(fingerprint(readFileSync(box.path('copy')))).toBe(fingerprint(data));
  expect(JSON.parse(summed.stdout)).toMatchObject({ values: [1, 2], cost: { wrong: [3] } });
  expect(JSON.parse(written.stdout).cost.wrong).toEqual([3]);
  expect(failed.status).toBe(1);

  liars.tell({ 4: flipBit });
  expect(await box.refused(2, via('repair --verify 2'))).toContain('Pass --verify 1.');
  const refused = await box.run(via('repair --verify 1 --json'));
  expect(JSON.parse(refused.stdout)).toMatchObject({ repaired: 0 });
  expect((await store.repair()).failed).toEqual([]);
});

test("the gateway's flags overrule its config", async ({ cluster, store }) => {
  const liars = await liarsBefore(cluster);
  const gateway = box.start(...via('s3 --port 0 --json --no-compact --verify 1'));
  onTestFinished(async () => void (await gateway.stop()));
  const keys = await box.json(via('s3-key'));
  await polled(() => gateway.output().stdout).toContain('\n');
  const bucket = new S3Bucket({ ...keys, endpoint: JSON.parse(gateway.output().stdout).url }, 'files');
  onTestFinished(() => bucket.close());
  await bucket.create();
  await bucket.put('k', data);
  expect((await store.stat('files/k')).compact).toBe(false);

  liars.tell({ 3: flipBit });
  const { Body } = await bucket.client.getObject(bucket.at('k'));
  expect(fingerprint(await Body.transformToByteArray())).toBe(fingerprint(data));
  await polled(() => gateway.output().stdout).toContain(
    `"node":3,"key":"files/k","url":"${liars.config.nodes[2].url}","msg":"a node answered wrongly"`,
  );
});

test("--verify raises or lowers the config's level, and status says which can be had", async ({
  cluster,
  store,
}) => {
  // A share that an earlier test had marked would lower the level that status offers.
  await store.repair();
  await store.put('k', 'text');
  const liars = await liarsBefore(cluster);
  const { leader } = await store.status();
  liars.tell({ [leader]: forgeRecord((record) => ({ ...record, size: 1 })) });
  expect((await box.json(via('stat k --verify 1'))).size).toBe(4);
  expect(await box.refused(2, via('get k --verify 3'))).toContain('--verify is 3, but this shape allows');

  await liarsBefore(cluster, { verify: 2 });
  expect((await box.ok(via('status'))).stdout).toMatch(/^Verify +up to level 2$/m);
  await cluster.kill(leader === 4 ? 3 : 4);
  expect((await box.ok(via('status'))).stdout).toMatch(/^Verify +up to level 1 of 2\..*--verify 1$/m);
  expect(await box.refused(1, via('get k'))).toMatch(/Or pass --verify 1\.$/m);
  expect((await box.ok(via('get k --verify 1'))).stdout).toBe('text');
});
