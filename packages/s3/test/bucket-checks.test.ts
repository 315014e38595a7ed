import { RdcdsError } from '@rdcds/client';
import { deferred } from '@rdcds/platform';
import { expect, test, vi } from 'vitest';
import { forgetBucket, withBucketCheck } from '../src/operations/bucket-checks.js';
import type { Call } from '../src/operations/call.js';

const MISSING = new RdcdsError('NOT_FOUND', 'No such bucket.');

/** A gateway that has just put into the bucket. Each put that `begin` starts commits when its `finish` is called. */
async function afterOnePut() {
  const statBucket = vi.fn().mockResolvedValue({ name: 'b' });
  const call = { store: { statBucket }, request: { bucket: 'b' } } as unknown as Call;
  await withBucketCheck(call, (check) => check());
  statBucket.mockClear();
  const begin = () => {
    const staged = deferred<void>();
    const done = withBucketCheck(call, (check) => staged.promise.then(check));
    const finish = () => {
      staged.resolve();
      return done;
    };
    return { finish };
  };
  return { statBucket, call, begin };
}

test('puts that overlap share a look-up', async () => {
  const { statBucket, begin } = await afterOnePut();
  for (const put of [begin(), begin(), begin(), begin()]) await put.finish();
  expect(statBucket).toHaveBeenCalledTimes(2);
});

test('a put never relies on a look-up that began before it arrived', async () => {
  const { statBucket, begin } = await afterOnePut();
  const [first, second, third] = [begin(), begin(), begin()];
  await second.finish();
  statBucket.mockRejectedValue(MISSING);
  await expect(begin().finish()).rejects.toMatchObject({ code: 'NoSuchBucket' });
  expect(await Promise.all([first.finish(), third.finish()])).toEqual([{ name: 'b' }, { name: 'b' }]);
});

test.for(['deleted', 'found missing'])('no bytes are taken for a bucket that was %s', async (how) => {
  const { statBucket, call, begin } = await afterOnePut();
  statBucket.mockRejectedValue(MISSING);
  if (how === 'deleted') forgetBucket(call);
  else await expect(begin().finish()).rejects.toThrow();
  const put = vi.fn();
  await expect(withBucketCheck(call, put)).rejects.toMatchObject({ code: 'NoSuchBucket' });
  expect(put).not.toHaveBeenCalled();
});
