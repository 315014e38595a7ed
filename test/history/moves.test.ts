import { randomBytes } from 'node:crypto';
import { expect, onTestFinished, test } from 'vitest';
import { SMALL_SHAPE, TestCluster } from '../harness/cluster.js';
import { eventually } from '../harness/eventually.js';
import { collect, expectError, expectObject } from '../harness/objects.js';
import { changeOf, rdcds, Wire } from '../operations/wire.js';
import { HOUR, historyOf } from './versioned-bucket.js';

test('versions, locks and settings move with their keys, and the source keeps what compliance locks', async () => {
  const groups = await Promise.all([1, 2].map(() => TestCluster.start({ flags: SMALL_SHAPE })));
  onTestFinished(() => Promise.all(groups.map((one) => one.stop())).then());
  const group = (...args: string[]) => rdcds('group', ...args, '--config', groups[0].clientConfig);
  await group('add', groups[1].clientConfig);
  const store = await groups[0].connect();
  for (const key of ['bkt/w', 'bkt/x']) await store.put(key, 'before');
  await store.setBucketSettings('bkt', { lock: {} });
  const bytes = randomBytes(200_000);
  const lock = { mode: 'compliance', until: new Date(Date.now() + HOUR) };
  await store.setLock('bkt/w', { lock });
  const { versionId } = await store.put('bkt/z', bytes, { lock, attributes: { a: 'b' } });
  for (const key of ['a', 'a', 'x', 'y', 'z']) await store.put(`bkt/${key}`, key, { legalHold: key === 'y' });
  await store.restoreVersion('bkt/x', 'null');
  await store.delete('bkt/y');
  const versions = async () =>
    (await collect(store.listVersions())).map(({ secrecy, ...version }) => version);
  const before = [await versions(), await historyOf(store, 'bkt/')];
  const expectSame = async () => {
    expect([await versions(), await historyOf(store, 'bkt/')]).toEqual(before);
    await expectObject(store, 'bkt/z', bytes, { versionId });
    await expectError(store.delete('bkt/z', { versionId }), 'FORBIDDEN', 'compliance');
  };

  await group('move', '--to', '2', '--from', 'bkt/m');
  await expectSame();
  const source = new Wire(groups[0]);
  // One is the earlier version of bkt/a, which stayed.
  await eventually(async () => expect((await source.call(1, 'status', null)).value.versions).toBe(3));

  // An admin poses as a mover, to put another null version in the place of the one that the source has kept.
  const submit = async (command) => (await source.call(1, 'submit', command)).value;
  const incoming = { move: 10_000, from: 'bkt/w' };
  await submit({ type: 'group', step: { kind: 'receive', ...incoming, until: 'bkt/x', source: 2 } });
  const moved = {
    move: incoming.move,
    version: 1,
    stamp: 1,
    origin: 1,
    modified: 0,
    contributions: 0,
    isClosed: false,
  };
  const copy = changeOf('bkt/w', await source.newAttempt(), { kind: 'put', size: 0 });
  expect(await submit({ ...copy, moved })).toMatchObject({ rejection: { code: 'FORBIDDEN' } });
  await submit({ type: 'group', step: { kind: 'abandon', ...incoming } });

  await group('move', '--to', '1', '--from', 'bkt/m');
  await expectSame();

  await group('move', '--to', '2', '--from', 'bkt/m');
  await store.setBucketSettings('bkt', { lock: { mode: 'governance', forMs: HOUR } });
  for (const key of ['bkt/a', 'bkt/z']) {
    const { versionId } = await store.put(key, 'new');
    expect((await collect(store.listVersions({ key })))[0]).toMatchObject({
      versionId,
      lock: { mode: 'governance' },
    });
  }
});
