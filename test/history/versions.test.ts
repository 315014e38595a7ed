import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { systemRuntime } from '@rdcds/platform';
import { SEALING_KEY_BYTES, sealingNumber } from '@rdcds/protocol';
import { expect } from 'vitest';
import { emptyLabel, seal } from '../../packages/client/src/attributes/label.js';
import { SMALL_SHAPE } from '../harness/cluster.js';
import { eventually } from '../harness/eventually.js';
import { testWithCluster } from '../harness/fixtures.js';
import { collect, expectError, expectObject, keysOf } from '../harness/objects.js';
import { changeOf, Wire } from '../operations/wire.js';
import { clientAs, historyOf, newBucket, textOf } from './versioned-bucket.js';

const LANE_BYTES = 128;

const test = testWithCluster({ flags: SMALL_SHAPE });

/** A time that lies strictly between the changes before it and those after. */
async function moment(): Promise<Date> {
  await sleep(20);
  const now = new Date();
  await sleep(20);
  return now;
}

test('a put, a delete and a rename keep what they replace', async ({ store }) => {
  const b = await newBucket(store);
  const first = await store.put(`${b}a`, 'one', { attributes: { n: '1' } });
  await store.put(`${b}a`, 'two');
  await store.put(`${b}z`, 'other');
  await store.rename(`${b}z`, `${b}a`);
  expect(await store.delete(`${b}a`)).toEqual({
    deleted: true,
    deleteMarker: true,
    versionId: expect.any(String),
  });
  expect(await historyOf(store, b)).toEqual(['a', 'a=other', 'a=two', 'a=one', 'z', 'z=other']);
  expect(await keysOf(store, { prefix: b })).toEqual([]);
  await expectError(store.get(`${b}a`), 'NOT_FOUND');
  const { versionId } = first;
  expect(await store.stat(`${b}a`, { versionId })).toMatchObject({
    versionId,
    version: first.version,
    attributes: { n: '1' },
  });
  expect((await collect(store.listVersions({ prefix: b }))).map(({ isLatest }) => Number(isLatest))).toEqual([
    1, 0, 0, 0, 1, 0,
  ]);
});

test('a key has one null version, from before versioning or while it is suspended', async ({ store }) => {
  await store.put('nulls/a', 'before');
  await store.setBucketSettings('nulls', { versioning: 'on' });
  await store.put('nulls/a', 'on');
  expect(await textOf(store, 'nulls/a', { versionId: 'null' })).toBe('before');
  await store.setBucketSettings('nulls', { versioning: 'suspended' });
  for (const text of ['first', 'second']) expect((await store.put('nulls/a', text)).versionId).toBe('null');
  expect(await historyOf(store, 'nulls/')).toEqual(['a=second', 'a=on']);
  await store.delete('nulls/a');
  expect(await historyOf(store, 'nulls/')).toEqual(['a', 'a=on']);
});

test('removing the latest version uncovers the one before, and the last frees the disks', async ({
  cluster,
  store,
}) => {
  const b = await newBucket(store);
  const before = cluster.fileBytes(1);
  const contents = [randomBytes(400_000), randomBytes(400_000)];
  const ids = [];
  for (const bytes of contents) ids.push((await store.put(`${b}a`, bytes)).versionId);
  ids.push((await store.restoreVersion(`${b}a`, ids[0])).versionId, (await store.delete(`${b}a`)).versionId);
  await store.delete(`${b}a`, { versionId: ids[0] });
  await store.delete(`${b}a`, { versionId: ids[3] });
  await expectObject(store, `${b}a`, contents[0]);
  await store.delete(`${b}a`, { versionId: ids[2] });
  await expectObject(store, `${b}a`, contents[1]);
  await expectError(store.deleteBucket(b.slice(0, -1)), 'CONFLICT');
  await store.delete(`${b}a`, { versionId: ids[1] });
  expect(await historyOf(store, b)).toEqual([]);
  await eventually(() => expect(cluster.fileBytes(1)).toBeLessThanOrEqual(before));
});

