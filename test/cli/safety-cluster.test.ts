// No command reports success after it has lost data, or passed over a part of what was typed.
import { randomBytes } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, rmSync, statSync, symlinkSync } from 'node:fs';
import type { Store } from '@rdcds/client';
import { MIB } from '@rdcds/protocol';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { SMALL_SHAPE, TestCluster } from '../harness/cluster.js';
import { expectObject } from '../harness/objects.js';
import { hasTerminals, polled, Sandbox, succeeds } from './command.js';
import { describeTree, pathsIn, writeTree } from './trees.js';

const PRIVATE_MOUNTS = ['unshare', '--map-root-user', '--mount'];
const canMount = succeeds(...PRIVATE_MOUNTS, 'mount', '-t', 'tmpfs', 'tmpfs', '/tmp');
const isLinux = process.platform === 'linux';
/** Too large to move whole, so it goes in parts and its draft is kept. */
const large = randomBytes(24 * MIB);

const box = new Sandbox();
let cluster: TestCluster;
let store: Store;

beforeAll(async () => {
  cluster = await TestCluster.start({ flags: SMALL_SHAPE, epochMs: 2000 });
  store = await cluster.connect();
  symlinkSync(cluster.dir, box.path('.rdcds'));
});
afterAll(() => cluster.stop());

const words = (line: string) => line.split(' ');
const json = (line: string) => box.json(words(line));
const putAll = (prefix: string, paths: string[]) =>
  Promise.all(paths.map((path) => store.put(prefix + path, path)));
const hasSent = (bytes: number) =>
  `/wchar: (\\d+)/.exec(fs.readFileSync('/proc/self/io', 'utf8'))[1] > ${bytes}`;

async function keysUnder(prefix: string): Promise<string[]> {
  const keys: string[] = [];
  for await (const { key } of store.list({ prefix })) keys.push(key.slice(prefix.length));
  return keys;
}

function thaw({ child, ended }: ReturnType<Sandbox['start']>) {
  child.kill('SIGCONT');
  return ended;
}

describe.runIf(isLinux)('what a command has read is a condition of its change', () => {
  const data = large.subarray(0, 8 * MIB);

  test('cp onto its own key keeps an append that lands meanwhile', async () => {
    await store.put('log', data);
    const copying = await box.frozenWhen(hasSent(MIB), 'cp log log --compact');
    await store.append('log', 'acknowledged');
    expect(await thaw(copying)).toMatchObject({ status: 0 });
    await expectObject(store, 'log', Buffer.concat([data, Buffer.from('acknowledged')]));
    expect((await store.stat('log')).compact).toBe(true);
  });

  test.for([
    ['whole', data],
    ['in parts', large],
  ] as const)('a push of a file %s leaves an object that took its key meanwhile', async ([, bytes]) => {
    const folder = `taken-${bytes.length}`;
    writeTree(box.path(folder), { key: bytes });
    const pushing = await box.frozenWhen(hasSent(MIB), `push ${folder} ${folder}/`);
    await store.put(`${folder}/key`, 'newer');
    expect(await thaw(pushing)).toMatchObject({ status: 1, stderr: expect.stringContaining('Another') });
    await expectObject(store, `${folder}/key`, 'newer');
  });

  test('push --delete keeps a key whose file has come back, and all keys if its folder has gone', async () => {
    await putAll('returned/', ['a', 'b']);
    writeTree(box.path('returned'), { z: data });
    const first = await box.frozenWhen(hasSent(MIB), 'push returned returned/ --delete --exclude b');
    writeTree(box.path('returned'), { a: 'a' });
    expect(await thaw(first)).toMatchObject({ status: 0 });
    await store.delete('returned/z');
    const second = await box.frozenWhen(hasSent(MIB), 'push returned returned/ --delete');
    await box.shell('mv returned unmounted; mkdir returned');
    expect(await thaw(second)).toMatchObject({ status: 1, stderr: expect.stringContaining('unmounted') });
    expect(await keysUnder('returned/')).toEqual(['a', 'b', 'z']);
  });

  test.runIf(hasTerminals)('rm --recursive deletes only what it asked about', async () => {
    await putAll('asked/', ['changed', 'same']);
    const asking = box.startOnTerminal('"$NODE" "$CLI" rm -r asked/');
    await polled(() => asking.output().stdout).toContain('Delete 2 objects');
    await putAll('asked/', ['changed', 'new']);
    asking.child.stdin.write('y\n');
    expect([(await asking.ended).status, await keysUnder('asked/')]).toEqual([1, ['changed', 'new']]);
  });
});

