import { createPrivateKey, X509Certificate } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Store } from '@rdcds/client';
import { afterAll, beforeAll, expect, test, vi } from 'vitest';
import { Authority } from '../../packages/cli/src/tls/authority.js';
import { readJson, TestCluster } from '../harness/cluster.js';
import { expectError } from '../harness/objects.js';
import { SMALL_SHAPE } from '../operations/wire.js';

// No question may leave this machine.
vi.mock('node:dns/promises', async (original) => ({
  ...(await original()),
  lookup: () => Promise.reject(Object.assign(new Error('no such name'), { code: 'ENOTFOUND' })),
}));

let cluster: TestCluster;
let nodes: { url: string; serverName: string }[];
beforeAll(async () => {
  cluster = await TestCluster.create({ flags: [...SMALL_SHAPE, '--tls'] });
  ({ nodes } = readJson(cluster.clientConfig));
});
afterAll(() => cluster.stop());

async function expectAdvice(store: Store, advice: RegExp) {
  for (const call of [() => store.put('k', 'x'), () => store.get('k'), () => store.refresh()]) {
    const { message } = await expectError(call(), 'UNAVAILABLE', advice);
    expect(message).not.toMatch(/Start (one|\d|more)|pass secrecy|catalog/);
  }
}

test('with no node running, the advice is to start the cluster', async () => {
  await cluster.kill(...cluster.nodes);
  await expectAdvice(await cluster.connect(), /No node is running .* `rdcds up`/);
});

test('a config that does not fit running nodes is told what is wrong with it', async () => {
  await cluster.heal();
  const changed = (change) => cluster.connect({ nodes: nodes.map((node) => ({ ...node, ...change(node) })) });
  const { certificatePem } = await Authority.create('other');
  await expectAdvice(await cluster.connect({ ca: certificatePem }), /not trusted.* `ca`/);
  await expectAdvice(await changed(() => ({ serverName: 'other.invalid' })), /another name.* `serverName`/);
  const renamed = await changed(({ url }) => ({ url: url.replace('127.0.0.1', 'node.invalid') }));
  await expectAdvice(renamed, /unknown host name.* Check the config's host names/);
});

test('a record that lacks an entry for some node is refused, and not read as zeros', async () => {
  await cluster.heal();
  await (await cluster.connect()).put('three shares', 'x');
  const shape = { nodes: 4, readThreshold: 3, storageFactor: 2, constrained: 1 };
  const wider = await cluster.connect({ shape, nodes: [...nodes, nodes[0]] });
  await expectError(wider.get('three shares'), 'CORRUPT', 'lists 3 shares, but this config has 4 nodes');
});

test('with certificates expired, the advice is to renew them', async () => {
  await cluster.heal();
  const read = (name: string) => readFileSync(join(cluster.dir, name));
  const authority = await Authority.load(
    new X509Certificate(read('ca.crt')),
    createPrivateKey(read('ca.key')),
  );
  await cluster.kill(...cluster.nodes);
  for (const node of cluster.nodes) {
    const { pem } = await authority.issue([nodes[node - 1].serverName], -1);
    writeFileSync(join(cluster.dir, `node-${node}`, 'node.pem'), pem);
  }
  await Promise.all(cluster.nodes.map((node) => cluster.startNode(node)));
  await expectAdvice(await cluster.connect(), /certificate has expired.* `rdcds renew`/);
});
