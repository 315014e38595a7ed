// The gateway's own checks on vectors. `test/python` has the rest, through the package.
import { encodeNpy } from '@rdcds/client/arrays';
import { expect } from 'vitest';
import { fixture } from '../../../packages/cli/test/vector-input.js';
import { digest, testWithSite } from './site.js';

const test = testWithSite();
const ONES = Buffer.from(encodeNpy(new Float64Array(6).fill(1)));

test('a vector is created, added to, closed and read as .npy', async ({ site, store }) => {
  const post = (query, body?, headers?) => site.send('POST', `/sums/a?${query}`, { body, headers });
  await post('vector-create', JSON.stringify({ length: 6, limit: 9, maxWeight: 9, minContributions: 2 }));
  await post('vector-add', fixture('fortran.npy'), { 'x-amz-rdcds-weight': '1' });
  await post('vector-add&id=b', ONES, {
    'x-amz-rdcds-weight': '3',
    'content-md5': digest('md5', ONES, 'base64'),
  });
  expect(await site.send('GET', '/sums/a?vector-sum')).toMatchObject({ status: 403, code: 'AccessDenied' });
  expect(JSON.parse((await post('vector-close')).text)).toEqual(await store.stat('sums/a'));
  for (const [what, values] of [
    ['sum', [4, 5, 0, 7, 3, 9]],
    ['mean', [1, 1.25, 0, 1.75, 0.75, 2.25]],
  ]) {
    const target = `/sums/a?vector-${what}`;
    const answer = await fetch(site.url + target, { headers: await site.sign('GET', target) });
    expect(new Uint8Array(await answer.arrayBuffer())).toEqual(encodeNpy(Float64Array.from(values)));
  }
});

test('a bad request names its cause, and changes nothing', async ({ site, store }) => {
  await store.createVector('sums/b', { length: 6, limit: 9 });
  await store.put('sums/bytes', 'kept');
  const array = (...values) => encodeNpy(Float64Array.from(values));
  const cases = [
    ['b?vector-add', array(1, 1, 1, 1, 1, Number.NaN), 'index 5 is NaN'],
    ['b?vector-add&clip=1', array(1, 1, 1, 1, 1, Number.NaN), 'index 5 is NaN'],
    ['b?vector-add', array(1, 1, 10, 1, 1, 1), 'beyond the limit'],
    ['b?vector-add', array(1, 1), 'has 2 numbers'],
    ['b?vector-add', ONES.subarray(0, -1), 'cut short'],
    ['b?vector-add', Buffer.concat([ONES, ONES]), 'more than one array'],
    ['b?vector-add', '[1,1,1,1,1,1]', 'in the .npy format'],
    ['b?vector-add', '', 'in the .npy format'],
    ['b?vector-add', ONES, 'SHA-256 that was signed', { 'x-amz-content-sha256': digest('sha256', '') }],
    ['b?vector-add', ONES, 'Content-MD5', { 'content-md5': digest('md5', '', 'base64') }],
    ['b?vector-add', ONES, 'must be a whole number', { 'x-amz-rdcds-weight': '1e3' }],
    ['b?vector-add&clip=', ONES, 'clip must be'],
    ['b?vector-add&min-other=3', ONES, 'No operation'],
    ['b?vector-add&min-others=3', ONES, 'names no contributors'],
    ['bytes?vector-add', ONES, 'holds bytes'],
    ['bytes?vector-delete', '', 'holds bytes'],
    ['c?vector-add', ONES, 'NoSuchKey'],
    ['c?vector-create', '{"length":', 'not JSON'],
    ['c?vector-create', 'null', 'JSON object'],
    ['c?vector-create', '{"length":1,"limit":1,"minContribution":2}', 'minContribution'],
  ];
  for (const [target, body, cause, headers] of cases) {
    const { status, text } = await site.send('POST', `/sums/${target}`, { body, headers });
    expect([Math.floor(status / 100), text], target).toEqual([4, expect.stringContaining(cause)]);
  }
  expect((await store.stat('sums/b')).contributions).toBe(0);
  expect((await store.stat('sums/bytes')).size).toBe(4);
});
