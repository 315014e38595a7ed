import { expect, test } from 'vitest';
import { Ledger } from '../operations/ledger.js';
import { SMALL_SHAPE, Wire } from '../operations/wire.js';
import { MixedCluster } from './mixed-cluster.js';
import { CURRENT, RELEASES } from './releases.js';

const [FIRST] = RELEASES;

test('a cluster that 0.1.0 wrecked with an overflowing lease starts again, with its data', async () => {
  // Long epochs, so that the lease does not expire on a slow machine.
  const mixed = await MixedCluster.start(FIRST, { flags: SMALL_SHAPE, epochMs: 60_000 });
  const { cluster } = mixed;
  const ledger = new Ledger(await mixed.connect(FIRST));
  await ledger.put('small', 100);
  await ledger.put('large', 300_000);
  const wire = new Wire(cluster);
  const { created, version } = await wire.record('small');
  const lease = (fields: object): Promise<{ code: string }> =>
    wire.call(1, 'submit', { type: 'lease', key: 'small', created, version, ...fields });

  // Ordinary leases push the bad row from the journal into the database, where the next start fails on its checksum.
  const overflowing = { key: 'large', created: 2 ** 48 + (await wire.record('large')).created };
  expect((await lease(overflowing)).code).toBe('OK');
  for (let count = 0; count < 2000; count++) await lease({});
  await mixed.stop(...cluster.nodes);
  for (const node of cluster.nodes)
    await expect(cluster.startNode(node, { cli: FIRST.cli })).rejects.toThrow('database is damaged');

  await mixed.start(CURRENT, ...cluster.nodes);
  await ledger.verify();
  expect((await lease(overflowing)).code).toBe('MALFORMED');
  await ledger.change('large');
  await mixed.upgrade();
  await ledger.verify();
  await ledger.expectClean();
});
