import { execFile } from 'node:child_process';
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { expect } from 'vitest';
import { testWithCluster } from '../harness/fixtures.js';
import { expectObject } from '../harness/objects.js';
import { SMALL_SHAPE } from '../operations/wire.js';

const test = testWithCluster({ flags: SMALL_SHAPE });
const ROOT = fileURLToPath(new URL('../../', import.meta.url));

test("the README's example of the SDK runs twice", async ({ cluster, store }) => {
  const [, example] = /## The SDK.*?```ts\n(.*?)```/s.exec(readFileSync(join(ROOT, 'README.md'), 'utf8'));
  const cwd = cluster.root;
  mkdirSync(join(cwd, 'node_modules'));
  symlinkSync(ROOT, join(cwd, 'node_modules', 'rdcds'));
  symlinkSync(cluster.dir, join(cwd, '.rdcds'));
  writeFileSync(join(cwd, 'example.mjs'), example);
  for (let run = 0; run < 2; run++) {
    await promisify(execFile)(process.execPath, ['example.mjs'], { cwd });
    await expectObject(store, 'report', 'BYTES, a string or a stream');
    expect(await store.getVector('totals')).toMatchObject({
      values: Float64Array.of(1, 2, 3),
      contributions: 1,
    });
  }
});
