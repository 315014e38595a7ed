import { rm } from 'node:fs/promises';
import { expect, test } from 'vitest';
import { SMALL_SHAPE } from '../harness/cluster.js';
import { eventually } from '../harness/eventually.js';
import { expectError, expectObject } from '../harness/objects.js';
import { MixedCluster } from './mixed-cluster.js';
import { CURRENT, PREVIOUS } from './releases.js';

test('after an upgrade, clients and nodes of the previous release are kept out, and told why', async () => {
  const mixed = await MixedCluster.start(PREVIOUS, { flags: SMALL_SHAPE });
  const { cluster } = mixed;
  const running = await mixed.connect(PREVIOUS);
  await running.put('k', 'text');
  await mixed.upgrade();

  const advice = `Upgrade the client to rdcds ${CURRENT.version} or later`;
  for (const store of [running, await mixed.connect(PREVIOUS)]) {
    await expectError(store.status(), 'FORBIDDEN', advice);
    await expectError(store.get('k'), 'FORBIDDEN', advice);
    await expectError(store.put('k', 'lost'), 'FORBIDDEN', advice);
    await expectError(store.delete('k'), 'FORBIDDEN', advice);
  }

  await mixed.stop(3);
  const refused = await PREVIOUS.run(['node', '--config', cluster.nodeConfig(3)]);
  expect(refused.status).toBe(2);
  expect(refused.stderr).toContain(`has format ${CURRENT.format}, and this release reads`);

  await rm(cluster.dataDir(3), { recursive: true });
  const [ownLog, peerLog] = [mixed.watchLog(3), mixed.watchLog(1)];
  await cluster.startNode(3, { cli: PREVIOUS.cli });
  await eventually(() => {
    expect(ownLog()).toContain('it refuses this node');
    expect(peerLog()).toContain("its release does not know the cluster's format");
  });
  expect(await mixed.isReady(3)).toBe(false);
  expect(await mixed.ok(CURRENT, 'status')).toMatch(/^3 .*DOWN \(.*release.*format/m);
  await expectObject(await mixed.connect(CURRENT), 'k', 'text');
});