test('a listing goes on after any version', async ({ store }) => {
  const b = await newBucket(store);
  for (const key of ['a', 'a', 'a', 'd/1', 'd/1', 'e']) await store.put(b + key, key);
  await store.delete(`${b}a`);
  const all = await collect(store.listVersions({ prefix: b }));
  expect(await collect(store.listVersions({ prefix: b, pageSize: 1 }))).toEqual(all);
  for (const [index, { key, versionId }] of all.entries())
    expect(await collect(store.listVersions({ prefix: b, after: key, afterVersionId: versionId }))).toEqual(
      all.slice(index + 1),
    );
  expect(await collect(store.listVersions({ key: `${b}a` }))).toEqual(all.slice(0, 4));
  expect(await collect(store.listVersions({ prefix: b, delimiter: '/' }))).toEqual([
    ...all.slice(0, 4),
    { prefix: `${b}d/` },
    all[6],
  ]);
});

test('a writer cannot alter or remove a version, even after a rename out of its bucket', async ({
  cluster,
  store,
}) => {
  const b = await newBucket(store);
  const writer = await clientAs(cluster, 'write');
  const { versionId } = await writer.put(`${b}a`, 'kept');
  await writer.put(`${b}b`, 'kept');
  await writer.rename(`${b}b`, 'outside');
  for (const key of [`${b}a`, 'outside']) {
    await expectError(writer.write(key, 0, 'x'), 'INVALID_ARGUMENT', 'version');
    await expectError(writer.append(key, 'x'), 'INVALID_ARGUMENT', 'version');
    await expectError(writer.update(key, Buffer.from('x')), 'INVALID_ARGUMENT', 'version');
  }
  await expectError(writer.createVector(`${b}v`, { length: 1, limit: 1 }), 'INVALID_ARGUMENT', 'version');
  await expectError(writer.delete(`${b}a`, { versionId }), 'FORBIDDEN', 'admin');
  await expectError(writer.setAttributes(`${b}a`, { a: 'b' }, { versionId }), 'FORBIDDEN', 'admin');
  await expectError(
    writer.setBucketSettings(b.slice(0, -1), { versioning: 'suspended' }),
    'FORBIDDEN',
    'admin',
  );
  await writer.delete('outside');
  expect(await historyOf(store, b)).toEqual(['a=kept', 'b', 'b=kept']);
});

test('restore makes a folder as it was, moves no share, and can itself be undone', async ({ store }) => {
  const b = await newBucket(store);
  for (const name of ['changed', 'deleted', 'same'])
    await store.put(`${b}f/${name}`, name, { attributes: { name } });
  await store.put(`${b}other`, 'old');
  const at = await moment();
  await store.put(`${b}f/changed`, 'harm');
  await store.delete(`${b}f/deleted`);
  await store.put(`${b}f/new`, 'harm');
  await store.put(`${b}other`, 'new');
  const harmed = await moment();
  const counts = { restored: 2, deleted: 1, unchanged: 1, failed: [] };

  const before = await historyOf(store, b);
  expect(await store.restore(`${b}f/`, { at, dryRun: true })).toMatchObject(counts);
  expect(await historyOf(store, b)).toEqual(before);
  expect(await store.restore(`${b}f/`, { at })).toMatchObject({ ...counts, cost: { bytes: 0 } });
  const state = async () =>
    Promise.all(
      (await collect(store.list({ prefix: b }))).map(async ({ key, attributes }) => [
        await textOf(store, key),
        attributes.name,
      ]),
    );
  expect(await state()).toEqual([
    ['changed', 'changed'],
    ['deleted', 'deleted'],
    ['same', 'same'],
    ['new', undefined],
  ]);
  expect(await store.restore(`${b}f/`, { at })).toMatchObject({ restored: 0, deleted: 0, unchanged: 3 });

  await store.restore(b, { at: harmed });
  expect(await state()).toEqual([
    ['harm', undefined],
    ['harm', undefined],
    ['same', 'same'],
    ['new', undefined],
  ]);
  await store.put('plain/a', '');
  await expectError(store.restore('plain/', { at }), 'INVALID_ARGUMENT', 'versioning');
});