describe.runIf(isLinux)('runs that overlap', () => {
  const hasDraft = (test: string) =>
    `fs.readdirSync('shared').some((name) => name.endsWith('.part') && (({ size }) => ${test})(fs.statSync('shared/' + name)))`;

  test('two pushes of one large file both end well', async () => {
    writeTree(box.path('film'), { film: large });
    const slow = await box.frozenWhen(hasSent(MIB), 'push film film/');
    await json('push film film/');
    expect(await thaw(slow)).toMatchObject({ status: 0 });
    await expectObject(store, 'film/film', large);
  });

  test('a pull publishes its own draft, though another sweeps the folder and a third is killed', async () => {
    await putAll('other/', ['note']);
    const slow = await box.frozenWhen(hasDraft(`size > ${8 * MIB}`), 'pull film/ shared');
    await json('pull other/ shared');
    const killed = await box.frozenWhen(hasDraft(`size > 0 && size < ${8 * MIB}`), 'pull film/ shared');
    await killed.stop('SIGKILL');
    expect(await thaw(slow)).toMatchObject({ status: 0 });
    expect(statSync(box.path('shared/film')).size).toBe(large.length);
    expect(readFileSync(box.path('shared/film')).equals(large)).toBe(true);
  });
});

describe('input that is empty or missing', () => {
  test('push --delete from a folder without files deletes only with --allow-empty', async () => {
    await putAll('backup/', ['a', 'b/c']);
    mkdirSync(box.path('disk'));
    expect(await box.refused(1, words('push disk backup/ --delete'))).toContain('--allow-empty');
    mkdirSync(box.path('disk/lost+found'));
    expect((await box.run(words('push disk backup/ --delete'))).status).toBe(1);
    expect(await keysUnder('backup/')).toEqual(['a', 'b/c']);
    expect(await json('push disk backup/ --delete --allow-empty')).toMatchObject({ deleted: 2 });
  });

  test('pull --delete from a prefix without files deletes only with --allow-empty', async () => {
    await store.put('hollow/', '');
    writeTree(box.path('hollow'), { a: 'a' });
    expect(await box.refused(1, words('pull hollow/ hollow --delete'))).toContain('--allow-empty');
    expect(await json('pull none/ hollow --delete --allow-empty')).toMatchObject({ deleted: 1 });
  });

  test('an unset variable stands for every key only with --all', async () => {
    writeTree(box.path('few'), { a: 'a' });
    const rest = ['--delete', '--dry-run'];
    expect(await box.refused(2, ['push', 'few', '', ...rest])).toContain('--all');
    expect(await box.refused(2, ['pull', '', 'few', ...rest])).toContain('--all');
    expect(await box.json(['push', 'few', '', '--all', ...rest])).toMatchObject({ copied: 1 });
    expect(await box.refused(2, [...words('grant eve --role read --prefix'), ''])).toContain('empty');
  });

  test.concurrent.for([
    ['rdcds get typo 2> /dev/null | rdcds put $K', 1, 'data'],
    ['rdcds put $K <(true)', 1, 'data'],
    ['rdcds put $K <&-', 1, 'data'],
    ['true | rdcds put $K --allow-empty', 0, ''],
    [': > $K; rdcds put $K $K', 0, ''],
    ['rdcds put $K /dev/null', 0, ''],
    ['rdcds rm $K; true | rdcds put $K', 0, ''],
  ] as const)('%s exits with %i, and leaves %j', async ([script, status, left]) => {
    const key = `empty-${randomBytes(4).toString('hex')}`;
    await store.put(key, 'data');
    const result = await box.shell(`K=${key}; ${script}`);
    expect([result.status, result.stderr.includes('--allow-empty')]).toEqual([status, status === 1]);
    await expectObject(store, key, left);
  });
});

describe('what was typed', () => {
  test.concurrent.for([
    ['grant bob --role read --role write', '--role takes one value'],
    ['put k --compact --no-compact', '--compact and --no-compact'],
    ['group move --to 1 --to 2', '--to takes one value'],
    ['--config a.json ls --config b.json', '--config takes one value'],
    ['--config a.json credentials', 'credentials takes no --config'],
    ['grant bob --role monitor --prefix a/', '--prefix'],
    ['cp a b --jobs 2', '--jobs needs --recursive'],
    ['rm drafts/ --yes', '--yes needs --recursive'],
    ['init never --trusted-network --tls-key k.pem', '--tls-key'],
  ])('is refused, since a part would have no effect: %s', async ([line, cause]) => {
    expect(await box.refused(2, words(line))).toContain(cause);
    expect(existsSync(box.path('.rdcds/clients/bob.json'))).toBe(false);
  });

  test("a folder's name without its slash deletes the keys beside that folder only with --all", async () => {
    await putAll('photo', ['/a', 's/b']);
    expect(await box.refused(2, words('rm -r photo --yes'))).toMatch(/"photos\/".*--all/);
    expect(await json('rm -r photo --yes --all')).toMatchObject({ deleted: 2 });
  });

  test("the start of a folder's name deletes that folder only with --all", async () => {
    await putAll('album', ['s/a', '.txt']);
    expect(await box.refused(2, words('rm -r album --yes'))).toMatch(/"albums\/".*--all/);
    await putAll('album', ['-1/a', '-2/a']);
    expect(await json('rm -r album- --yes')).toMatchObject({ deleted: 2 });
    expect(await json('rm -r albums --yes')).toMatchObject({ deleted: 1 });
    expect(await json('rm -r album --yes')).toMatchObject({ deleted: 1 });
  });

  test('a --secrecy that has nothing to hide is said to have no effect', async () => {
    expect((await box.ok(words('rm none --secrecy 1'))).stderr).toContain('--secrecy has no effect');
  });

  test('a class or secrecy holds for a target that has the same bytes, too', async () => {
    writeTree(box.path('weak'), { a: large.subarray(0, 100_000) });
    await json('push weak weak/ --compact');
    await json('cp -r weak/ weak-copy/ --secrecy 0');
    expect(await json('push weak weak/ --no-compact')).toMatchObject({ copied: 1 });
    expect(await json('cp -r weak/ weak-copy/ --secrecy 1')).toMatchObject({ copied: 1 });
  });
});

