// After `refresh --all`, the shares on an old disk are of no use beside those of today.
import { randomBytes } from 'node:crypto';
import type { Store } from '@rdcds/client';
import { Codec, createShape } from '@rdcds/coding';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { forEachConcurrently } from '../../packages/client/src/calls/concurrency.js';
import { polled, Sandbox } from '../cli/command.js';
import { TestCluster } from '../harness/cluster.js';
import { collect, expectError, expectObject, SEGMENT, STRIPE } from '../harness/objects.js';
import { leakOf } from '../harness/rank.js';
import { clientAs, HOUR, newBucket } from '../history/versioned-bucket.js';
import { Wire } from '../operations/wire.js';
import { startKeeper, untilMended } from './keepers.js';

const box = new Sandbox();
/** Each stripe gives 128 samples, and the ranks reach about 200. */
const COPIES = [0, 1, 2];
const FIRST_DATA_STRIPE = SEGMENT / STRIPE;
let cluster: TestCluster;
let store: Store;
let wire: Wire;

beforeAll(async () => {
  cluster = await TestCluster.start();
  [store, wire] = [await cluster.connect(), new Wire(cluster)];
});
afterAll(() => cluster.stop());

const inCluster = (...args: string[]) => [...args, '--config', cluster.clientConfig];

/** What each node holds of one stripe of each copy of an object. */
function sharesOf(name: string, firstStripe: number) {
  const shareOf = async (key: string, node: number) => {
    const call = await wire.readCall(node, key, [[0, node <= 2 ? 6 : 24]]);
    return (await wire.call(node, 'read', { ...call, firstStripe })).payload;
  };
  return Promise.all(
    COPIES.map((copy) => Promise.all(cluster.nodes.map((node) => shareOf(`${name}-${copy}`, node)))),
  );
}

test("two old disks and two of today's tell nothing of plain data, or of a compact object's key and changes", async () => {
  const [plain, changes] = [1, 2].map(() => COPIES.map(() => randomBytes(STRIPE)));
  for (const copy of COPIES) {
    await store.put(`plain-${copy}`, plain[copy]);
    await store.put(`compact-${copy}`, randomBytes(3 * STRIPE), { compact: true });
  }
  const unchanged = await sharesOf('compact', FIRST_DATA_STRIPE);
  for (const copy of COPIES) await store.update(`compact-${copy}`, changes[copy]);
  const look = async () => ({
    plain: await sharesOf('plain', 0),
    key: await sharesOf('compact', 0),
    change: await sharesOf('compact', FIRST_DATA_STRIPE),
  });
  const old = await look();
  const codec = new Codec(createShape(wire.config.shape), 'gf256');
  const secrets = {
    plain,
    change: changes,
    key: old.key.map((shares) => codec.decode(shares, new Set(), 1, undefined, { verify: 2 })),
  };
  const leaks = (today, [oldDisks, newDisks]) =>
    ['plain', 'key', 'change'].map((what) =>
      leakOf(
        COPIES.map((copy) => ({
          seen: [
            ...oldDisks.map((node) => old[what][copy][node - 1]),
            ...newDisks.map((node) => today[what][copy][node - 1]),
            // The masked bytes are no secret, so whoever looks for the change is given those too.
            ...(what === 'change' ? [...oldDisks, ...newDisks].map((node) => unchanged[copy][node - 1]) : []),
          ],
          secret: [secrets[what][copy]],
        })),
      ),
    );
  // biome-ignore format: each line is two old disks and two new ones
  const choices = [
    [[3, 4], [5, 6]],
    [[1, 2], [3, 7]],
    [[5, 7], [1, 5]],
  ];
  await store.refresh();
  for (const disks of choices) expect(leaks(await look(), disks)).not.toContain(0);

  const [stats, call] = [await collect(store.list()), await wire.readCall(3, 'plain-0')];
  expect(await box.json(inCluster('refresh', '--all'))).toEqual({
    checked: 6,
    refreshed: 6,
    failed: [],
    unfreed: [],
    backups: [],
  });
  expect((await wire.call(3, 'read', call)).code, 'the old layers are freed by the time that it ends').toBe(
    'GONE',
  );
  const today = await look();
  for (const disks of choices) expect(leaks(today, disks)).toEqual([0, 0, 0]);
  expect(await collect(store.list())).toEqual(stats);
  await expectObject(store, 'plain-0', plain[0], { verify: 2 });
  await Promise.all(stats.map(({ key }) => store.delete(key)));
});

test('it takes a full admin and every node, and no prefix', async () => {
  await expectError((await clientAs(cluster, 'write')).refresh({ all: true }), 'FORBIDDEN', 'needs admin');
  expect(await box.refused(2, inCluster('refresh', '--all', 'a/'))).toContain('takes no prefix');
  await cluster.kill(7);
  await expectError(store.refresh({ all: true }), 'UNAVAILABLE', 'needs every node');
  await cluster.heal();
  expect((await store.status()).keeper.toRefresh).toBe(0);
});

test('an object that is renamed meanwhile is not missed, and the keeper finishes one that was interrupted', async () => {
  const keys = Array.from({ length: 400 }, (_, at) => `m/${1000 + at}`);
  await forEachConcurrently(keys, 32, (key) => store.put(key, key));
  const sharesOn3 = (names: string[]) =>
    Promise.all(names.map(async (key) => (await wire.record(key)).shares[2]));
  const before = await sharesOn3(['m/1398', 'm/1399']);
  const stopping = new AbortController();
  const onProgress = () => stopping.abort(new Error('stopped'));
  await expect(store.refresh({ all: true, signal: stopping.signal, onProgress })).rejects.toThrow('stopped');
  await store.rename('m/1399', 'a');
  expect(await sharesOn3(['m/1398', 'a'])).toEqual(before);

  await startKeeper(cluster);
  await untilMended(store);
  expect(Math.min(...(await sharesOn3(['m/1398', 'a'])))).toBeGreaterThan(Math.max(...before));
  await forEachConcurrently([...keys, 'a'], 32, (key) => store.delete(key));
});

test('it names the locked versions and the backups that keep old shares', async () => {
  const bucket = await newBucket(store, { versioning: 'on', lock: {} });
  await store.put(`${bucket}k`, 'locked', {
    lock: { mode: 'compliance', until: new Date(Date.now() + HOUR) },
  });
  await store.put(`${bucket}k`, 'free');
  await store.backup('old');
  const { stdout } = await box.ok(inCluster('refresh', '--all'));
  expect(stdout).toMatch(/k \(version \d+\): skipped, since a compliance lock/);
  expect(stdout).toContain('The backup "old" still holds old shares, on node 1, node 2');
  expect(stdout).toContain('refreshed 1. Skipped 1.');

  const keeper = await startKeeper(cluster);
  await polled(async () => (await store.status()).keeper).toMatchObject({
    chore: null,
    toRefresh: 1,
    failed: 0,
  });
  expect(keeper.done('refresh')).toEqual([]);
});
