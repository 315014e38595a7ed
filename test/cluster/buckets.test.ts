import { join } from 'node:path';
import { connect } from '@rdcds/client';
import { expect, onTestFinished } from 'vitest';
import { eventually } from '../harness/eventually.js';
import { testWithCluster } from '../harness/fixtures.js';
import { collect, expectError, expectObject, keysOf } from '../harness/objects.js';
import { rdcds, SMALL_SHAPE } from '../operations/wire.js';
import { Random } from '../simulation/world/random.js';

const test = testWithCluster({ flags: SMALL_SHAPE });

const inByteOrder = (a: string, b: string) => Buffer.compare(Buffer.from(a), Buffer.from(b));

test('a bucket exists if it was created or has a key, and is deleted only when empty', async ({ store }) => {
  await store.createBucket('made', { attributes: { a: '1' } });
  await expectError(store.createBucket('made'), 'CONFLICT', 'Bucket "made" exists already');
  await Promise.all(
    ['made-of-keys/a', 'flat', '/rooted', `${'n'.repeat(64)}/a`].map((key) => store.put(key, '')),
  );
  expect(
    (await collect(store.listBuckets())).map(({ name, version, attributes }) => [
      name,
      version > 0,
      attributes,
    ]),
  ).toEqual([
    ['made', true, { a: '1' }],
    ['made-of-keys', false, {}],
  ]);
  expect(await keysOf(store, { prefix: 'made' })).toEqual(['made-of-keys/a']);
  await expectError(store.deleteBucket('made-of-keys'), 'CONFLICT', 'still has keys');
  await store.setBucketAttributes('made-of-keys', { b: '2' }, { ifVersion: 0 });
  await store.delete('made-of-keys/a');
  expect((await store.statBucket('made-of-keys')).attributes).toEqual({ b: '2' });

  await store.createUpload('made/unfinished');
  expect(await store.deleteBucket('made')).toEqual({ deleted: true });
  expect(await store.deleteBucket('made')).toEqual({ deleted: false });
  expect(await collect(store.listUploads())).toEqual([]);
  await expectError(store.statBucket('made'), 'NOT_FOUND', 'no bucket "made"');
  await expectError(store.setBucketAttributes('made', {}), 'NOT_FOUND');
  for (const name of ['', 'a/b', 'n'.repeat(64)])
    await expectError(store.createBucket(name), 'INVALID_ARGUMENT', 'name');
});

test('a key has room for the longest bucket and the longest key of S3', async ({ store }) => {
  const key = `${'b'.repeat(63)}/${'é'.repeat(512)}`;
  await store.put(key, 'fits', { id: 'i'.repeat(256) });
  await expectObject(store, key, 'fits');
  await store.delete(key);
  await expectError(store.put(`${key}x`, ''), 'INVALID_ARGUMENT', 'the limit is 1088');
});

test('a credential for a part of a bucket sees that bucket, and cannot change it', async ({
  cluster,
  store,
}) => {
  for (const name of ['shared', 'theirs']) await store.createBucket(name, { attributes: { name } });
  await store.createUpload('shared/other/a');
  await rdcds('grant', 'inner', '--role', 'write', '--prefix', 'shared/in/', '--dir', cluster.dir);
  const inner = await connect(join(cluster.dir, 'clients', 'inner.json'));
  onTestFinished(() => inner.close());
  await eventually(async () => expect((await inner.status()).nodes.filter(({ up }) => !up)).toEqual([]));
  await inner.put('shared/in/a', '');
  expect(await collect(inner.listBuckets())).toEqual([await store.statBucket('shared')]);
  expect(await collect(inner.list({ prefix: 'shared/', delimiter: '/' }))).toEqual([
    { prefix: 'shared/in/' },
  ]);
  expect(await collect(inner.listUploads())).toEqual([]);
  for (const call of [
    () => inner.statBucket('theirs'),
    () => inner.setBucketAttributes('shared', {}),
    () => inner.deleteBucket('shared'),
    () => inner.createUpload('shared/other/a'),
  ])
    await expectError(call(), 'FORBIDDEN');
});

test('a listing by delimiter equals the grouping of all keys, for any prefix, start and page size', async ({
  store,
}) => {
  const random = new Random(1);
  const text = (most: number) =>
    Array.from({ length: random.between(0, most) }, () =>
      random.pick(['a', 'a', '/', '/', '\0', '\uffff', '😀']),
    ).join('');
  const keys = [...new Set(Array.from({ length: 400 }, () => `t${text(6)}`))].sort(inByteOrder);
  await Promise.all(keys.map((key) => store.put(key, '')));
  for (let round = 0; round < 100; round++) {
    const [prefix, after, delimiter] = [
      `t${text(2)}`,
      random.pick(['', `t${text(4)}`]),
      random.pick(['/', '/', 'a/', '😀', '']),
    ];
    const names = keys
      .filter((key) => key.startsWith(prefix))
      .map((key) => {
        const [first, ...rest] = delimiter ? key.slice(prefix.length).split(delimiter) : [];
        return rest.length > 0 ? `${prefix}${first}${delimiter}` : key;
      })
      .filter((name) => inByteOrder(name, after) > 0);
    const options = { prefix, after, delimiter, pageSize: random.pick([7, 40, 1000]) };
    const listed = await collect(store.list(options));
    expect(
      listed.map((entry) => entry.key ?? entry.prefix),
      JSON.stringify(options),
    ).toEqual([...new Set(names)]);
  }
});
