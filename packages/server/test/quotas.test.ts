import { expect, test } from 'vitest';
import { Random } from '../../../test/simulation/world/random.js';
import { newCatalog } from './lone-catalog.js';

const HUGE = 2 ** 40;

/** The naive count: each content of the bucket once. */
function bytesIn(catalog): number {
  const records = [undefined, 'version', 'upload'].flatMap((space) =>
    catalog.list({ space, prefix: 'b/', after: '', limit: 1e6 }),
  );
  return [...new Map(records.map(({ created, size }) => [created, size])).values()].reduce(
    (a, b) => a + b,
    0,
  );
}

function randomChange({ catalog, change }, random: Random) {
  const pickKey = () => `${random.pick(['b/', 'b/', 'b/', 'other/'])}${random.pick(['0', '5', '9999', 'z'])}`;
  const [key, size] = [pickKey(), random.pick([0, 1, 30, 100])];
  const some = (space) =>
    random.pick([
      undefined,
      ...catalog.list({ space, prefix: key, after: '', until: `${key}\x01`, limit: 9 }),
    ]);
  const [record, version, upload] = [catalog.record(key), some('version'), some('upload')];
  const parts = upload && catalog.parts.list(upload.created).slice(0, 1);
  const [operation, extras] = random.pick([
    [{ kind: 'put', size }],
    [{ kind: 'put', size }],
    [
      {
        kind: 'append',
        created: record?.created ?? 0,
        from: record?.size ?? 0,
        size: (record?.size ?? 0) + 7,
      },
    ],
    [{ kind: 'delete' }],
    [{ kind: 'delete' }, { versionId: version?.history.id ?? 0, byAdmin: true }],
    [{ kind: 'rename', source: pickKey(), ifSourceVersion: null }],
    [{ kind: 'restore', source: version?.history.id ?? 0 }],
    [{ kind: 'label', computedStamp: 0 }],
    [{ kind: 'begin', expiresAfterEpochs: 2 }, { slot: ['upload', 0] }],
    [{ kind: 'part', number: random.pick([1, 2]), size }, { slot: upload?.slot ?? ['upload', 1] }],
    [
      {
        kind: 'complete',
        upload: upload?.created ?? 1,
        parts: parts?.map((part) => [part.number, part.version]) ?? [],
      },
    ],
  ]);
  return { kind: operation.kind, ...change(key, operation, extras).outcome };
}

/** Asks for one byte too many, since the refusal tells the count. */
function countOf({ set, change }, settings): number {
  set({ ...settings, quotaBytes: 0 });
  return change('b/probe', { kind: 'put', size: 1 }).outcome.rejection.details.usedBytes;
}

test.for([undefined, 'on', 'suspended'])(
  'the count is exact, and no change passes the quota, with versioning %s',
  async (versioning) => {
    const [lone, random] = [newCatalog(), new Random(1)];
    const settings = versioning ? { versioning } : {};
    if (versioning) lone.set({ versioning: 'on' });
    for (let index = 0; index < 2100; index++) lone.change(`b/${index}`, { kind: 'put', size: 1 });
    await lone.restart();
    for (let step = 0; step < 100; step++) randomChange(lone, random);

    // Changes on both sides of the first count's position come between its steps.
    let steps = 0;
    for (; lone.set({ ...settings, quotaBytes: HUGE }).outcome.isCounting; steps++) {
      for (let step = 0; step < 100; step++) randomChange(lone, random);
      await lone.restart();
    }
    expect(steps).toBeGreaterThan(1);
    expect(countOf(lone, settings)).toBe(bytesIn(lone.catalog));

    for (let index = 0; index < 2100; index++) {
      const versionId = lone.catalog.record(`b/${index}`)?.history?.id;
      lone.change(`b/${index}`, { kind: 'delete' }, { versionId, byAdmin: true });
      if (index % 300 === 299) await lone.restart();
    }
    const refused = new Set();
    for (let step = 0; step < 600; step++) {
      const before = bytesIn(lone.catalog);
      const quotaBytes = Math.max(0, before + random.pick([-10, 0, 29, 30, 1000]));
      lone.set({ ...settings, quotaBytes });
      const { kind, rejection } = randomChange(lone, random);
      expect(bytesIn(lone.catalog)).toBeLessThanOrEqual(Math.max(before, quotaBytes));
      if (rejection?.code === 'QUOTA_EXCEEDED') refused.add(kind);
      if (step % 50 === 0) lone.tick();
      if (step % 100 === 0) await lone.restart();
      expect(countOf(lone, settings)).toBe(bytesIn(lone.catalog));
    }
    expect(['put', 'append', 'part', 'rename']).toEqual(expect.arrayContaining([...refused]));
    expect(refused).toContain('put');
  },
);

test('ticks finish a count that its client has left', () => {
  const { change, set, tick } = newCatalog();
  for (let index = 0; index < 3000; index++) change(`b/${index}`, { kind: 'put', size: 1 });
  expect(set({ quotaBytes: 3000 }).outcome).toEqual({ isCounting: true });
  tick();
  tick();
  expect(change('b/new', { kind: 'put', size: 1 }).outcome.rejection.details).toMatchObject({
    usedBytes: 3000,
  });
});
