import { expect, test } from 'vitest';
import { readJson, SMALL_SHAPE } from '../harness/cluster.js';
import { eventually } from '../harness/eventually.js';
import { expectError, keysOf } from '../harness/objects.js';
import { Ledger } from '../operations/ledger.js';
import { refusal, Site } from '../s3/gateway/site.js';
import { MixedCluster } from './mixed-cluster.js';
import { CURRENT, PREVIOUS } from './releases.js';

const flags = [...SMALL_SHAPE, '--min-secrecy', '0'];

test('snapshots pass both ways, and a node goes back to the previous release after it led, served one or took one', async () => {
  const mixed = await MixedCluster.start(PREVIOUS, { flags, nodeConfig: { logEntries: 4 } });
  const { cluster } = mixed;
  const [ledger, store] = [new Ledger(await mixed.connect(PREVIOUS)), await mixed.connect(CURRENT)];
  const outrunLog = async (prefix: string): Promise<void> => {
    for (let index = 0; index < 30; index++) await ledger.put(`${prefix}/${index}`, 2000);
    await ledger.change('large');
  };
  await ledger.put('large', 200_000);
  await mixed.replace(CURRENT, 1);
  await store.createVector('sum', { length: 2, limit: 9 });
  const added = await store.add('sum', [3, -4], { id: 'once' });

  // Of nodes 1 and 3, only the first has the whole log, so it has to lead.
  await mixed.stop(3);
  await outrunLog('to-old');
  await mixed.stop(2);
  const third = mixed.watchLog(3);
  await mixed.start(PREVIOUS, 3);
  await eventually(() => expect(third()).toContain('caught up by snapshot'));
  expect((await store.status()).leader).toBe(1);
  await outrunLog('led-by-new');

  await mixed.replace(PREVIOUS, 1);
  await outrunLog('to-new');
  const second = mixed.watchLog(2);
  await mixed.start(CURRENT, 2);
  await eventually(() => expect(second()).toContain('caught up by snapshot'));
  await ledger.change('large');
  await mixed.replace(PREVIOUS, 2);

  // A node whose blank disk was first used by this release can be downgraded too.
  await cluster.wipe(3);
  await mixed.start(CURRENT, 3);
  await mixed.replace(PREVIOUS, 3);

  for (const node of cluster.nodes)
    expect(readJson(`${cluster.dataDir(node)}/identity.json`).format).toBe(PREVIOUS.format);
  await ledger.repair();
  await ledger.expectClean();
  // With node 1 stopped, the only catalogs left are the two that came by snapshot.
  await mixed.stop(1);
  await ledger.verify();
  expect(await keysOf(ledger.store)).toEqual([...ledger.objects.keys(), 'sum'].sort());
  expect((await ledger.store.add('sum', [3, -4], { id: 'once' })).version).toBe(added.version);
  expect(Array.from((await ledger.store.getVector('sum')).values)).toEqual([3, -4]);
});

