import { randomBytes } from 'node:crypto';
import { readFileSync, rmSync, utimesSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Store } from '@rdcds/client';
import { MAX_RECORDS_PER_CONTENT } from '@rdcds/protocol';
import pLimit from 'p-limit';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { grant } from '../console/site.js';
import { SMALL_SHAPE, TestCluster } from '../harness/cluster.js';
import { collect, keysOf } from '../harness/objects.js';
import { HOUR, historyOf, newBucket, textOf } from '../history/versioned-bucket.js';
import { hasTerminals, polled, Sandbox } from './command.js';
import { writeTree } from './trees.js';

const box = new Sandbox();
let cluster: TestCluster;
let store: Store;
/** A config that may write under `backups/host/`, which is less than its whole bucket. */
let writer: string;

const words = (line: string, config = cluster.clientConfig) => [...line.split(' '), '--config', config];
const ok = (line: string, config?: string) => box.ok(words(line, config));
const json = (line: string, config?: string) => box.json(words(line, config));
const refused = (status: number, line: string, config?: string) => box.refused(status, words(line, config));

async function moment(): Promise<string> {
  await sleep(20);
  const now = new Date().toISOString();
  await sleep(20);
  return now;
}

async function answer(line: string, question: string, reply: string): Promise<number> {
  const asking = box.startOnTerminal(`"$NODE" "$CLI" ${words(line).join(' ')}`);
  await polled(() => asking.output().stdout).toContain(`${question} [y/N]`);
  asking.child.stdin.write(`${reply}\n`);
  return (await asking.ended).status;
}

beforeAll(async () => {
  cluster = await TestCluster.create({ flags: SMALL_SHAPE });
  writer = grant(cluster, 'write', 'backups/host/');
  await cluster.heal();
  store = await cluster.connect();
});

afterAll(() => cluster?.stop());

test('bucket changes only the settings that are named, and keeps the rules that came through S3', async () => {
  expect(await json('bucket kept')).toMatchObject({ name: 'kept', settings: {}, usage: { objects: 0 } });
  const theirs = { id: 'logs', prefix: 'logs/', expireAfterMs: 24 * HOUR };
  await store.setBucketSettings('kept', { rules: [theirs] });
  await ok('bucket kept --keep-versions 1h');
  const { stdout } = await ok('bucket kept/ --keep-versions 30d --lock governance --lock-for 1w');
  expect(stdout).toMatch(
    /Versioning +on\nLock +governance, for 7d .*\nExpiry +objects after 1d; rule "logs", under "logs\/"\nExpiry +versions 30d .*\nQuota +none\nHolds/,
  );
  expect(await refused(2, 'bucket kept --lock compliance')).toContain('--lock-for');
  expect(await refused(1, 'bucket kept --versioning suspended')).toContain('has locks');
  const { settings } = await json('bucket kept --keep-versions forever --lock none');
  expect(settings).toEqual({ versioning: 'on', lock: {}, rules: [theirs] });
});

test('versions are listed, read, counted, put back and removed', async () => {
  const b = await newBucket(store);
  const first = await store.put(`${b}a`, 'one');
  const second = await store.put(`${b}a`, 'two!');
  expect((await ok(`rm ${b}a`)).stderr).toContain('deleted. Its versions are kept.');
  const lines = (await ok(`ls ${b} --versions`)).stdout.trim().split('\n');
  const rows = lines.map((line) => line.split(/ {2,}/));
  expect(rows.map((row) => row.slice(2))).toEqual([
    ['deleted', 'latest', `${b}a`],
    ['4 B', `${b}a`],
    ['3 B', `${b}a`],
  ]);
  expect((await ok(`get ${b}a --at ${rows[2][1]}`)).stdout).toBe('one');
  expect(await json(`get ${b}a out --version-id ${rows[1][0]}`)).toMatchObject({
    versionId: second.versionId,
  });
  expect(readFileSync(box.path('out'), 'utf8')).toBe('two!');
  expect(await refused(1, `get ${b}a`)).toContain('It was deleted at');
  expect(await refused(1, `get ${b}a --at 1h`)).toContain('Its oldest version is from');
  expect(await refused(1, `stat ${b}a --version-id ${rows[0][0]}`)).toMatch(/delete marker.*ls --versions/);

  const { storedBytes } = await json(`du ${b}`);
  expect(await json(`restore ${b}a --version-id ${first.versionId}`)).toMatchObject({ cost: { bytes: 0 } });
  expect(storedBytes).toBeGreaterThan(0);
  expect(await json(`du ${b}`)).toMatchObject({
    objects: 1,
    bytes: 3,
    versions: { count: 3, bytes: 7 },
    storedBytes,
  });
  expect((await ok('status')).stdout).toMatch(/Versions +3 earlier/);
  await ok(`rm ${b}a --version-id ${second.versionId}`);
  expect(await historyOf(store, b)).toEqual(['a=one', 'a', 'a=one']);
  await store.put(`${b}ab`, 'other');
  expect(await json(`rm ${b}a --versions`)).toMatchObject({ deleted: 1 });
  expect(await historyOf(store, b)).toEqual(['ab=other']);
});

