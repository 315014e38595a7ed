import { expect, onTestFinished, test } from 'vitest';
import { SMALL_SHAPE, TestCluster } from '../harness/cluster.js';
import { eventually } from '../harness/eventually.js';
import { expectError } from '../harness/objects.js';
import { Wire } from '../operations/wire.js';
import { HOUR, historyOf, newBucket } from './versioned-bucket.js';

const YEAR = 365 * 24 * HOUR;

async function clusterWithHistory() {
  const cluster = await TestCluster.start({ flags: SMALL_SHAPE });
  onTestFinished(() => cluster.stop());
  const store = await cluster.connect();
  const locked = await newBucket(store, { lock: { mode: 'compliance', forMs: HOUR } });
  const expiring = await newBucket(store, { rules: [{ expireAfterMs: HOUR }] });
  const { versionId } = await store.put(`${locked}a`, 'x');
  await store.put(`${expiring}a`, 'x');
  const removeLocked = () => store.delete(`${locked}a`, { versionId });
  const expectAllKept = async () => {
    const wire = new Wire(cluster);
    const epoch = async () => (await wire.call(1, 'ping', null)).epoch;
    const first = await epoch();
    await eventually(async () => expect(await epoch()).toBeGreaterThan(first + 4));
    await expectError(removeLocked(), 'FORBIDDEN', 'compliance lock');
    expect(await historyOf(store, expiring)).toContain('a=x');
  };
  return { cluster, store, expiring, removeLocked, expectAllKept };
}

async function restartWithClock(cluster: TestCluster, node: number, offsetMs: number): Promise<void> {
  await cluster.kill(node);
  const shift = `const { now } = Date; Date.now = () => now() + ${offsetMs};`;
  await cluster.startNode(node, {
    nodeFlags: ['--import', `data:text/javascript,${encodeURIComponent(shift)}`],
  });
}

test.for([
  ['ahead', YEAR],
  ['behind', -YEAR],
])(
  'a clock that is a year %s ends no lock and expires nothing, on a follower or the leader',
  async ([, offsetMs]) => {
    const { cluster, store, expiring, expectAllKept } = await clusterWithHistory();
    await restartWithClock(cluster, 1, offsetMs);
    for (const shouldLead of [false, true]) {
      for (;;) {
        await cluster.heal();
        const { leader } = await store.status();
        if ((leader === 1) === shouldLead) break;
        if (leader) await restartWithClock(cluster, leader, leader === 1 ? offsetMs : 0);
      }
      await store.put(`${expiring}new`, 'x');
      expect(Math.abs(Date.parse((await store.stat(`${expiring}new`)).modified) - Date.now())).toBeLessThan(
        HOUR / 2,
      );
      await expectAllKept();
      expect(await historyOf(store, expiring)).toEqual(['a=x', 'new=x']);
      expect((await store.status()).clockJump).toBeUndefined();
    }
  },
);

test('after all clocks jump, locks and expiry wait for an operator', async () => {
  const { cluster, store, expiring, removeLocked, expectAllKept } = await clusterWithHistory();
  await Promise.all(cluster.nodes.map((node) => restartWithClock(cluster, node, YEAR)));
  await cluster.heal();
  await eventually(async () => expect((await store.status()).clockJump).toBeDefined());
  await expectAllKept();
  expect(await store.acceptTime()).toMatchObject({ accepted: true });
  expect(await removeLocked()).toMatchObject({ deleted: true });
  await eventually(async () => expect(await historyOf(store, expiring)).toEqual([]));
});
