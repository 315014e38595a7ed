import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { BulkEvent, BulkProgress, Store } from '@rdcds/client';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { describeTree, pathsIn, writeTree } from '../cli/trees.js';
import { SMALL_SHAPE, TestCluster } from '../harness/cluster.js';

const home = mkdtempSync(join(tmpdir(), 'rdcds-folders-'));
const tree = join(home, 'tree');
let cluster: TestCluster;
let store: Store;

beforeAll(async () => {
  cluster = await TestCluster.start({ flags: SMALL_SHAPE });
  store = await cluster.connect();
  writeTree(tree, { a: 'one', 'b/c': 'three', 'd.tmp': 'scratch' });
});
afterAll(async () => {
  await cluster.stop();
  rmSync(home, { recursive: true });
});

test('a folder is pushed and pulled, with an event for each key and progress up to its size', async () => {
  const events: BulkEvent[] = [];
  const seen: BulkProgress[] = [];
  expect(await store.push(tree, 'tree/', { dryRun: true })).toMatchObject({
    dryRun: true,
    copied: 3,
    bytes: 15,
  });
  const pushed = await store.push(tree, 'tree/', {
    jobs: 1,
    onEvent: (event) => events.push(event),
    onProgress: (progress) => seen.push(progress),
  });
  expect(pushed).toMatchObject({ dryRun: false, copied: 3, bytes: 15, failed: [] });
  expect(events).toEqual(['a', 'b/c', 'd.tmp'].map((path) => ({ type: 'copied', key: `tree/${path}` })));
  expect(seen.at(-1)).toEqual({
    objects: 3,
    bytes: 15,
    transferredBytes: 15,
    totalObjects: 3,
    totalBytes: 15,
  });
  expect(await store.pull('tree/', join(home, 'back'), { verify: 0 })).toMatchObject({ copied: 3 });
  expect(describeTree(join(home, 'back'))).toEqual(describeTree(tree));
  await store.pull('tree/', join(home, 'some'), { exclude: ['*.{tmp,bak}'] });
  expect(pathsIn(join(home, 'some'))).toEqual(['a', 'b/c']);
});

test('a key that fails is in the report, the others are done, and nothing is deleted', async () => {
  await store.createVector('mixed/a', { length: 1, limit: 1 });
  await store.put('mixed/extra', '');
  expect(await store.push(tree, 'mixed/', { delete: true })).toMatchObject({
    copied: 2,
    notDeleted: 1,
    failed: [{ key: 'mixed/a', code: 'INVALID_ARGUMENT', error: { name: 'RdcdsError' } }],
  });
});

test('an abort, or an error in a callback, rejects the call with that very reason', async () => {
  const reason = new Error('enough');
  const controller = new AbortController();
  const options = { jobs: 1, signal: controller.signal, onEvent: () => controller.abort(reason) };
  await expect(store.push(tree, 'aborted/', options)).rejects.toBe(reason);
  await expect(store.pull('aborted/', join(home, 'never'), options)).rejects.toBe(reason);
  expect(existsSync(join(home, 'never'))).toBe(false);
  const onEvent = (): void => {
    throw reason;
  };
  await expect(store.push(tree, 'aborted/', { jobs: 1, onEvent })).rejects.toBe(reason);
  expect(await store.push(tree, 'aborted/')).toMatchObject({ unchanged: 1, copied: 2 });
});

test.for([
  ['a misspelt option', tree, 'p/', { dryrun: true }],
  ['a negated pattern', tree, 'p/', { exclude: ['!a'] }],
  ['no jobs', tree, 'p/', { jobs: 0 }],
  ['no prefix', tree, undefined, {}],
  ['an empty path', '', 'p/', {}],
  ['a file as the folder', join(tree, 'a'), 'p/', {}],
  ['deleting under a prefix without a slash', tree, 'tre', { delete: true }],
  ['deleting under the empty prefix', tree, '', { delete: true }],
] as const)('%s is refused', async ([, dir, prefix, options]) => {
  await expect(store.push(dir, prefix, options)).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
  await expect(store.pull(prefix, dir, options)).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
});

test('an empty source deletes everything only with allowEmpty', async () => {
  const doomed = join(home, 'doomed');
  writeTree(doomed, { a: '' });
  await expect(store.pull('none/', doomed, { delete: true })).rejects.toMatchObject({ advice: 'allowEmpty' });
  expect(await store.pull('none/', doomed, { delete: true, allowEmpty: true })).toMatchObject({ deleted: 1 });
});