test('rm --versions stops at a lock without bringing a deleted key back, and says what can be done', async () => {
  const b = await newBucket(store, { lock: {} });
  const until = new Date(Date.now() + HOUR);
  await store.put(`${b}governed`, 'free');
  await store.put(`${b}governed`, 'x', { lock: { mode: 'governance', until } });
  await store.delete(`${b}governed`);
  const { versionId } = await store.put(`${b}strict`, 'x', {
    secrecy: 0,
    lock: { mode: 'compliance', until },
    legalHold: true,
  });
  await store.put(`${b}strict`, 'y');
  const { status, stderr } = await box.run(words(`rm -r ${b} --versions --yes`));
  expect(status).toBe(1);
  expect(stderr).toMatch(/governed: 2 of its 3 versions are left.*--bypass-governance/);
  expect(stderr).toMatch(/strict: .*Nobody can end the lock early.*lift the hold/);
  expect(await historyOf(store, b)).toEqual(['governed', 'governed=x', 'strict=y', 'strict=x']);
  await ok(`rm ${b}governed --versions --bypass-governance`);
  expect(await historyOf(store, b)).toEqual(['strict=y', 'strict=x']);
  expect((await ok(`stat ${b}strict --version-id ${versionId}`)).stdout).toMatch(
    new RegExp(`versionId +${versionId}\nlock +compliance until ${until.toISOString()}\nlegalHold +true`),
  );
  expect((await ok(`refresh ${b}`)).stdout).toContain(`${b}strict (version ${versionId}): skipped`);
});

test("a backup's own key can undo all that it can do with push, cp, mv and rm", async () => {
  await store.setBucketSettings('backups', { versioning: 'on' });
  const [b, large] = ['backups/host/', randomBytes(25 << 20)];
  writeTree(box.path('work'), { touched: 'touched', gone: 'gone', large });
  const cut = new AbortController();
  const onProgress = ({ transferredBytes }) => transferredBytes > 1 << 20 && cut.abort();
  await expect(store.push(box.path('work'), `${b}f/`, { onProgress, signal: cut.signal })).rejects.toThrow();
  expect((await json(`push work ${b}f/`, writer)).resumedBytes).toBeGreaterThan(0);
  const at = await moment();
  utimesSync(box.path('work/touched'), 1, 1);
  rmSync(box.path('work/gone'));
  expect(await json(`push work ${b}f/ --delete`, writer)).toMatchObject({
    updated: 1,
    deleted: 1,
    unchanged: 1,
  });
  expect(await json(`mv -r ${b}f/ ${b}g/`, writer)).toMatchObject({ moved: 2 });
  expect(await json(`cp -r ${b}g/ ${b}h/ --exclude large`, writer)).toMatchObject({ copied: 1 });
  expect(await json(`rm -r ${b}g/ --yes`, writer)).toMatchObject({ deleted: 2 });
  expect(await refused(1, `rm -r ${b} --versions --yes`, writer)).toContain('admin role');

  expect(await refused(2, `restore ${b} --at ${at}`, writer)).toContain('--yes');
  expect((await ok(`restore ${b}h/ --at ${at} --dry-run`, writer)).stdout).toBe(
    `would delete ${b}h/touched\n`,
  );
  expect(await json(`restore ${b} --at ${at} --yes`, writer)).toMatchObject({ at, restored: 3, deleted: 1 });
  expect(await json(`pull ${b} back`, writer)).toMatchObject({ copied: 3 });
  expect(large.equals(readFileSync(box.path('back/f/large')))).toBe(true);
  expect(await json(`push back/f ${b}f/`, writer)).toMatchObject({ unchanged: 3 });
});