test('push gives a type by the name, and both commands name the attributes that a file cannot hold', async () => {
  const attributes = { 'content-type': 'text/x-own', 'x-amz-meta-author': 'ada' };
  await store.put('site/page.html', '<p>', { attributes });
  await store.put('site/plain.css', 'p{}', { attributes: { 'content-type': 'text/css' } });
  const { stderr } = await box.ok(words('pull site/ site'));
  expect(stderr).toMatch(/Warning: .*"content-type", "x-amz-meta-author".* 1 object, .*site\/page\.html/);
  await json('push site mirror/');
  expect((await store.stat('mirror/page.html')).attributes['content-type']).toBe('text/html');
  writeTree(box.path('site'), { 'page.html': 'edited' });
  expect((await json('push site site/')).dropped).toEqual([
    { key: 'site/page.html', attributes: Object.keys(attributes) },
  ]);
});

test('with --delete, a folder that becomes a file is mirrored, and so is the reverse', async () => {
  writeTree(box.path('shifting'), { 'folder/deep/a': 'a', file: 'b', 'file.txt': 'c' });
  const mirror = async () => {
    await json('push shifting shifting/ --delete');
    const foreseen = await json('pull shifting/ shifted --delete --dry-run');
    const { copied, deleted } = await json('pull shifting/ shifted --delete');
    expect(foreseen).toMatchObject({ copied, deleted });
    expect(describeTree(box.path('shifted'))).toEqual(describeTree(box.path('shifting')));
  };
  await mirror();
  for (const name of ['folder', 'file']) rmSync(box.path('shifting', name), { recursive: true });
  writeTree(box.path('shifting'), { folder: 'd', 'file/deep/e': 'e' });
  await mirror();
});

test.runIf(canMount)(
  'get and pull write a file that is a mount point, even in a read-only folder',
  async () => {
    await store.put('mounted/b', 'new');
    const old = 'the old and longer text';
    writeTree(box.path('host'), { a: old, b: old, c: old });
    writeTree(box.path('guest'), { a: '', b: '', 'fixed/c': '' });
    const result = await box.shell(
      `set -e; mount --bind -o ro guest/fixed guest/fixed
     mount --bind host/a guest/a; mount --bind host/b guest/b; mount --bind host/c guest/fixed/c
     rdcds get mounted/b guest/a; rdcds pull mounted/ guest; rdcds get mounted/b guest/fixed/c; cat host/*`,
      PRIVATE_MOUNTS,
    );
    expect(result).toMatchObject({ status: 0, stdout: 'newnewnew' });
    expect(pathsIn(box.path('guest'))).toEqual(['a', 'b', 'fixed/c']);
  },
);

test.runIf(canMount)('a get that does not fit into a mounted file leaves it as it was', async () => {
  await store.put('too-large', large.subarray(0, 2_000_000));
  writeTree(box.path('tight'), { file: '', 'disk/keep': '' });
  const result = await box.shell(
    `mount -t tmpfs -o size=1m tmpfs tight/disk; printf precious > tight/disk/file; mount --bind tight/disk/file tight/file
     rdcds get too-large tight/file; cat tight/file`,
    PRIVATE_MOUNTS,
  );
  expect(result).toMatchObject({ stdout: 'precious', stderr: expect.stringContaining('no space') });
});

// Last, since it stops a node.
test('scrub and repair tell a node that is down from damage', async () => {
  await store.put('scrubbed', large.subarray(0, 100_000));
  await cluster.kill(3);
  const down = await box.run(words('scrub scrubbed'));
  expect([down.status, down.stdout]).toEqual([3, expect.stringMatching(/node 3.*\n.*found no damage/)]);
  expect((await box.run(['repair'])).status).toBe(3);
  await cluster.heal();
  for (const path of cluster.shareFiles(1)) rmSync(path);
  const damaged = await box.run(words('scrub scrubbed'));
  expect([damaged.status, damaged.stdout]).toEqual([1, expect.stringContaining('found 1 problem')]);
});
