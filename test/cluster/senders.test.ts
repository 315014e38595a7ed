// The catalog knows whose change each is. So an id is its credential's own, and a contributor counts once.
import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { MIB } from '@rdcds/protocol';
import { expect } from 'vitest';
import { readJson, SMALL_SHAPE } from '../harness/cluster.js';
import { eventually } from '../harness/eventually.js';
import { testWithCluster } from '../harness/fixtures.js';
import { expectError, expectObject } from '../harness/objects.js';
import { changeOf, rdcds, Wire } from '../operations/wire.js';

const test = testWithCluster({ flags: SMALL_SHAPE });

async function grant(cluster, name: string, ...flags: string[]) {
  await rdcds('grant', name, '--role', 'add', ...flags, '--dir', cluster.dir);
  const config = join(cluster.dir, 'clients', `${name}.json`);
  const store = await cluster.connect({ secret: readJson(config).secret });
  await eventually(async () => expect((await store.status()).nodes.every(({ up }) => up)).toBe(true));
  return store;
}

test('an id that another credential used is a conflict, and tells nothing of that change', async ({
  cluster,
  store,
}) => {
  const [ann, ben] = [await grant(cluster, 'ann'), await grant(cluster, 'ben')];
  await store.createVector('sum', { length: 2, limit: 9 });
  await ann.add('sum', [1, 2], { id: 'round-1' });
  for (const values of [
    [1, 2],
    [3, 4],
  ])
    await expectError(ben.add('sum', values, { id: 'round-1' }), 'CONFLICT', 'by another credential');
  await expectError(ann.add('sum', [1, 3], { id: 'round-1' }), 'CONFLICT', 'for other data');
  for (const same of [[1, 2], Float32Array.of(1, 2), [1n, 2n]])
    expect((await ann.add('sum', same, { id: 'round-1' })).repeated).toBe(true);
  expect(Array.from((await store.getVector('sum')).values)).toEqual([1, 2]);

  const lookUp = async (name: string) =>
    (
      await new Wire(cluster, join(cluster.dir, 'clients', `${name}.json`)).call(1, 'lookup', {
        key: 'sum',
        id: 'round-1',
      })
    ).value;
  expect(Object.keys((await lookUp('ann')).receipt)).toEqual(['kind', 'version', 'size', 'secrecy']);
  expect((await lookUp('ben')).receipt).toBeNull();
});

test('every kind of change tells a repeat from other data under its id', async ({ store }) => {
  const long = randomBytes(9 * MIB);
  const stream = (bytes, chunk: number) =>
    Readable.from(
      Array.from({ length: Math.ceil(bytes.length / chunk) }, (_, at) =>
        bytes.subarray(at * chunk, (at + 1) * chunk),
      ),
    );
  await Promise.all(['a', 'b'].map((key) => store.put(key, key)));
  const { uploadId } = await store.createUpload('k');
  const changes = {
    stream: (isOther, turn, options) =>
      store.put('k', stream(isOther ? Buffer.concat([long, Buffer.of(0)]) : long, 50_001 + turn), options),
    put: (isOther, turn, options) =>
      store.put('k', isOther ? 'texU' : turn ? stream(Buffer.from('text'), 1) : 'text', options),
    append: (isOther, _, options) => store.append('k', isOther ? '' : '!', options),
    write: (isOther, _, options) => store.write('k', isOther ? 1 : 0, 'T', options),
    update: (isOther, _, options) => store.update('k', '\0', { offset: isOther ? 1 : 0, ...options }),
    part: (isOther, _, options) => store.putPart('k', uploadId, isOther ? 2 : 1, 'part', options),
    label: (isOther, turn, options) =>
      store.setAttributes(
        'k',
        isOther ? { a: '1' } : turn ? { b: '2', a: '1' } : { a: '1', b: '2' },
        options,
      ),
    rename: (isOther, _, options) => store.rename(isOther ? 'b' : 'a', 'c', options),
    create: (isOther, _, options) =>
      store.createVector('v', { length: isOther ? 2 : 1, limit: 1, ...options }),
  };
  for (const [id, change] of Object.entries(changes)) {
    const { version } = await change(false, 0, { id });
    await expectError(change(true, 1, { id }), 'CONFLICT', `The id "${id}" was used on`);
    expect(await change(false, 1, { id }), id).toMatchObject({ version, repeated: true });
  }
  await expectObject(store, 'k', 'Text!');
});

test('of two changes that race under one id, one is stored and the other refused', async ({ store }) => {
  const results = await Promise.allSettled(
    ['one', 'two'].map((text) => store.put('raced', text, { id: 'same' })),
  );
  expect(results.map(({ reason }) => reason?.code).sort()).toEqual(['CONFLICT', undefined]);
  await expectObject(store, 'raced', results[0].reason ? 'two' : 'one');
});

test('an add credential counts once toward a minimum, unless it is shared', async ({ cluster, store }) => {
  const [cy, di, fleet] = [
    await grant(cluster, 'cy'),
    await grant(cluster, 'di'),
    await grant(cluster, 'fleet', '--shared'),
  ];
  await store.createVector('secret', { length: 1, limit: 99, minContributions: 4 });
  await cy.add('secret', [42]);
  for (let count = 0; count < 3; count++) await di.add('secret', [0]);
  expect(await di.stat('secret')).toMatchObject({ contributions: 4, counted: 2 });
  await expectError(store.closeVector('secret'), 'CONFLICT', 'has 4, of which 2 count');

  // A client that names another sender is not believed.
  const wire = new Wire(cluster, join(cluster.dir, 'clients', 'di.json'));
  await store.createVector('other', { length: 1, limit: 99, minContributions: 3 });
  await di.add('other', [0]);
  const operation = { kind: 'add', created: (await wire.record('other')).created };
  const runs = [{ segment: 0, count: 1, round: 0, participants: [0, 1, 2] }];
  const forged = { ...changeOf('other', await wire.newAttempt(), operation, runs), by: 'eve' };
  expect((await wire.call(1, 'submit', forged)).value.receipt.kind).toBe('add');
  expect(await store.stat('other')).toMatchObject({ contributions: 2, counted: 1 });

  for (let count = 0; count < 2; count++) await fleet.add('secret', [1]);
  expect(await store.closeVector('secret')).toMatchObject({ contributions: 6, counted: 4 });
  expect(Array.from((await store.getVector('secret')).values)).toEqual([44]);
  await expect(rdcds('grant', 'x', '--role', 'write', '--shared', '--dir', cluster.dir)).rejects.toThrow(
    'only for the role add',
  );
});
