import { setImmediate as nextTurn } from 'node:timers/promises';
import { MIB, RdcdsError } from '@rdcds/protocol';
import { expect, test } from 'vitest';
import { permissionsOf, timeAndModeOf, timeNsOf } from '../src/folders/file-attributes.js';
import { problemWithPath } from '../src/folders/paths.js';
import { Run } from '../src/folders/run.js';
import { exclusionsOf } from '../src/folders/selection.js';

test.for([
  ['*.tmp', ['a.tmp', '.tmp', '.git/b.tmp', 'a.tmp/inner', 'a\n/\nb.tmp'], ['a.tmpl', 'A.TMP']],
  ['cache/', ['cache/', 'a/cache/b'], ['cache', 'a/cache', 'cached/a']],
  ['/top', ['top', 'top/a'], ['a/top']],
  ['./top', ['top'], ['a/top']],
  ['a/*.c', ['a/b.c'], ['x/a/b.c', 'a/b/c.c']],
  ['a/**/z', ['a/z', 'a/b/c/z'], ['b/a/z']],
  ['*.{jpg,png}', ['a.jpg', 'b/c.png'], ['a.gif']],
  ['* (1).txt', ['copy (1).txt'], ['copy 1.txt']],
  ['a[1', ['a[1'], ['a1']],
  ['a|b+', ['a|b+'], ['a', 'bb']],
  ['\\!a', ['!a'], ['b']],
  ['[!a]?', ['bb'], ['ab']],
  ['#*#', ['#draft#'], ['draft']],
  ['{!a,b}', ['!a', 'b'], ['a']],
  ['*', ['a', '../a', 'a//b'], ['']],
  ['\\*', ['*'], ['a']],
] as const)('the pattern %s excludes what it matches', ([pattern, excluded, included]) => {
  expect([...excluded, ...included].filter(exclusionsOf([pattern]))).toEqual(excluded);
});

test('Windows has more names that would lead elsewhere', () => {
  for (const path of ['..\\up', 'c:drive', 'a/file:stream', 'a/NUL', 'com1.txt', 'a./b', 'a ']) {
    expect(problemWithPath(path, 'linux'), path).toBeUndefined();
    expect(problemWithPath(path, 'win32'), path).toMatch(/no file can be named/);
  }
  expect(problemWithPath('console/null.txt', 'win32')).toBeUndefined();
});

test("times are written as rclone's are, and an attribute that is not well formed counts as absent", () => {
  const [modified, computed] = ['1970-01-01T00:00:07.000Z', { etag: '0'.repeat(32) }];
  for (const [mtimeNs, text] of [
    [0n, '0'],
    [100_000_000_000n, '100'],
    [1_700_000_000_000_000_010n, '1700000000.00000001'],
    [-250_000_000n, '-0.25'],
  ] as const) {
    const attributes = timeAndModeOf({ mtimeNs, mode: 0o100644n });
    expect(attributes).toEqual({ 'x-amz-meta-mtime': text, 'x-amz-meta-mode': '100644' });
    expect(timeNsOf({ attributes, computed, modified })).toBe(mtimeNs);
    expect(timeNsOf({ attributes, computed: {}, modified }), 'once its bytes change').toBe(7_000_000_000n);
  }
  for (const text of ['', 'soon', '1e9', '9'.repeat(30), '0x1f']) {
    const object = { attributes: { 'x-amz-meta-mtime': text, 'x-amz-meta-mode': text }, computed, modified };
    expect([timeNsOf(object), permissionsOf(object)]).toEqual([7_000_000_000n, undefined]);
  }
});

function runOf(jobs: number): Run {
  return new Run({ jobs }, 'read');
}

test.for([
  [1, 8],
  [16 * MIB, 4],
  [2 ** 40, 2],
])('of things of %i bytes, %i are under way at once', async ([sizeBytes, most]) => {
  const run = runOf(8);
  let [running, peak] = [0, 0];
  for (let index = 0; index < 30; index++) {
    await run.start('key', sizeBytes, async () => {
      peak = Math.max(peak, ++running);
      await nextTurn();
      running--;
      return 'copied';
    });
  }
  await run.settle();
  expect([peak, run.report.copied]).toEqual([most, 30]);
});

test('keys that are unavailable end a run only when they come in a row', async () => {
  const run = runOf(1);
  const outage = new RdcdsError('UNAVAILABLE', 'Too few nodes.');
  const attempt = async (fails: (index: number) => boolean): Promise<void> => {
    for (let index = 0; index < 100; index++)
      await run.start('key', 0, async () => (fails(index) ? Promise.reject(outage) : 'copied'));
    await run.settle();
  };
  await attempt((index) => index % 2 === 0);
  expect(run.report.failed).toHaveLength(50);
  await expect(attempt(() => true)).rejects.toBe(outage);
  expect(run.report.failed).toHaveLength(69);
});
