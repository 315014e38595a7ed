// `format` makes a node vouch that it has lost nothing, which is true only in a cluster that is new.
import { readFileSync, writeFileSync } from 'node:fs';
import { expect } from 'vitest';
import { polled, Sandbox } from '../cli/command.js';
import { SMALL_SHAPE } from '../harness/cluster.js';
import { testWithCluster } from '../harness/fixtures.js';

const box = new Sandbox();
const test = testWithCluster({ flags: [...SMALL_SHAPE, '--tls'] });

test('format leaves a replacement disk blank, so that its node knows what it has lost', async ({
  cluster,
  store,
}) => {
  await store.put('kept', 'data');
  await cluster.wipe(3);
  await polled(async () => (await store.status()).nodes.some(({ ready }) => ready)).toBe(true);
  const { stderr } = await box.ok(['format', '--config', cluster.nodeConfig(3)]);
  expect(stderr).toMatch(/Not formatted: the cluster is running/);

  await cluster.heal();
  expect(
    cluster
      .log(3)
      .match(/"recovering":\w+/g)
      .at(-1),
  ).toBe('"recovering":true');
  await polled(async () => (await store.status()).nodes[2]).toMatchObject({ ready: true, damaged: 1 });
  expect(await store.repair()).toMatchObject({ repaired: 1, failed: [] });
});

test('another cluster at the same addresses does not keep a new node from being formatted', async ({
  cluster,
}) => {
  const path = cluster.nodeConfig(3).replace('node.json', 'stranger.json');
  const config = JSON.parse(readFileSync(cluster.nodeConfig(3), 'utf8'));
  writeFileSync(
    path,
    JSON.stringify({ ...config, dataDir: 'new', peerSecret: [...config.peerSecret].reverse().join('') }),
  );
  expect(await box.json(['format', '--config', path])).toEqual({ formatted: true });
});
