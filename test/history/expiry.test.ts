import { expect } from 'vitest';
import { SMALL_SHAPE } from '../harness/cluster.js';
import { eventually } from '../harness/eventually.js';
import { testWithCluster } from '../harness/fixtures.js';
import { collect, keysOf } from '../harness/objects.js';
import { HOUR, historyOf, newBucket } from './versioned-bucket.js';

const test = testWithCluster({ flags: SMALL_SHAPE });

test('rules choose objects by prefix, size and age, and nodes apply none that has tags', async ({
  store,
}) => {
  const b = await newBucket(store, {});
  const objects = {
    'date/a': 1,
    'later/a': 1,
    'off/a': 1,
    'size/large': 9,
    'size/middle': 5,
    'size/small': 1,
    'tag/a': 1,
    'tmp/a': 1,
  };
  for (const [key, size] of Object.entries(objects)) await store.put(b + key, Buffer.alloc(size));
  await store.setBucketSettings(b.slice(0, -1), {
    rules: [
      { prefix: 'date/', expireAt: Date.now() },
      { prefix: 'later/', expireAfterMs: HOUR },
      { prefix: 'off/', expireAfterMs: 1, disabled: true },
      { prefix: 'size/', expireAfterMs: 1, largerThan: 1, smallerThan: 9 },
      { prefix: 'tag/', expireAfterMs: 1, tags: [['a', 'b']] },
      { prefix: 'tmp/', expireAfterMs: 1 },
    ],
  });
  const left = ['later/a', 'off/a', 'size/large', 'size/small', 'tag/a'].map((key) => b + key);
  await eventually(async () => expect(await keysOf(store, { prefix: b })).toEqual(left));
});

test('earlier versions go, except the newest few and the locked, and so do lone markers and old uploads', async ({
  store,
}) => {
  const b = await newBucket(store, { lock: {} });
  for (let n = 1; n <= 60; n++) await store.put(`${b}a`, `${n}`, { legalHold: n === 2 });
  await store.put(`${b}gone/a`, 'x');
  await store.delete(`${b}gone/a`);
  await store.put(`${b}hidden/a`, 'x');
  await store.createUpload(`${b}upload`);
  await store.setBucketSettings(b.slice(0, -1), {
    rules: [
      { prefix: 'a', keepVersionsMs: 1, keepNewer: 2 },
      { prefix: 'gone/', keepVersionsMs: 1, removeMarkers: true },
      { prefix: 'hidden/', expireAfterMs: 1 },
      { abortUploadsAfterMs: 1 },
    ],
  });
  await eventually(async () => {
    expect(await historyOf(store, b)).toEqual(['a=60', 'a=59', 'a=58', 'a=2', 'hidden/a', 'hidden/a=x']);
    expect(await collect(store.listUploads({ prefix: b }))).toEqual([]);
  });
});
