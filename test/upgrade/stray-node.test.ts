import { cp, rename, rm } from 'node:fs/promises';
import { expect, test } from 'vitest';
import { eventually } from '../harness/eventually.js';
import { expectError, expectObject, keysOf } from '../harness/objects.js';
import { Ledger } from '../operations/ledger.js';
import { Wire } from '../operations/wire.js';
import { MixedCluster } from './mixed-cluster.js';
import { CURRENT, OF_EARLIER_FORMATS, type Release } from './releases.js';

const STRAY = 3;

/** Upgraded, and changed since in every way that could make the stray node's copy wrong. That node is stopped. */
async function upgradedCluster(old: Release): Promise<{ mixed: MixedCluster; ledger: Ledger; copy: string }> {
  const mixed = await MixedCluster.start(old, { epochMs: 1000 });
  const copy = `${mixed.cluster.dataDir(STRAY)}-before`;
  const ledger = new Ledger(await mixed.connect(CURRENT));
  const { store, objects } = ledger;
  for (const key of ['kept', 'changed', 'source', 'target', 'deleted']) await ledger.put(key, 9000);
  await mixed.stop(STRAY);
  await cp(mixed.cluster.dataDir(STRAY), copy, { recursive: true });
  await mixed.start(old, STRAY);
  await mixed.upgrade();
  await store.write('changed', 0, (objects.get('changed') as Buffer).reverse());
  await store.rename('source', 'target');
  objects.set('target', objects.get('source') as Buffer);
  await store.delete('deleted');
  for (const key of ['source', 'deleted']) objects.delete(key);
  await mixed.stop(STRAY);
  return { mixed, ledger, copy };
}

/** New clients, since one that has heard of the later format knows whom to avoid. */
async function expectRightAnswers(mixed: MixedCluster, { objects }: Ledger, old: Release): Promise<void> {
  for (const release of [old, CURRENT]) {
    const reads = Array.from(objects, async ([key, data]) => {
      await expectObject(await mixed.connect(release), key, data);
    });
    await Promise.all(reads);
    const store = await mixed.connect(release);
    for (const key of ['source', 'deleted']) await expectError(store.get(key), 'NOT_FOUND');
    expect(await keysOf(store)).toEqual([...objects.keys()].sort());
    const [key, text] = [`by-${release.version}`, Buffer.from(release.version)];
    await store.put(key, text);
    objects.set(key, text);
    await store.append('changed', text);
    objects.set('changed', Buffer.concat([objects.get('changed') as Buffer, text]));
    await expectObject(store, 'changed', objects.get('changed') as Buffer);
  }
}

test.for(OF_EARLIER_FORMATS)(
  'a node of $version is kept out and does no harm, on its upgraded directory, an earlier copy or a blank one',
  async (old) => {
    const { mixed, ledger, copy } = await upgradedCluster(old);
    const { cluster } = mixed;
    const directory = cluster.dataDir(STRAY);

    const refused = await old.run(['node', '--config', cluster.nodeConfig(STRAY)]);
    expect(refused.status).toBe(2);
    expect(refused.stderr).toContain(`has format ${CURRENT.format}, and this release reads`);
    await mixed.start(CURRENT, STRAY);
    await ledger.expectClean();

    for (const disk of ['copy', 'blank']) {
      await mixed.stop(STRAY);
      await rm(directory, { recursive: true });
      if (disk === 'copy') await rename(copy, directory);
      const ownLog = mixed.watchLog(STRAY);
      const peerLogs = cluster.nodes.filter((node) => node !== STRAY).map((node) => mixed.watchLog(node));
      await cluster.startNode(STRAY, { cli: old.cli });

      await eventually(() => {
        expect(ownLog()).toContain('it refuses this node');
        for (const log of peerLogs) expect(log()).toMatch(`"peer":${STRAY},"knownFormat":${old.format}`);
        for (const log of peerLogs) expect(log()).toContain("its release does not know the cluster's format");
      });
      expect(await mixed.isReady(STRAY)).toBe(false);
      const row = (await mixed.ok(CURRENT, 'status'))
        .split('\n')
        .find((line) => line.startsWith(`${STRAY} `));
      expect(row).toMatch(/DOWN \(.*release.*format/);
      const lookup = await new Wire(cluster).call(STRAY, 'lookup', { key: 'deleted', id: null });
      expect(lookup.code).toBe('NO_QUORUM');
      await expectRightAnswers(mixed, ledger, old);

      // Its maintenance must not take the stray node's word against the others.
      const oldStore = await mixed.connect(old);
      const { damaged, inconsistent } = await oldStore.scrub();
      expect([...damaged.filter(({ node }) => node !== STRAY), ...inconsistent]).toEqual([]);
      await oldStore.repair();

      await mixed.stop(STRAY);
      await cluster.startNode(STRAY, { flags: disk === 'copy' ? ['--restored'] : [] });
      await mixed.untilReady(STRAY);
      await ledger.repair();
      await ledger.expectClean();
      await ledger.verify();
    }
  },
);
