import { describe, expect, test } from 'vitest';
import { readJson, SMALL_SHAPE } from '../harness/cluster.js';
import { eventually } from '../harness/eventually.js';
import { expectError, expectObject, keysOf } from '../harness/objects.js';
import { Ledger } from '../operations/ledger.js';
import { MixedCluster } from './mixed-cluster.js';
import { CURRENT, OF_EARLIER_FORMATS, RELEASES } from './releases.js';

const flags = [...SMALL_SHAPE, '--min-secrecy', '0'];

test.for(RELEASES)(
  'snapshots pass both ways, and a node goes back to $version after it led, served one or took one',
  async (old) => {
    const mixed = await MixedCluster.start(old, { flags, nodeConfig: { logEntries: 4 } });
    const { cluster } = mixed;
    const [ledger, store] = [new Ledger(await mixed.connect(old)), await mixed.connect(CURRENT)];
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
    await mixed.start(old, 3);
    await eventually(() => expect(third()).toContain('caught up by snapshot'));
    expect((await store.status()).leader).toBe(1);
    await outrunLog('led-by-new');

    await mixed.replace(old, 1);
    await outrunLog('to-new');
    const second = mixed.watchLog(2);
    await mixed.start(CURRENT, 2);
    await eventually(() => expect(second()).toContain('caught up by snapshot'));
    await ledger.change('large');
    await mixed.replace(old, 2);

    // A disk that today's release took over blank can go back too.
    await cluster.wipe(3);
    await mixed.start(CURRENT, 3);
    await mixed.replace(old, 3);

    for (const node of cluster.nodes)
      expect(readJson(`${cluster.dataDir(node)}/identity.json`).format).toBe(old.format);
    await ledger.repair();
    await ledger.expectClean();
    // Only the two catalogs that came by snapshot are left.
    await mixed.stop(1);
    await ledger.verify();
    expect(await keysOf(ledger.store)).toEqual([...ledger.objects.keys(), 'sum'].sort());
    expect((await ledger.store.add('sum', [3, -4], { id: 'once' })).version).toBe(added.version);
    expect(Array.from((await ledger.store.getVector('sum')).values)).toEqual([3, -4]);
  },
);

describe.for(OF_EARLIER_FORMATS)('in a cluster of $version', (old) => {
  test('`upgrade` changes nothing while nodes are old or down, and names them', async () => {
    const mixed = await MixedCluster.start(old, { flags });
    const expectRefusal = async (named: number[], cause: string): Promise<void> => {
      const { status, stderr } = await mixed.run(CURRENT, 'upgrade');
      expect(status, stderr).toBe(1);
      expect(stderr).toContain(cause);
      const nodes = Array.from(
        stderr.matchAll(/nodes? ([\d, and]+)/g),
        ([, list]) => list.match(/\d/g) ?? [],
      );
      expect(nodes.flat().map(Number).sort(), stderr).toEqual(named);
      for (const node of mixed.cluster.nodes)
        expect(readJson(`${mixed.cluster.dataDir(node)}/identity.json`).format).toBe(old.format);
    };
    await expectRefusal([1, 2, 3], `release ${old.version}`);
    await mixed.replace(CURRENT, 1);
    await mixed.replace(CURRENT, 2);
    await expectRefusal([3], `release ${old.version}`);
    await mixed.replace(CURRENT, 3);
    await mixed.stop(2);
    await expectRefusal([2], 'refused');
    await mixed.start(CURRENT, 2);

    expect(await mixed.ok(CURRENT, 'status')).toContain('rdcds upgrade');
    for (const upgraded of [true, false])
      expect(JSON.parse(await mixed.ok(CURRENT, 'upgrade', '--json'))).toEqual({
        format: CURRENT.format,
        upgraded,
      });
  });
});

test('a rename in format 1 is refused with the way out, whether no, some or all nodes are new', async () => {
  const [first] = RELEASES;
  const mixed = await MixedCluster.start(first, { flags });
  const store = await mixed.connect(CURRENT);
  await store.put('from', 'data');
  for (const node of [undefined, ...mixed.cluster.nodes]) {
    if (node) await mixed.replace(CURRENT, node);
    const { status, stderr } = await mixed.run(CURRENT, 'mv', 'from', 'to');
    expect({ status, stderr }).toEqual({ status: 1, stderr: expect.stringContaining('rdcds upgrade') });
    await expectError(store.rename('from', 'to'), 'FORBIDDEN', 'rdcds upgrade');
    expect(await keysOf(store)).toEqual(['from']);
  }
  await mixed.ok(CURRENT, 'upgrade');
  await store.rename('from', 'to');
  await expectObject(store, 'to', 'data');
});
