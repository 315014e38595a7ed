import { Readable } from 'node:stream';
import { expect } from 'vitest';
import { storeBytes } from '../../../packages/s3/src/operations/writes.js';
import { asS3Error } from '../../../packages/s3/src/wire/errors.js';
import { testWithCluster } from '../../harness/fixtures.js';
import { forever, type Traffic } from '../../harness/links.js';
import { expectError, expectObject } from '../../harness/objects.js';
import { SMALL_CLUSTER } from './site.js';

const test = testWithCluster(SMALL_CLUSTER);

/** Cuts the links at the traffic that `isLost` picks, and mends them only once the SDK has given up. */
function putInDoubt({ links, linked }, key: string, isLost: (traffic: Traffic) => Promise<boolean>) {
  const body = { chunks: Readable.from([Buffer.from('once')]), trailers: new Map() };
  links.tap(async (traffic: Traffic) => {
    if (traffic.route !== 'commit' || !(await isLost(traffic))) return;
    links.cutAll();
    await forever();
  });
  return storeBytes(
    { signal: new AbortController().signal, window: () => 8 },
    { body, expected: {} },
    async (data, options) => {
      if (options.id) await links.mend();
      return linked.put(key, data, { ...options, ifVersion: 0 });
    },
  );
}

test('a conditional put whose answer was lost succeeds', async ({ links, linked, store }) => {
  const isCommitted = () => store.stat('made').then(Boolean, () => false);
  const { md5 } = await putInDoubt(
    { links, linked },
    'made',
    async ({ direction }) => direction === 'received' && isCommitted(),
  );
  await expectObject(store, 'made', 'once');
  expect((await store.stat('made')).computed.etag).toBe(md5);
});

test('a put whose commit was lost is a 503, and stores nothing in its place', async ({
  links,
  linked,
  store,
}) => {
  const putting = putInDoubt({ links, linked }, 'never-made', async ({ bytes }) =>
    bytes.includes('never-made'),
  );
  expect(await putting.catch(asS3Error)).toMatchObject({ status: 503 });
  await expectError(store.stat('never-made'), 'NOT_FOUND');
});
