import { copyFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { readJson, SMALL_SHAPE } from '../harness/cluster.js';
import { eventually } from '../harness/eventually.js';
import { GatewayProcess } from '../harness/gateway-process.js';
import { expectError, expectObject } from '../harness/objects.js';
import { S3Bucket } from '../harness/s3-client.js';
import { Operator } from '../users/operator.js';
import { MixedCluster } from './mixed-cluster.js';
import { CURRENT, PREVIOUS } from './releases.js';

test('configs of the previous release keep working with the same S3 keys, and files are copied one last time', async () => {
  const mixed = await MixedCluster.start(PREVIOUS, { flags: SMALL_SHAPE });
  const { cluster } = mixed;
  const config = join(cluster.dir, 'clients', 'old.json');
  await PREVIOUS.ok(['grant', 'old', '--role', 'write', '--prefix', 'bkt/', '--dir', cluster.dir]);
  const keys = JSON.parse(String(await PREVIOUS.ok(['s3-key', '--json', '--config', config])));
  await (await mixed.connect(PREVIOUS)).put('bkt/a', 'text');

  // Until the upgrade, the nodes' configs stay as the previous release reads them.
  await CURRENT.ok(['grant', 'early', '--role', 'read', '--dir', cluster.dir]);
  const refused = await CURRENT.run([
    'grant',
    'x',
    '--role',
    'read',
    '--expires',
    '1d',
    '--dir',
    cluster.dir,
  ]);
  expect(refused.stderr).toContain('needs format 3');
  await mixed.replace(PREVIOUS, 1);
  await mixed.upgrade();
  const old = await mixed.connect(CURRENT, config);
  await expectObject(old, 'bkt/a', 'text');

  const operator = new Operator(cluster);
  expect(await operator.run('revoke', 'early')).toMatchObject({ live: false });
  for (const node of cluster.nodes)
    copyFileSync(join(operator.dir, `node-${node}`, 'node.json'), cluster.nodeConfig(node));
  const gateway = await GatewayProcess.start(cluster);
  const s3 = new S3Bucket({ ...keys, endpoint: gateway.access.endpoint }, 'bkt');
  onTestFinished(() => gateway.stop().then(() => s3.close()));
  expect(String(Buffer.from(await eventually(() => s3.get('a'))))).toBe('text');
  await expectObject(old, 'bkt/a', 'text');

  const { signature } = readJson(cluster.nodeConfig(1)).credentialList;
  expect(await operator.run('revoke', 'old')).toMatchObject({ live: true, copies: [] });
  await expectError(old.get('bkt/a'), 'UNAUTHORIZED');
  expect(readJson(cluster.nodeConfig(1)).credentialList.signature).toBe(signature);
});
