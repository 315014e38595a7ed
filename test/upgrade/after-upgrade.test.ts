import { createHash, randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { MIB } from '@rdcds/protocol';
import { describe, expect, test } from 'vitest';
import { eventually } from '../harness/eventually.js';
import { collect, expectError, expectObject, keysOf, SEGMENT } from '../harness/objects.js';
import { Ledger } from '../operations/ledger.js';
import { SMALL_SHAPE, Wire } from '../operations/wire.js';
import { MixedCluster } from './mixed-cluster.js';
import { CURRENT, RELEASES } from './releases.js';

const RENAMED_MIB = Number(process.env.RDCDS_RENAMED_MIB ?? 32);

describe.for(RELEASES)('after an upgrade from $version', (old) => {
  test('its client lists, reads, changes, repairs, scrubs and refreshes, renamed objects too', async () => {
    const mixed = await MixedCluster.start(old);
    const ledger = new Ledger(await mixed.connect(old));
    const { store, objects } = ledger;
    await ledger.put('large', SEGMENT + 5000);
    await ledger.put('kept', 9000);
    await ledger.put('doomed', 10);
    await store.createVector('sum', { length: 2, limit: 9 });
    await store.add('sum', [5, -6]);
    await store.closeVector('sum');
    await mixed.stop(4);
    await ledger.put('shallow', 20_000);
    await mixed.start(old, 4);
    await mixed.upgrade();

    const current = await mixed.connect(CURRENT);
    objects.set('new', randomBytes(7000));
    await current.put('new', objects.get('new') as Buffer);
    for (const key of ['large', 'shallow', 'new', 'doomed']) {
      await mixed.ok(CURRENT, 'mv', key, `moved/${key}`);
      objects.set(`moved/${key}`, objects.get(key) as Buffer);
      objects.delete(key);
    }
    await current.rename('sum', 'total');
    expect(await keysOf(store)).toEqual([...objects.keys(), 'total'].sort());
    await ledger.verify();
    await expectError(store.get('large'), 'NOT_FOUND');
    expect(Array.from((await store.getVector('total')).values)).toEqual([5, -6]);

    expect((await store.stat('moved/shallow')).secrecy).toBe(1);
    expect(await store.refresh()).toMatchObject({ refreshed: 1, failed: [] });
    expect((await store.stat('moved/shallow')).secrecy).toBe(2);

    await mixed.cluster.wipe(3);
    await mixed.start(CURRENT, 3);
    expect(await ledger.repair()).toBe(objects.size + 1);
    await ledger.expectClean();

    for (const key of ['moved/large', 'moved/new', 'kept']) {
      const tail = randomBytes(900);
      await store.append(key, tail);
      await store.write(key, 10, tail);
      await store.update(key, tail, { offset: 10 });
      objects.set(key, Buffer.concat([objects.get(key) as Buffer, tail]).fill(0, 10, 910));
    }
    await ledger.put('moved/shallow', 300);
    await ledger.put('large', 400);
    await mixed.ok(old, 'rm', 'moved/doomed');
    objects.delete('moved/doomed');
    for (const command of ['repair', 'scrub', 'refresh', 'status']) await mixed.ok(old, command);
    expect(await mixed.ok(old, 'ls', 'moved/')).toMatch(/moved\/large.*moved\/new.*moved\/shallow/s);

    // The repaired node is now needed for every read.
    await mixed.stop(6, 7);
    await ledger.verify();
    for (const [key, data] of objects) await expectObject(current, key, data);
  });

  test('its client handles objects with attributes, and is refused on parts and compact ones without harming them', async () => {
    const mixed = await MixedCluster.start(old);
    const [store, current] = [await mixed.connect(old), await mixed.connect(CURRENT)];
    await store.put('folder/plain', 'plain');
    expect(await collect(current.list({ delimiter: '/' }))).toEqual([{ prefix: 'folder/' }]);
    const early = [
      () => current.put('k', '', { attributes: { a: '1' } }),
      () => current.put('k'.repeat(1025), ''),
      () => current.put('k', '', { compact: true }),
      () => current.createUpload('k'),
      () => current.createBucket('bucket'),
    ];
    for (const call of early) await expectError(call(), 'FORBIDDEN', 'rdcds upgrade');
    await mixed.upgrade();

    await current.put('labelled', 'bytes', { attributes: { a: '1' }, computed: { hash: 'h' } });
    await current.put('z'.repeat(1088), 'long');
    await current.createBucket('bucket');
    const data = randomBytes(9000);
    await mixed.stop(4);
    for (const key of ['parts', 'replaced', 'deleted', 'open']) {
      const { uploadId } = await current.createUpload(key);
      const second = { number: 2, ...(await current.putPart(key, uploadId, 2, data.subarray(100))) };
      const first = { number: 1, ...(await current.putPart(key, uploadId, 1, data.subarray(0, 100))) };
      if (key !== 'open') await current.completeUpload(key, uploadId, [first, second]);
    }
    await current.put('compact', data, { compact: true });
    await mixed.start(CURRENT, 4);
    await mixed.cluster.heal();

    // It reads a shallow object as deep, and its change makes it so.
    await current.put('shallow', 'bytes', { secrecy: 0 });
    await store.append('shallow', '!');
    for (const client of [store, current]) await expectObject(client, 'shallow', 'bytes!');
    await store.delete('shallow');

    await store.append('labelled', '!');
    await expectObject(store, 'labelled', 'bytes!');
    const { attributes, computed } = await current.stat('labelled');
    expect([attributes, computed]).toEqual([{ a: '1' }, {}]);
    for (const key of ['parts', 'compact']) {
      await expectError(store.get(key), 'FORBIDDEN', 'newer client');
      await expectError(store.write(key, 0, 'x'), 'FORBIDDEN', 'newer client');
      await expectError(store.update(key, 'x'), 'INVALID_ARGUMENT', 'newer client');
      await expectError(store.append(key, 'x'), 'INVALID_ARGUMENT', 'newer client');
    }
    await store.put('replaced', 'plain again');
    await expectObject(store, 'replaced', 'plain again');
    await store.delete('deleted');
    expect(await keysOf(store)).toEqual([
      'compact',
      'folder/plain',
      'labelled',
      'parts',
      'replaced',
      'z'.repeat(1088),
    ]);

    await mixed.cluster.wipe(3);
    await mixed.start(CURRENT, 3);
    for (const report of [await store.repair(), await store.scrub(), await store.refresh()])
      expect(report.failed.map(({ key }) => key)).toEqual(expect.arrayContaining(['parts', 'compact']));
    expect(await current.repair()).toMatchObject({ failed: [] });
    expect(await current.scrub()).toMatchObject({ damaged: [], inconsistent: [], failed: [] });
    await mixed.stop(6, 7);
    for (const key of ['parts', 'compact']) await expectObject(current, key, data);
  });

  test(`renaming ${RENAMED_MIB} MiB that it wrote moves no share bytes`, async () => {
    const mixed = await MixedCluster.start(old, { flags: SMALL_SHAPE, epochMs: 2000 });
    const [written, read] = [createHash('sha256'), createHash('sha256')];
    async function* content(): AsyncIterable<Buffer> {
      for (let index = 0; index < RENAMED_MIB; index++) {
        const bytes = randomBytes(MIB);
        written.update(bytes);
        yield bytes;
      }
    }
    const store = await mixed.connect(old);
    await store.put('from', content());
    await mixed.upgrade();
    const wire = new Wire(mixed.cluster);
    const shareBytesMoved = async (): Promise<number> =>
      (await Promise.all(mixed.cluster.nodes.map((node) => wire.metrics(node))))
        .flatMap((all) =>
          ['received', 'sent'].map((way) => all[`rdcds_share_bytes_total{direction="${way}"}`]),
        )
        .reduce((sum, bytes) => sum + bytes);

    await mixed.ok(CURRENT, 'mv', 'from', 'to');
    expect(await shareBytesMoved()).toBe(0);
    for await (const bytes of (await store.getStream('to')).stream) read.update(bytes);
    expect(read.digest('hex')).toBe(written.digest('hex'));
    expect(await shareBytesMoved()).toBeGreaterThanOrEqual(RENAMED_MIB * MIB);
  });

  test('its client keeps the keys that stayed in its group, and is told what it needs for those that moved', async () => {
    const [mixed, other] = await Promise.all(
      [0, 1].map(() => MixedCluster.start(CURRENT, { flags: SMALL_SHAPE })),
    );
    const store = await mixed.connect(old);
    for (const key of ['a/stays', 'm/moves']) await store.put(key, key);
    await mixed.ok(CURRENT, 'group', 'add', other.cluster.clientConfig);
    await mixed.ok(CURRENT, 'group', 'move', '--to', '2', '--from', 'm');

    const calls = [
      () => store.get('m/moves'),
      () => store.stat('m/never'),
      () => store.put('m/moves', 'lost'),
      () => store.append('m/moves', 'lost'),
      () => store.delete('m/moves'),
      () => keysOf(store),
    ];
    for (const call of calls) await expectError(call(), 'FORBIDDEN', 'group 2');
    await store.append('a/stays', '!');
    await expectObject(store, 'a/stays', 'a/stays!');
    expect(await collect(store.list({ prefix: 'a/' }))).toMatchObject([{ key: 'a/stays' }]);
    const current = await mixed.connect(CURRENT);
    await expectObject(current, 'm/moves', 'm/moves');

    // Once it is back, each release's client must name the object by the version that it is shown.
    await mixed.ok(CURRENT, 'group', 'move', '--to', '1', '--from', 'm');
    const { version } = await store.stat('m/moves');
    expect((await current.stat('m/moves')).version).toBeLessThan(version);
    await expectError(current.append('m/moves', '?', { ifVersion: version }), 'CONFLICT', 'was expected');
    await expectError(
      current.rename('m/moves', 'm/new', { ifSourceVersion: version }),
      'CONFLICT',
      'was expected',
    );
    await store.append('m/moves', '!', { ifVersion: version });
    await expectError(store.append('m/moves', '?', { ifVersion: version }), 'CONFLICT', 'was expected');
    await expectObject(current, 'm/moves', 'm/moves!');
  });

  test("its client takes the configs of today's `init` and `grant`", async () => {
    const mixed = await MixedCluster.start(CURRENT, { flags: SMALL_SHAPE });
    const { dir } = mixed.cluster;
    await (await mixed.connect(old)).put('out', 'theirs');
    expect(await mixed.ok(old, 'get', 'out')).toBe('theirs');

    await CURRENT.ok(['grant', 'inner', '--role', 'write', '--prefix', 'in/', '--dir', dir]);
    const config = join(dir, 'clients', 'inner.json');
    const wire = new Wire(mixed.cluster, config);
    for (const node of mixed.cluster.nodes)
      await eventually(async () => expect((await wire.call(node, 'ping', null)).code).toBe('OK'));
    const inner = await mixed.connect(old, config);
    await inner.put('in/a', 'mine');
    await expectObject(inner, 'in/a', 'mine');
    await expectError(inner.get('out'), 'FORBIDDEN');
  });
});
