import { Readable } from 'node:stream';
import { expect } from 'vitest';
import { storeBytes } from '../../../packages/s3/src/operations/writes.js';
import { asS3Error } from '../../../packages/s3/src/wire/errors.js';
import { testWithCluster } from '../../harness/fixtures.js';
import { forever } from '../../harness/links.js';
import { expectError, expectObject } from '../../harness/objects.js';
import { SMALL_SHAPE } from '../../operations/wire.js';

const test = testWithCluster({ flags: SMALL_SHAPE });

/** Cuts the links at the commit or at its answer, and mends them only once the SDK has given up. */
function putInDoubt({ links, linked }, key: string, lost: 'sent' | 'received') {
  const body = { chunks: Readable.from([Buffer.from('once')]), trailers: new Map() };
  links.tap(({ route, direction }) => {
    if (route !== 'submit' || direction !== lost) return;
    links.cutAll();
    return forever();
  });
  return storeBytes({ signal: new AbortController().signal }, { body, claims: {} }, async (data, options) => {
    if (options.id) await links.mend();
    return linked.put(key, data, { ...options, ifVersion: 0 });
  });
}

test('a conditional put whose answer was lost succeeds', async ({ links, linked, store }) => {
  await linked.put('sealing', '', { attributes: { makes: 'the key' } });
  await putInDoubt({ links, linked }, 'answer', 'received');
  await expectObject(store, 'answer', 'once');
});

test('a put whose commit was lost is a 503, and stores nothing in its place', async ({
  links,
  linked,
  store,
}) => {
  await linked.put('sealing', '', { attributes: { makes: 'the key' } });
  expect(await putInDoubt({ links, linked }, 'commit', 'sent').catch(asS3Error)).toMatchObject({
    status: 503,
  });
  await expectError(store.stat('commit'), 'NOT_FOUND');
});
