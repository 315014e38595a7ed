import { expect } from 'vitest';
import { SMALL_SHAPE } from '../harness/cluster.js';
import { eventually } from '../harness/eventually.js';
import { testWithCluster } from '../harness/fixtures.js';
import { expectError } from '../harness/objects.js';
import { Wire } from '../operations/wire.js';
import { clientAs, HOUR, historyOf, newBucket } from './versioned-bucket.js';

const test = testWithCluster({ flags: SMALL_SHAPE });
const inHours = (hours: number) => new Date(Date.now() + hours * HOUR);

test('governance yields only to an admin who says so', async ({ cluster, store }) => {
  const key = `${await newBucket(store, { lock: { mode: 'governance', forMs: HOUR } })}a`;
  const writer = await clientAs(cluster, 'write');
  const { versionId } = await writer.put(key, 'x');
  const { lock, modified } = await store.stat(key);
  expect(lock).toEqual({ mode: 'governance', until: new Date(Date.parse(modified) + HOUR).toISOString() });
  const { details } = await expectError(store.delete(key, { versionId }), 'FORBIDDEN', 'governance lock');
  expect(details).toEqual({ key, versionId, lockMode: 'governance', lockedUntil: lock.until });
  await expectError(store.setLock(key, { lock: null }), 'FORBIDDEN', 'governance lock');
  await expectError(writer.setLock(key, { lock: null, bypassGovernance: true }), 'FORBIDDEN', 'admin');
  await expectError(writer.delete(key, { versionId, bypassGovernance: true }), 'FORBIDDEN', 'admin');
  await writer.setLock(key, { lock: { mode: 'governance', until: inHours(2) } });
  expect(await store.delete(key, { versionId, bypassGovernance: true })).toMatchObject({ deleted: true });
});

test('a legal hold lasts until an admin lifts it', async ({ cluster, store }) => {
  const key = `${await newBucket(store, { lock: {} })}a`;
  const writer = await clientAs(cluster, 'write');
  const { versionId } = await writer.put(key, 'x', { legalHold: true });
  await expectError(store.delete(key, { versionId, bypassGovernance: true }), 'FORBIDDEN', 'legal hold');
  await expectError(writer.setLock(key, { legalHold: false }), 'FORBIDDEN', 'admin');
  await store.setLock(key, { legalHold: false });
  expect(await store.delete(key, { versionId })).toMatchObject({ deleted: true });
});

test('a lock ends when its time is up, and not before', async ({ store }) => {
  const key = `${await newBucket(store, { lock: { mode: 'compliance', forMs: 2000 } })}a`;
  const { versionId } = await store.put(key, 'x');
  const { lock } = await store.stat(key);
  await eventually(() => store.delete(key, { versionId }));
  expect(Date.now()).toBeGreaterThanOrEqual(Date.parse(lock.until));
});

test('a bad lock or setting changes nothing', async ({ store }) => {
  const [locked, unlocked] = [await newBucket(store, { lock: {} }), await newBucket(store)];
  const put = (prefix, lock) => store.put(`${prefix}a`, 'x', { lock });
  await expectError(put(unlocked, { mode: 'governance', until: inHours(1) }), 'INVALID_ARGUMENT', 'locks');
  await expectError(put(locked, { mode: 'governance', until: inHours(-1) }), 'INVALID_ARGUMENT', 'future');
  await expectError(
    put(locked, { mode: 'governance', until: '2030-01-01T00:00' }),
    'INVALID_ARGUMENT',
    'until',
  );
  await expectError(put(locked, { mode: 'strict', until: inHours(1) }), 'INVALID_ARGUMENT', 'mode');
  const name = locked.slice(0, -1);
  await expectError(store.setBucketSettings(name, { versioning: 'suspended' }), 'CONFLICT', 'has locks');
  for (const settings of [{ lock: { mode: 'governance' } }, { rules: [{ expireAfterMs: 0 }] }])
    await expectError(store.setBucketSettings(name, settings), 'INVALID_ARGUMENT');
  expect((await store.statBucket(name)).settings).toEqual({ versioning: 'on', lock: {} });
  expect([await historyOf(store, locked), await historyOf(store, unlocked)]).toEqual([[], []]);
});

test("versions outlast their bucket's settings", async ({ cluster, store }) => {
  await store.put('stripped/a', 'early');
  await store.setBucketSettings('stripped', { lock: {} });
  await store.setLock('stripped/a', { lock: { mode: 'compliance', until: inHours(1) } });
  const { versionId } = await store.put('stripped/b', 'kept');
  for (const key of ['stripped/a', 'stripped/b']) await store.delete(key);
  const wire = new Wire(cluster);
  const submit = async (command) => (await wire.call(1, 'submit', command)).value;
  expect(await submit({ type: 'settings', key: 'stripped/', revision: 9, settings: {} })).toEqual({});

  await store.restoreVersion('stripped/b', versionId);
  await expectError(store.put('stripped/a', 'other'), 'FORBIDDEN', 'compliance lock');
  expect(await historyOf(store, 'stripped/')).toEqual(['a', 'a=early', 'b=kept', 'b', 'b=kept']);
});

test('compliance yields to no admin, and a refresh reports what it skipped', async ({ store }) => {
  const b = await newBucket(store, { lock: {} });
  const key = `${b}a`;
  const { versionId } = await store.put(key, 'x', {
    secrecy: 0,
    lock: { mode: 'compliance', until: inHours(1) },
  });
  const force = { versionId, bypassGovernance: true };
  for (const call of [
    () => store.delete(key, force),
    () => store.setAttributes(key, { a: 'b' }, { versionId }),
    () => store.setLock(key, { ...force, lock: null }),
    () => store.setLock(key, { ...force, lock: { mode: 'governance', until: inHours(2) } }),
    () => store.setLock(key, { ...force, lock: { mode: 'compliance', until: inHours(0.5) } }),
  ])
    await expectError(call(), 'FORBIDDEN', 'compliance lock');
  expect(await store.refresh({ prefix: b })).toMatchObject({ refreshed: 0, locked: [{ key }], failed: [] });
  expect(await historyOf(store, b)).toEqual(['a=x']);
});
