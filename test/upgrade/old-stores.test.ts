// Each release makes a store with every kind of object that it has, and is killed. This tree must find all of it.
import { randomBytes } from 'node:crypto';
import { cp } from 'node:fs/promises';
import { join } from 'node:path';
import type { Store } from '@rdcds/client';
import { systemRuntime } from '@rdcds/platform';
import { expect, test } from 'vitest';
import { keyNumberOf } from '../../packages/client/src/attributes/label.js';
import { openDataDirectory } from '../../packages/server/src/storage/data-directory.js';
import { Journal } from '../../packages/server/src/storage/journal.js';
import { RowStore } from '../../packages/server/src/storage/row-store.js';
import { readJson, type TestCluster } from '../harness/cluster.js';
import { eventually } from '../harness/eventually.js';
import { collect, expectError, keysOf, SEGMENT } from '../harness/objects.js';
import { Ledger } from '../operations/ledger.js';
import { Wire } from '../operations/wire.js';
import { MixedCluster } from './mixed-cluster.js';
import { CURRENT, FIRST, PREVIOUS, type Release } from './releases.js';

/** No tick comes in this time, so nothing is folded, and nothing flushes what the last entry did. */
const EPOCH_MS = 60_000;
const LAGGING = 4;
const DATA = randomBytes(30_000);

/**
 * Makes a store with `old`, kills every node, and starts them all on this tree. One node misses the last changes,
 * so it has to apply entries that the others applied under the old release.
 */
async function reopened(old: Release, fill: (store: Store) => Promise<void> = async () => undefined) {
  const mixed = await MixedCluster.start(old, { epochMs: EPOCH_MS });
  const { cluster } = mixed;
  const ledger = new Ledger(await mixed.connect(old));
  const { store } = ledger;
  for (const [key, bytes] of Object.entries({ empty: 0, small: 100, large: SEGMENT + 5000, layered: 9000 }))
    await ledger.put(key, bytes);
  await ledger.change('layered');
  await store.put('deleted', 'gone');
  await store.delete('deleted');
  await store.createVector('closed', { length: 2, limit: 2 ** 36 });
  await store.add('closed', [2 ** 35, -1]);
  await store.closeVector('closed');
  await store.createVector('open', { length: 2, limit: 9, minContributions: 2 });
  await store.add('open', [5, -6], { id: 'first' });
  await fill(store);

  await cluster.kill(LAGGING);
  await ledger.put('shallow', 20_000);
  await ledger.change('large');
  await store.put('last', DATA, { id: 'once' });
  ledger.objects.set('last', DATA);
  await cluster.kill(...cluster.nodes);
  await expectUnfinishedWork(cluster, 1);

  await mixed.start(CURRENT, ...cluster.nodes);
  ledger.store = await mixed.connect(CURRENT);
  return { mixed, ledger };
}

/** The node's directory must hold log entries that it has not applied, and rows that only its journal has. */
async function expectUnfinishedWork(cluster: TestCluster, node: number): Promise<void> {
  const copy = join(cluster.root, 'copy');
  await cp(cluster.dataDir(node), copy, { recursive: true });
  const disk = await openDataDirectory(copy, readJson(cluster.nodeConfig(node)), { mustBeBlank: false });
  const rows = new RowStore(disk, systemRuntime, { onFatal: () => undefined, onWriteError: () => undefined });
  const [applied, lastIndex] = [rows.get('As').applied.index, rows.get('mlog').lastIndex];
  const isInJournal = new Journal(disk, systemRuntime).has('mlog');
  await disk.close();
  expect(applied).toBeLessThan(lastIndex);
  expect(isInJournal).toBe(true);
}

/** Reads all that `reopened` stored, upgrades, and then changes, repairs and reads it again. */
async function expectWhole(mixed: MixedCluster, ledger: Ledger): Promise<void> {
  const { store, objects } = ledger;
  expect((await store.status()).format).toBe(2);
  expect(await keysOf(store)).toEqual([...objects.keys(), 'closed', 'open'].sort());
  await ledger.verify();
  await ledger.expectClean();

  await store.upgrade();
  expect((await store.put('last', DATA, { id: 'once' })).repeated).toBe(true);
  expect((await store.add('open', [5, -6], { id: 'first' })).repeated).toBe(true);
  await store.add('open', [1, 1]);
  await store.closeVector('open');
  expect(await store.refresh()).toMatchObject({ failed: [] });
  await mixed.cluster.wipe(3);
  await mixed.start(CURRENT, 3);
  await ledger.repair();
  for (const key of ['small', 'large']) await ledger.change(key);
  await ledger.expectClean();

  // With two nodes out, every read needs both the repaired node and the one that lagged.
  await mixed.stop(6, 7);
  await eventually(() => store.stat('last'));
  await ledger.verify();
  expect(Array.from((await store.getVector('open')).values)).toEqual([6, -5]);
  expect(Array.from((await store.getVector('closed')).values)).toEqual([2 ** 35, -1]);
}

test('a store of 0.1.0 comes to format 2 by itself, with all its data, and refuses its old clients', async () => {
  const { mixed, ledger } = await reopened(FIRST);
  await expectError((await mixed.connect(FIRST)).put('small', 'lost'), 'FORBIDDEN', 'Upgrade the client');
  await expectWhole(mixed, ledger);
});

test('a store of 0.2.0 opens with all its data, and its uploads can be completed', async () => {
  let complete: (store: Store) => Promise<unknown>;
  const { mixed, ledger } = await reopened(PREVIOUS, async (old) => {
    await old.put('named', DATA, { attributes: { a: '1' }, computed: { hash: 'h' } });
    await old.rename('named', 'labelled');
    await old.put('compact', DATA, { compact: true });
    await old.createBucket('bucket', { attributes: { b: '2' } });
    for (const key of ['completed', 'unfinished']) {
      const { uploadId } = await old.createUpload(key, { attributes: { c: '3' } });
      const part = { number: 1, ...(await old.putPart(key, uploadId, 1, DATA)) };
      complete = (store) => store.completeUpload(key, uploadId, [part]);
      if (key === 'completed') await complete(old);
    }
  });
  const { store } = ledger;
  await complete(store);
  for (const key of ['labelled', 'compact', 'completed', 'unfinished'])
    ledger.objects.set(key, Buffer.from(DATA));
  for (const key of ['compact', 'completed']) await ledger.change(key);
  expect(await store.stat('labelled')).toMatchObject({ attributes: { a: '1' }, computed: { hash: 'h' } });
  expect((await store.stat('unfinished')).attributes).toEqual({ c: '3' });
  expect(await collect(store.listBuckets())).toMatchObject([{ name: 'bucket', attributes: { b: '2' } }]);
  await expectWhole(mixed, ledger);

  // No spare node is left to check the old sealing key, so it still opens attributes, but a new key seals them.
  const cornered = await mixed.connect(CURRENT);
  expect((await cornered.stat('labelled')).attributes).toEqual({ a: '1' });
  await cornered.put('late', '', { attributes: { d: '4' }, secrecy: 0 });
  const keyOf = async (key: string) => keyNumberOf((await new Wire(mixed.cluster).record(key)).sealed);
  expect(await keyOf('late')).not.toBe(await keyOf('labelled'));
  expect((await store.stat('late')).attributes).toEqual({ d: '4' });
});