test('push and restore copy the bytes once too many versions share them', async () => {
  const b = await newBucket(store);
  writeTree(box.path('shared'), { a: 'a' });
  await store.push(box.path('shared'), b);
  const { versionId } = await store.stat(`${b}a`);
  const sharers = await pLimit(50).map(Array(MAX_RECORDS_PER_CONTENT - 1).fill(versionId), (id) =>
    store.restoreVersion(`${b}a`, id),
  );
  utimesSync(box.path('shared/a'), 1, 1);
  expect(await json(`push shared ${b}`)).toMatchObject({ copied: 1 });
  expect((await json(`restore ${b}a --version-id ${versionId}`)).cost.bytes).toBeGreaterThan(0);
  await store.delete(`${b}a`, { versionId: sharers[0].versionId });
  expect((await store.restoreVersion(`${b}a`, versionId)).cost.bytes).toBe(0);
});

test('a restore that is interrupted says how to finish, and then does each key once', async () => {
  const b = await newBucket(store);
  const keys = Array.from({ length: 30 }, (_, index) => b + index);
  await Promise.all(keys.map((key) => store.put(key, 'good')));
  const at = await moment();
  await Promise.all(keys.map((key) => store.put(key, 'bad')));
  const line = `restore ${b} --at ${at} --yes`;
  const restoring = await box.frozenWhen(
    `fs.statSync('done').size > 0`,
    `${words(line).join(' ')} -v --jobs 1 >done`,
  );
  restoring.child.kill('SIGINT');
  expect(await restoring.stop('SIGCONT')).toMatchObject({
    signal: 'SIGINT',
    stderr: expect.stringContaining(`Interrupted. To finish, run it again with --at ${at}`),
  });
  const { restored, unchanged } = await json(line);
  expect([restored > 0, unchanged > 0, restored + unchanged]).toEqual([true, true, 30]);
  expect(await Promise.all(keys.map((key) => textOf(store, key)))).toEqual(keys.map(() => 'good'));
  expect(await collect(store.listVersions({ prefix: b }))).toHaveLength(90);
});

test.runIf(hasTerminals)('on a terminal rm and restore ask first, and say what is kept', async () => {
  const b = await newBucket(store);
  await store.put(`${b}a`, 'x');
  const restore = `restore ${b} --at ${await moment()}`;
  await answer(`rm -r ${b}`, `Delete 1 object (1 B) under "${b}"? They are kept as versions.`, 'y');
  const question = `Put back 1 object and delete 0 under "${b}"? Every version is kept.`;
  expect([await answer(restore, question, 'n'), await keysOf(store, { prefix: b })]).toEqual([1, []]);
  expect([await answer(restore, question, 'y'), await textOf(store, `${b}a`)]).toEqual([0, 'x']);
  await answer(`rm -r ${b} --versions`, `Delete 3 versions (2 B) of 1 key under "${b}" for good?`, 'y');
  expect(await historyOf(store, b)).toEqual([]);
});

test('status shows a jump of the clocks, until it is accepted', async () => {
  expect(await json('accept-time')).toEqual({ accepted: false });
  const shift = `const { now } = Date; Date.now = () => now() + ${48 * HOUR};`;
  const nodeFlags = ['--import', `data:text/javascript,${encodeURIComponent(shift)}`];
  await Promise.all(cluster.nodes.map((node) => cluster.kill(node)));
  // The jump shows only once there is a quorum. A command that began before that must not accept it unseen.
  await cluster.startNode(1, { nodeFlags });
  const early = ok('accept-time').catch(() => undefined);
  await sleep(500);
  await Promise.all(cluster.nodes.slice(1).map((node) => cluster.startNode(node, { nodeFlags })));
  await early;
  await polled(async () => (await store.status()).clockJump).toBeDefined();
  expect((await ok('status')).stdout).toMatch(/clocks jumped from .*\n.*rdcds accept-time/);
  expect(await refused(2, 'accept-time')).toContain('--yes');
  expect(await json('accept-time --yes')).toEqual({ accepted: true });
  await polled(async () => (await store.status()).clockJump).toBeUndefined();
});