test('restore deletes no key whose state at that time is unknown', async ({ store }) => {
  const b = await newBucket(store, {});
  await store.put(`${b}unversioned`, 'then');
  await store.setBucketSettings(b.slice(0, -1), { rules: [{ prefix: 'expired', keepVersionsMs: 1 }] });
  await store.put(`${b}expired`, 'then');
  const at = await moment();
  await store.put(`${b}unversioned`, 'now');
  await store.setBucketSettings(b.slice(0, -1), { versioning: 'on' });
  for (const key of ['expired', 'new']) await store.put(b + key, 'now');
  await eventually(async () => expect(await historyOf(store, b)).not.toContain('expired=then'));
  expect(await store.restore(b, { at })).toMatchObject({ restored: 0, deleted: 1, failed: [] });
  expect(await keysOf(store, { prefix: b })).toEqual([`${b}expired`, `${b}unversioned`]);
});

test("a repeat of a bucket's deletion leaves the settings of a new bucket of that name", async ({
  store,
}) => {
  await store.createBucket('again');
  await store.deleteBucket('again', { id: 'once' });
  await store.setBucketSettings('again', { versioning: 'on' });
  await store.deleteBucket('again', { id: 'once' });
  expect((await store.statBucket('again')).settings).toEqual({ versioning: 'on' });
});

test('repair, scrub and refresh cover versions', async ({ cluster, store }) => {
  const b = await newBucket(store);
  const bytes = randomBytes(300_000);
  const { versionId } = await store.put(`${b}a`, bytes, { secrecy: 0 });
  const upload = await store.createUpload(`${b}a`);
  const { version } = await store.putPart(`${b}a`, upload.uploadId, 1, 'in parts');
  await store.completeUpload(`${b}a`, upload.uploadId, [{ number: 1, version }]);
  await store.restoreVersion(`${b}a`, versionId);
  await store.delete(`${b}a`);
  expect(await store.refresh({ prefix: b })).toMatchObject({ failed: [] });
  for (const { secrecy } of await collect(store.listVersions({ prefix: b }))) expect(secrecy).toBe(1);
  await cluster.wipe(2);
  await cluster.heal();
  await eventually(async () => expect(await store.repair()).toMatchObject({ failed: [] }));
  expect(await store.scrub({ prefix: b })).toMatchObject({
    checked: 3,
    damaged: [],
    inconsistent: [],
    failed: [],
  });
  await cluster.kill(1);
  const versions = (await collect(store.listVersions({ prefix: b }))).slice(1);
  for (const [index, expected] of [bytes, 'in parts', bytes].entries())
    await expectObject(store, `${b}a`, expected, { versionId: versions[index].versionId });
});

// This comes last, since it leaves a sealing key that no repair can mend.
test('restore undoes the loss of a hash, and a seal under a key whose shares disagree', async ({
  cluster,
  store,
}) => {
  const key = `${await newBucket(store)}a`;
  await store.put(key, 'x', { computed: { hash: 'true' } });
  const at = await moment();
  const wire = new Wire(cluster);
  const [number, attempt] = [sealingNumber(0, 7), await wire.newAttempt()];
  for (const node of cluster.nodes) await wire.stage(node, '', attempt, randomBytes(LANE_BYTES));
  const runs = [{ segment: 0, count: 1, round: 0, participants: [0, 1, 2] }];
  const put = changeOf('', attempt, { kind: 'put', size: SEALING_KEY_BYTES }, runs);
  const sealed = seal({ number, bytes: randomBytes(SEALING_KEY_BYTES) }, emptyLabel(), systemRuntime);
  const submit = async (change) =>
    expect((await wire.call(1, 'submit', change)).value).toHaveProperty('receipt');
  await submit({ ...put, slot: ['sealing', number], ifVersion: 0, sealed });
  const label = { kind: 'label', computedStamp: (await store.stat(key)).stamp };
  for (const extras of [{}, { sealed }]) {
    await submit({ ...changeOf(key, await wire.newAttempt(), label), ...extras });
    if (extras.sealed) await expectError(store.stat(key), 'CORRUPT');
    expect(await store.restore(key, { at })).toMatchObject({ restored: 1, failed: [] });
    expect((await store.stat(key)).computed).toEqual({ hash: 'true' });
  }
});
