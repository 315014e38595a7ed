import { expect } from 'vitest';
import { testWithCluster } from '../harness/fixtures.js';

const test = testWithCluster();

const failureOf = (call) =>
  call.then(
    () => expect.unreachable(),
    ({ code, details, advice }) => ({ code, details, advice }),
  );

test('a shortage of nodes lists them with their causes, and says what is still possible', async ({
  links,
  linked,
}) => {
  await linked.put('few', 'x');
  await links.cutOnly(3, 4);
  const nodes = [3, 4].map((node) => ({ node, code: 'DOWN', cause: expect.stringMatching(/^connection/) }));
  expect(await failureOf(linked.put('few', 'y'))).toEqual({
    code: 'UNAVAILABLE',
    advice: 'lowerSecrecy',
    details: { nodes, neededNodes: 6, possibleSecrecy: 0 },
  });
  expect(await failureOf(linked.get('few', { verify: 1 }))).toEqual({
    code: 'UNAVAILABLE',
    advice: 'lowerVerify',
    details: { key: 'few', nodes, neededNodes: 6, possibleVerify: 0 },
  });
});

test('a failed condition gives what the object has, and what was expected', async ({ store }) => {
  const { version } = await store.put('condition', 'x');
  const detailsOf = async (call) => (await failureOf(call)).details;
  const key = 'condition';
  expect(await detailsOf(store.put(key, 'y', { ifVersion: 0 }))).toEqual({
    key,
    version,
    expectedVersion: 0,
  });
  expect(await detailsOf(store.put(key, 'y', { ifStamp: 1 }))).toEqual({
    key,
    stamp: version,
    expectedStamp: 1,
  });
  // Only the catalog checks the source of a rename, so these facts have come over the wire.
  expect(await detailsOf(store.rename(key, 'other', { ifSourceVersion: 1 }))).toEqual({
    key,
    version,
    expectedVersion: 1,
  });
  expect(await detailsOf(store.get('absent'))).toEqual({ key: 'absent' });
});

test.for([
  [(store) => store.put('k'.repeat(1089), ''), { argument: 'key', limit: 1088 }],
  [(store) => store.put('k', '', { secrecy: 3 }), { argument: 'options.secrecy', limit: 2 }],
  [(store) => store.get('k', { verify: 3 }), { argument: 'options.verify', limit: 2 }],
  [(store) => store.list({ pageSize: 1001 }).next(), { argument: 'options.pageSize', limit: 1000 }],
  [(store) => store.get('k', { offset: -1 }), { argument: 'options.offset' }],
])('a bad argument is named, with its limit (%#)', async ([call, details], { store }) => {
  expect(await failureOf(call(store))).toEqual({ code: 'INVALID_ARGUMENT', details });
});
