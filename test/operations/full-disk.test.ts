import { randomBytes } from 'node:crypto';
import { expect } from 'vitest';
import { patchJson } from '../harness/cluster.js';
import { eventually } from '../harness/eventually.js';
import { testWithCluster } from '../harness/fixtures.js';
import { expectObject, interrupted, SEGMENT } from '../harness/objects.js';
import { fileSizeLimit, TMPFS_BYTES, tmpfs } from '../harness/small-disks.js';

const test = testWithCluster();

async function expectRejoins(store, node) {
  await eventually(async () => {
    expect((await store.put('room', randomBytes(SEGMENT))).cost.dropouts).toEqual([]);
  });
  expect((await store.status()).nodes[node - 1]).toMatchObject({ up: true, damaged: 0 });
}

test('a node down to its reserve takes no shares, and goes on with reads and deletes', async ({
  cluster,
  store,
}) => {
  const data = randomBytes(SEGMENT);
  await store.put('reserve', data);
  patchJson(cluster.nodeConfig(3), { reserveBytes: 2 ** 52 });
  await eventually(async () => expect((await store.put('probe', 'x')).cost.dropouts).toEqual([3]));
  expect((await expectObject(store, 'reserve', data)).cost.dropouts).toEqual([]);
  await store.delete('reserve');
  await eventually(() => expect(cluster.fileBytes(3)).toBe(0));
  patchJson(cluster.nodeConfig(3), { reserveBytes: 0 });
  await expectRejoins(store, 3);
});

test.runIf(fileSizeLimit.isPossible)(
  'a leader that can write neither its database nor its log stays up, and loses nothing',
  async ({ cluster, store, links, linked }) => {
    const { leader } = await store.status();
    await survivesFilling(fileSizeLimit, leader, { cluster, store, links, linked });
  },
);

// This test comes last, since what a node writes to the tmpfs is lost when it stops.
test.runIf(tmpfs.isPossible)(
  'a disk that fills during staging makes its node a dropout until there is room',
  async ({ cluster, store, links, linked }) => {
    await cluster.kill(4);
    await tmpfs.start(cluster, 4);
    await cluster.heal();
    const data = randomBytes(1.5 * TMPFS_BYTES);
    expect(await store.put('too large', data)).toMatchObject({ secrecy: 1, cost: { dropouts: [4] } });
    await links.cutOnly(3, 5);
    await expectObject(linked, 'too large', data);
    await store.delete('too large');
    await expectRejoins(store, 4);
    await eventually(async () => expect((await store.status()).nodes[3].usedBytes).toBeLessThan(4 * SEGMENT));

    await survivesFilling(tmpfs, 4, { cluster, store, links, linked });
  },
);

/** Something else takes the disk's last byte in the middle of an upload. */
async function survivesFilling(disk, node, { cluster, store, links, linked }) {
  const pid = cluster.pid(node);
  const logged = cluster.log(node).length;
  const data = randomBytes(4 * SEGMENT);
  const { cost } = await store.put(
    'filled',
    interrupted(data, () => disk.fill(cluster, node)),
  );
  expect(cost.dropouts).toEqual([node]);
  const keys = [];
  const growDatabase = async () => {
    const more = Array.from({ length: 200 }, (_, at) =>
      `${disk.name} ${keys.length + at} `.padEnd(1000, '.'),
    );
    keys.push(...more);
    disk.fill(cluster, node);
    await Promise.all(more.map((key) => store.put(key, key)));
  };
  await growDatabase();
  if (disk === tmpfs) {
    const expectRefusal = () => expect(cluster.log(node).slice(logged)).toContain('the disk refuses writes');
    // The node frees its staged data a little later, so the test fills that space too.
    await eventually(() => eventually(expectRefusal, 3000).catch(() => growDatabase().then(expectRefusal)));
  }
  await expectObject(store, 'filled', data);

  disk.free(cluster, node);
  await expectRejoins(store, node);
  expect(cluster.pid(node)).toBe(pid);
  await links.cutOnly(...[5, 6, 7].filter((other) => other !== node).slice(0, 2));
  await expectObject(linked, 'filled', data);
  await expectObject(linked, keys.at(-1), keys.at(-1));
}
