// `format` makes a node vouch that it has lost nothing, which is true only in a cluster that is new.
import { readFileSync, writeFileSync } from 'node:fs';
import { expect } from 'vitest';
import { polled, Sandbox } from '../cli/command.js';
import { SMALL_SHAPE } from '../harness/cluster.js';
import { testWithCluster } from '../harness/fixtures.js';
import { Wire } from './wire.js';

const box = new Sandbox();
const test = testWithCluster({ flags: [...SMALL_SHAPE, '--tls'] });

test('format refuses a replacement disk even while the others have no quorum, so its node knows what it has lost', async ({
  cluster,
  store,
}) => {
  await store.put('kept', 'data');
  await Promise.all([cluster.wipe(3), cluster.kill(2)]);
  expect(await box.refused(1, ['format', '--config', cluster.nodeConfig(3)])).toMatch(
    /Not formatted: the cluster is in use, as node 1 shows/,
  );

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

test('a node that was formatted while all others were down is told what it has lost', async ({
  cluster,
  store,
}) => {
  await store.put('kept', 'data');
  await new Wire(cluster).passEpochs(3);
  await Promise.all([cluster.wipe(3), cluster.kill(1, 2)]);
  await box.ok(['format', '--config', cluster.nodeConfig(3)]);
  await cluster.heal();
  await polled(() => cluster.log(3)).toMatch(/its data is an old copy(.|\n)*caught up after a lost/);
  await polled(async () => (await store.status()).nodes[2]).toMatchObject({ ready: true, damaged: 1 });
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