test('`upgrade` names the nodes that are old or down, and nothing of format 3 applies until it succeeds', async () => {
  const mixed = await MixedCluster.start(PREVIOUS, { flags });
  const store = await mixed.connect(CURRENT);
  await store.put('k', 'data', { id: 'early', attributes: { a: '1' } });
  const { modified } = await store.stat('k');
  const expectFormat2 = async (): Promise<void> => {
    for (const node of mixed.cluster.nodes)
      expect(readJson(`${mixed.cluster.dataDir(node)}/identity.json`).format).toBe(PREVIOUS.format);
    expect((await store.put('k', 'other', { id: 'early' })).repeated).toBe(true);
    await store.rename('k', 'l');
    await store.rename('l', 'k');
    expect(await store.stat('k')).toMatchObject({ modified, attributes: { a: '1' } });
  };
  const expectRefusal = async (named: number[], cause: string): Promise<void> => {
    const { status, stderr } = await mixed.run(CURRENT, 'upgrade');
    expect(status, stderr).toBe(1);
    expect(stderr).toContain(cause);
    const nodes = Array.from(stderr.matchAll(/nodes? ([\d, and]+)/g), ([, list]) => list.match(/\d/g) ?? []);
    expect(nodes.flat().map(Number).sort(), stderr).toEqual(named);
  };

  const site = await Site.open(mixed.cluster);
  const [{ s3 }, Bucket] = [site, await site.newBucket()];
  await s3.putObject({ Bucket, Key: 'k', Body: 'data' });
  await expect(site.setVersioning(Bucket)).rejects.toThrow('rdcds upgrade');
  expect(await refusal(s3.createBucket({ Bucket: 'locked', ObjectLockEnabledForBucket: true }))).toBe(
    '501 NotImplemented',
  );
  expect(await refusal(s3.headBucket({ Bucket: 'locked' }))).toBe('404 NotFound');
  expect((await s3.listObjectVersions({ Bucket })).Versions).toMatchObject([{ Key: 'k', VersionId: 'null' }]);
  expect(await site.text(Bucket, 'k', 'null')).toBe('data');
  await s3.deleteObject({ Bucket, Key: 'k', VersionId: 'null', BypassGovernanceRetention: true });
  expect(await refusal(site.text(Bucket, 'k'))).toBe('404 NoSuchKey');

  await expectRefusal([1, 2, 3], `release ${PREVIOUS.version}`);
  await expectFormat2();
  for (const node of [1, 2]) {
    await mixed.replace(CURRENT, node);
    await expectFormat2();
  }
  await expectRefusal([3], `release ${PREVIOUS.version}`);
  await mixed.stop(3);
  await expectRefusal([3], 'refused');
  await mixed.start(CURRENT, 3);
  await expectFormat2();

  for (const rule of [
    { contributors: ['a'] },
    { maxWeight: 2 },
    { deadline: '2999-01-01T00:00:00Z' },
    { form: '[1]' },
  ])
    await expectError(
      store.createVector('sum', { length: 1, limit: 9, ...rule }),
      'FORBIDDEN',
      'rdcds upgrade',
    );
  await store.createVector('sum', { length: 1, limit: 9 });
  await expectError(store.add('sum', [1], { terms: { minOthers: 1 } }), 'FORBIDDEN', 'rdcds upgrade');
  await store.add('sum', [5], { clip: 2 });
  expect(await store.stat('sum')).not.toHaveProperty('contributors');

  await expectError(store.backup('early'), 'FORBIDDEN', 'rdcds upgrade');
  await expectError(store.refresh({ all: true }), 'FORBIDDEN', 'rdcds upgrade');
  await mixed.stop(3);
  const weak = await store.put('weak', 'data', { secrecy: 0 });
  await mixed.start(CURRENT, 3);
  const events = [];
  const keeping = store.keep({ onEvent: (event) => events.push(event) });
  await eventually(() =>
    expect(events).toEqual([{ type: 'waiting', message: expect.stringContaining('rdcds upgrade') }]),
  );

  expect(await mixed.ok(CURRENT, 'status')).toContain('rdcds upgrade');
  for (const upgraded of [true, false])
    expect(JSON.parse(await mixed.ok(CURRENT, 'upgrade', '--json'))).toEqual({
      format: CURRENT.format,
      upgraded,
    });
  await eventually(async () => expect((await store.status()).format).toBe(CURRENT.format));
  await store.add('sum', [1]);
  const contributors = [(await store.whoami()).name];
  expect(await store.getVector('sum')).toMatchObject({ values: Float64Array.of(3), contributors });
  await store.put('k', 'data', { id: 'late' });
  await expectError(store.put('k', 'other', { id: 'late' }), 'CONFLICT', 'for other data');
  await eventually(async () =>
    expect(await store.stat('weak')).toMatchObject({ secrecy: 1, version: weak.version }),
  );
  await store.close();
  await keeping;
});
