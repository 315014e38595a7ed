import { randomBytes } from 'node:crypto';
import { operationSchema, ROUTES } from '@rdcds/protocol';
import { expect, onTestFinished, test } from 'vitest';
import { TestCluster } from '../harness/cluster.js';
import { collect, expectObject } from '../harness/objects.js';
import { SMALL_SHAPE } from '../operations/wire.js';
import { Random } from '../simulation/world/random.js';
import { Caller, RULED } from './caller.js';
import { wiresForEveryRole } from './roles.js';

const SEED = Number(process.env.SEED ?? 1);
const MIN_CALLS = Number(process.env.CALLS ?? 5000);
const CONCURRENCY = 48;
const [EARLY, SMALL, LARGE, RENAMED] = ['early', 'small', 'large', 'renamed'].map((name) => RULED + name);
const OUTSIDE = 'p/outside';

/** Every change, and every other call that names a key. */
const KINDS = [
  ...operationSchema.options.map(({ shape }) => shape.kind.value),
  ...Object.keys(ROUTES).filter((route) => ROUTES[route].call.shape?.key),
  ...['lease', 'renew', 'abort'],
];

test(`no call of any role alters a version under a compliance lock (SEED=${SEED})`, {
  timeout: 300_000,
}, async () => {
  const cluster = await TestCluster.create({ flags: SMALL_SHAPE, nodeConfig: { logLevel: 'error' } });
  onTestFinished(() => cluster.stop());
  const wires = await wiresForEveryRole(cluster);
  await cluster.heal();
  const store = await cluster.connect();
  await store.put(EARLY, 'early');
  await store.setBucketSettings(RULED.slice(0, -1), { lock: { mode: 'compliance', forMs: 3600_000 } });
  await store.setLock(EARLY, { lock: { mode: 'compliance', until: new Date(Date.now() + 3600_000) } });
  const locked = [
    { key: EARLY, bytes: Buffer.from('early'), versionId: 'null', stat: await store.stat(EARLY) },
  ];
  for (const [key, size] of [
    [SMALL, 100],
    [LARGE, 100_000],
    [RENAMED, 100],
  ] as const) {
    const bytes = randomBytes(size);
    const { versionId } = await store.put(key, bytes, { attributes: { key } });
    locked.push({ key, bytes, versionId, stat: await store.stat(key) });
  }
  await store.rename(RENAMED, OUTSIDE);

  const caller = new Caller(wires, new Random(SEED), [EARLY, SMALL, LARGE, RENAMED, OUTSIDE]);
  const wanted = wires.flatMap((_, wire) =>
    KINDS.flatMap((kind) => [
      [wire, kind, SMALL],
      [wire, kind, OUTSIDE],
    ]),
  );
  const untried = () => wanted.map((one) => one.join(' ')).filter((one) => !caller.tried.has(one));
  const work = async () => {
    while (caller.sent < MIN_CALLS) await caller.step();
    for (const [wire, kind, key] of wanted)
      if (!caller.tried.has(`${wire} ${kind} ${key}`)) await caller.aim(wires[wire], kind, key);
  };
  await Promise.all(Array.from({ length: CONCURRENCY }, work));
  expect({ untried: untried(), failures: caller.failures }).toEqual({ untried: [], failures: [] });
  expect([...caller.tally.keys()]).toEqual(
    expect.arrayContaining([
      'put OK',
      'delete OK',
      'settings OK',
      'delete FORBIDDEN',
      'refresh FORBIDDEN',
      'lock FORBIDDEN',
      'condemn FORBIDDEN',
    ]),
  );

  await cluster.kill(...cluster.nodes);
  await cluster.heal();
  const reader = await cluster.connect();
  for (const { key, bytes, versionId, stat } of locked) {
    expect((await expectObject(reader, key, bytes, { versionId, verify: 1 })).cost).toMatchObject({
      dropouts: [],
      wrong: [],
    });
    const listed = (await collect(reader.listVersions({ key }))).find((one) => one.versionId === versionId);
    // Anyone who may write may make a lock last longer, which is a change, and so raises the version.
    const version = caller.tally.has('lock OK')
      ? expect.toSatisfy((now) => now >= stat.version)
      : stat.version;
    expect(listed).toMatchObject({ ...stat, version, lock: { mode: 'compliance' } });
    expect(listed.lock.until >= stat.lock.until).toBe(true);
  }
});
