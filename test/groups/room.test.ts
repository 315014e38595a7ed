// What a move does about a target that is small, and what a client says of a group that it cannot use.
import { randomBytes } from 'node:crypto';
import type { Store } from '@rdcds/client';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { polled, Sandbox } from '../cli/command.js';
import { readJson, SMALL_SHAPE, TestCluster } from '../harness/cluster.js';
import { expectError } from '../harness/objects.js';
import { dyingAt } from './mixed-load.js';

const QUOTA_BYTES = 12_000_000;
/** A node of this shape holds all of a plain object, and half of a compact one. */
const OBJECT = randomBytes(1_000_000);
const sandbox = new Sandbox();
let large: TestCluster;
let small: TestCluster;
let store: Store;

const group = (...args: string[]) => ['group', ...args, '--config', large.clientConfig];
const counts = async () => (await store.status()).groups?.map(({ objects }) => objects);
const keysUnder = (prefix: string, length: number) =>
  Array.from({ length }, (_, at) => `${prefix}${10 + at}`);

async function deleteAll(keys: string[]): Promise<void> {
  await Promise.all(keys.map((key) => store.delete(key)));
  await polled(async () => (await store.status()).groups?.[1].nodes[0].usedBytes).toBeLessThan(100_000);
}

beforeAll(async () => {
  [large, small] = await Promise.all([
    TestCluster.start({ flags: SMALL_SHAPE, nodeConfig: { quotaBytes: 3 * QUOTA_BYTES } }),
    TestCluster.start({ flags: SMALL_SHAPE, nodeConfig: { quotaBytes: QUOTA_BYTES } }),
  ]);
  await sandbox.ok(group('add', small.clientConfig));
  store = await large.connect();
});

afterAll(() => Promise.all([large?.stop(), small?.stop()]));

test('a balance leaves an open vector where it is, and a drain is refused in its name', async () => {
  const keys = keysUnder('notes/', 40);
  await Promise.all(keys.map((key) => store.put(key, key)));
  await store.createVector('notes/45-sum', { length: 1, limit: 1, minContributions: 2 });
  expect((await sandbox.json(group('balance'))).moves).toMatchObject([
    { target: 2, until: 'notes/45-sum' },
    { target: 2, from: 'notes/46', until: null },
  ]);
  expect(await counts()).toEqual([32, 9]);
  expect(await sandbox.refused(1, group('drain', '1'))).toContain('"notes/45-sum" cannot be read');
  await deleteAll([...keys, 'notes/45-sum']);
  await sandbox.ok(group('move', '--to', '1'));
});

test('what does not fit is refused before anything is copied', async () => {
  const keys = keysUnder('plain/', 16);
  for (const key of keys) await store.put(key, OBJECT);
  const refusal = /room for only about 6\d% of these objects, so nothing was moved/;
  for (const args of [
    ['move', '--to', '2'],
    ['move', '--to', '2', '--dry-run'],
    ['drain', '1'],
  ])
    expect(await sandbox.refused(1, group(...args))).toMatch(refusal);
  expect(await counts()).toEqual([16, 0]);
  // Eleven would fit, but for the room that a node keeps for folding.
  expect(await sandbox.refused(1, group('move', '--to', '2', '--until', keys[11]))).toContain('about 99%');
  await deleteAll(keys.slice(8));
});

test('the copies of a mover that died do not count against running it again', async () => {
  const drain = group('drain', '1');
  expect(await sandbox.run(drain, { env: dyingAt('fence') })).toMatchObject({ signal: 'SIGKILL' });
  expect(await counts()).toEqual([8, 8]);
  expect((await sandbox.json(group('ls'))).map(({ arriving }) => arriving)).toEqual([
    [],
    [{ from: '', until: null }],
  ]);
  const status = ['status', '--config', large.clientConfig];
  expect((await sandbox.ok(status)).stderr).toContain(
    'A move into group 2 is running or has stopped. Keys: all',
  );
  await sandbox.ok(drain);
  expect(await counts()).toEqual([0, 8]);
  expect((await sandbox.ok(status)).stderr).toBe('');
  await deleteAll(keysUnder('plain/', 8));
  await sandbox.ok(group('move', '--to', '1'));
});

test('they make way for other keys, or are freed when the keys are told to stay', async () => {
  const move = (to: string, prefix: string) =>
    group('move', '--to', to, '--from', `${prefix}/`, '--until', `${prefix}0`);
  const keys = [...keysUnder('a/', 7), ...keysUnder('b/', 7)];
  for (const key of keys) await store.put(key, OBJECT);
  await sandbox.run(move('2', 'a'), { env: dyingAt('fence') });
  expect(await counts()).toEqual([14, 7]);
  expect(await sandbox.run(move('2', 'b'), { env: dyingAt('fence') })).toMatchObject({ signal: 'SIGKILL' });
  expect(await counts()).toEqual([14, 7]);

  // The next run drops the old key's copy at once, and takes many minutes over the new one.
  await store.rename('b/16', 'b/17');
  const slow = sandbox.start(...move('2', 'b'), '--bandwidth', '1k');
  await polled(counts).toEqual([14, 6]);
  expect((await slow.stop('SIGINT')).stderr).toContain('To free them instead, move the same keys');
  expect((await sandbox.ok(move('1', 'b'))).stderr).toContain('Freed 6 hidden objects');
  expect(await counts()).toEqual([14, 0]);
  await deleteAll([...keys, 'b/17']);
});

test('only a command that takes an id is told to repeat a change by one', async () => {
  await store.put('moved', 'x');
  // A copy seals an ETag. This makes its sealing key now, so that the copy's own commit is its first.
  await sandbox.ok(['cp', 'moved', 'sealed', '--config', large.clientConfig]);
  await store.delete('sealed');
  const env = { ...dyingAt('change'), DIE_BY: 'SIGINT' };
  const { stderr } = await sandbox.run(group('move', '--to', '2'), { env });
  expect(stderr).toMatch(/Moving "moved": .*Interrupted\. Run the command again\.\n$/);
  const copy = await sandbox.run(['cp', 'moved', 'copy', '--config', large.clientConfig], { env });
  expect(copy.stderr).toContain('repeat with --id');
  await deleteAll(['moved']);
  await sandbox.ok(group('move', '--to', '1'));
});

test('compact objects are given the room that they need, and no more', async () => {
  for (const key of keysUnder('compact/', 16)) await store.put(key, OBJECT, { compact: true });
  await sandbox.ok(group('drain', '1'));
  expect(await counts()).toEqual([0, 16]);
});

test('an error names the group that is down, or rather one that refuses the credential', async () => {
  const [entry] = readJson(large.clientConfig).groups;
  const stranger = await large.connect({
    groups: [{ ...entry, secret: readJson(large.clientConfig).secret }],
  });
  await store.stat('compact/10');
  await large.kill(...large.nodes);
  await expectError(stranger.stat('compact/10'), 'UNAUTHORIZED', new RegExp(`^Cluster ${entry.cluster}: `));
  await small.kill(...small.nodes);
  await expectError(store.stat('compact/10'), 'UNAVAILABLE', /^Group 2: .*None of its nodes is running/s);
});
