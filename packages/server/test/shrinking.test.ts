import { mkdtempSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { open } from 'lmdb';
import { expect, onTestFinished, test } from 'vitest';
import { openLmdb } from '../src/storage/lmdb-engine.js';
import { PAST_ALL_KEYS } from '../src/storage/rows.js';

test.for([700, 2500])(
  'a database of %i rows keeps them when it shrinks, and then takes large writes',
  async (count) => {
    const folder = mkdtempSync(join(tmpdir(), 'rdcds-shrink-'));
    onTestFinished(() => rmSync(folder, { recursive: true }));
    const path = join(folder, 'rows.mdb');
    const keys = Array.from({ length: 3 * count }, (_, index) => `k${10_000 + index}`);
    const rowsOf = (fill: number) =>
      new Map(keys.slice(0, count).map((key) => [key, Buffer.alloc(5000, fill)]));
    const fillsIn = (engine) => engine.scan('k', PAST_ALL_KEYS, 3 * count).map(([, value]) => value[0]);

    const old = openLmdb(open, path);
    await old.write(new Map(keys.map((key) => [key, Buffer.alloc(5000, 1)])));
    await old.write(new Map(keys.slice(count).map((key) => [key, undefined])));
    const { size } = statSync(path);
    expect(await old.shrink()).toBe(true);
    expect(statSync(path).size).toBeLessThan(size / 2);

    const engine = openLmdb(open, path);
    expect(fillsIn(engine)).toEqual(Array(count).fill(1));
    for (const fill of [2, 3, 4]) await engine.write(rowsOf(fill));
    expect(fillsIn(engine)).toEqual(Array(count).fill(4));
    await engine.close();
  },
);
