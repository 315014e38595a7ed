import { execFile, execFileSync } from 'node:child_process';
import { createHash, randomBytes } from 'node:crypto';
import {
  chmodSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  symlinkSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { resolve } from 'node:path';
import { promisify } from 'node:util';
import type { Store } from '@rdcds/client';
import { MIB } from '@rdcds/protocol';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { SMALL_SHAPE, TestCluster } from '../harness/cluster.js';
import { GatewayProcess } from '../harness/gateway-process.js';
import { hasTerminals, polled, Sandbox } from './command.js';
import { describeTree, pathsIn, writeTree } from './trees.js';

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
const textOf = async (key: string) => Buffer.from((await store.get(key)).data).toString();
const keysIn = (entries: { key: string }[]) => entries.map(({ key }) => key).sort();

async function all<T>(items: AsyncIterable<T>): Promise<T[]> {
  const list: T[] = [];
  for await (const item of items) list.push(item);
  return list;
}
const keysUnder = async (prefix: string) =>
  (await all(store.list({ prefix }))).map(({ key }) => key.slice(prefix.length));
const putAll = (prefix: string, paths: string[]) =>
  Promise.all(paths.map((path) => store.put(prefix + path, path)));

/** The report of a command in which some keys must fail. */
async function partly(line: string, env = {}) {
  const { status, stdout } = await box.run([...words(line), '--json'], { env });
  expect(status, stdout).toBe(1);
  return JSON.parse(stdout);
}

describe('push and pull', () => {
  test('a tree comes back with its names, bytes, modes and times, and a second run moves nothing', async () => {
    // The first four sort otherwise by name, or in UTF-16, than as keys.
    const names = [
      'a/b',
      'a.txt',
      '\uff5e',
      '😀',
      'a/c/d e/ü',
      '-rf',
      'line\nbreak',
      '\x1b[31m',
      'back\\slash',
      '%2e',
    ];
    writeTree(box.path('tree'), { ...Object.fromEntries(names.map((name) => [name, name])), empty: '' });
    writeTree(box.path('tree'), { 'three segments': randomBytes(2.5 * MIB) });
    chmodSync(box.path('tree/a.txt'), 0o400);
    chmodSync(box.path('tree/a/b'), 0o751);
    utimesSync(box.path('tree/empty'), 0, '-86400.25');

    const pushed = await box.ok(words('push tree tree/ --verbose'));
    expect(pushed.stderr).toMatch(/^12 copied \(2\.5 MiB\) in [\d.]+ s\. Shares moved: /);
    expect(pushed.stdout).toContain('copied "tree/\\u001b[31m"\n');
    expect(await textOf('tree/a/c/d e/ü')).toBe('a/c/d e/ü');
    expect(await json('pull tree/ back/deep')).toMatchObject({ copied: 12, failed: [] });
    expect(describeTree(box.path('back/deep'))).toEqual(describeTree(box.path('tree')));

    for (const line of ['push tree tree/', 'pull tree/ back/deep'])
      expect(await json(line)).toMatchObject({ copied: 0, updated: 0, unchanged: 12, cost: { bytes: 0 } });
  });

  test('a run that ends because nobody reads its list is no success', async () => {
    const pushing = box.start(...words('push tree unread/ --verbose --jobs 1'));
    pushing.child.stdout.destroy();
    expect((await pushing.ended).status).toBe(1);
    expect((await keysUnder('unread/')).length).toBeLessThan(12);
  });

  test('a new time or mode moves no share, and new bytes of the same size are noticed on either side', async () => {
    writeTree(box.path('edits'), {
      touched: 'same',
      opened: 'same',
      edited: 'old',
      written: 'old',
      forged: 'old',
    });
    utimesSync(box.path('edits/forged'), 5, 5);
    await json('push edits edits/');
    await json('pull edits/ edits-copy');
    utimesSync(box.path('edits/touched'), 1000, 1000);
    chmodSync(box.path('edits/opened'), 0o4777);
    expect(await json('push edits edits/')).toMatchObject({ updated: 2, copied: 0, cost: { bytes: 0 } });

    writeTree(box.path('edits'), { edited: 'new', forged: 'new' });
    utimesSync(box.path('edits/forged'), 5, 5);
    expect(await json('push edits edits/ --checksum')).toMatchObject({ copied: 2 });
    // This leaves the object's size and attributes as they were.
    await store.write('edits/written', 0, 'new');
    expect(await json('pull edits/ edits-copy')).toMatchObject({ updated: 2, copied: 2, unchanged: 1 });
    expect(readFileSync(box.path('edits-copy/written'), 'utf8')).toBe('new');
    expect(statSync(box.path('edits-copy/touched')).mtimeMs).toBe(1_000_000);
    expect(statSync(box.path('edits-copy/opened')).mode & 0o7777).toBe(0o777);
  });

  test('push lists what it cannot store, stores the rest, and deletes only once nothing fails', async () => {
    writeTree(box.path('odd'), { good: 'good', sum: 'file', 'x.tmp': '', '.rdcds/client.json': 'secret' });
    const misnamed = Buffer.concat([Buffer.from(box.path('odd/latin')), Buffer.of(0xe9)]);
    writeFileSync(misnamed, '');
    symlinkSync(box.path('tree'), box.path('odd/link'));
    execFileSync('mkfifo', [box.path('odd/fifo')]);
    mkdirSync(box.path('odd/hollow'));
    await putAll('odd/', ['gone', 'kept.tmp', 'link/below', '../stray']);
    await store.createVector('odd/sum', { length: 1, limit: 1 });

    const line = 'push odd odd/ --delete --exclude *.tmp';
    const report = await partly(line);
    expect(report).toMatchObject({ copied: 1, deleted: 0, notDeleted: 1 });
    expect(keysIn(report.failed)).toEqual(['odd/latin\ufffd', 'odd/sum']);
    expect(keysIn(report.skipped)).toEqual(
      ['../stray', '.rdcds/', 'fifo', 'hollow/', 'link'].map((path) => `odd/${path}`),
    );

    for (const path of [misnamed, box.path('odd/sum')]) rmSync(path);
    expect((await box.ok(words(`${line} --dry-run`))).stdout).toBe('would delete odd/gone\n');
    expect(await json(`${line} --empty-folders`)).toMatchObject({ copied: 1, deleted: 1 });
    expect(await keysUnder('odd/')).toEqual(['../stray', 'good', 'hollow/', 'kept.tmp', 'link/below', 'sum']);
  });

  test('push --delete spares the keys that no pull could have written', async () => {
    const paths = ['.rdcds/client.json', 'bytes/', 'n'.repeat(300)];
    await putAll('round/', [...paths, 'ok']);
    expect(await partly('pull round/ round')).toMatchObject({ copied: 1 });
    const report = await json('push round round/ --delete');
    expect([report.deleted, keysIn(report.skipped)]).toEqual([0, paths.map((path) => `round/${path}`)]);
  });

  test('push names the key of a file that has become a folder', async () => {
    await putAll('grown/', ['f', 'f.txt', 'g']);
    await store.createVector('grown/v', { length: 1, limit: 1 });
    writeTree(box.path('grown'), { 'f/z': '', 'v/z': '', 'f-2/z': '', 'gh/z': '' });
    expect(keysIn((await json('push grown grown/')).skipped)).toEqual(['grown/f']);
    expect(await box.refused(2, words('push grown grown/ --exclude !z'))).toContain('take back');
  });

  test('pull writes nothing outside its folder, whatever keys and links say, and then deletes nothing', async () => {
    writeTree(box.path('jail'), { 'outside/target': 'safe', 'in/extra': '', 'in/folder/own': '' });
    symlinkSync('../outside', box.path('jail/in/door'));
    symlinkSync('../outside/target', box.path('jail/in/window'));
    symlinkSync('../outside/new', box.path('jail/in/dangling'));
    const bad = [
      '../up',
      'a/../../up',
      box.path('jail/absolute'),
      './dot',
      'two//slashes',
      'nul\0',
      'n'.repeat(300),
    ];
    bad.push('door/new', 'door/sub/new', 'window', 'dangling', 'both/inner', 'folder', 'bytes/');
    await putAll('jail/', [...bad, 'both', 'both.txt', '.rdcds/client.json']);
    await store.put('jail/marker/', '');
    await store.createVector('jail/sum', { length: 1, limit: 1 });

    const report = await partly('pull jail/ jail/in --delete');
    expect(keysIn(report.failed)).toEqual(bad.map((path) => `jail/${path}`).sort());
    expect(report).toMatchObject({ copied: 2, deleted: 0, notDeleted: 2 });
    const inside = ['both', 'both.txt', 'dangling', 'door', 'extra', 'folder/own', 'window'];
    expect(pathsIn(box.path('jail'))).toEqual([...inside.map((path) => `in/${path}`), 'outside/target']);
    expect(readdirSync(box.path('jail/outside'))).toEqual(['target']);
    expect(readFileSync(box.path('jail/outside/target'), 'utf8')).toBe('safe');
    expect(readdirSync(box.path('jail/in/marker'))).toEqual([]);
  });

  test('keys that a disk takes for one name are reported, and not merged', async () => {
    await putAll('case/', ['README', 'Readme', 'Docs/a', 'docs/b', 'other']);
    const env = { NODE_OPTIONS: `--require ${JSON.stringify(resolve('test/cli/case-blind-disk.cjs'))}` };
    for (const copied of [3, 0]) {
      const report = await partly(`pull case/ ${box.path('case')}`, env);
      expect([report.copied, keysIn(report.failed)]).toEqual([copied, ['case/Readme', 'case/docs/b']]);
      expect(pathsIn(box.path('case'))).toEqual(['Docs/a', 'README', 'other']);
      expect(readFileSync(box.path('case/README'), 'utf8')).toBe('README');
    }
  });

  test('pull --delete spares what is excluded, and all if the listing is empty or only a part', async () => {
    await putAll('mirror/', ['mine/a', 'theirs/b']);
    writeTree(box.path('mirror'), { 'old/deep/x': '', 'cache/y': '', 'theirs/b': '', '.rdcds/data': '' });
    const before = describeTree(box.path('mirror'));
    await box.ok(words(`grant part --role read --prefix mirror/mine/ --out part.json --dir ${cluster.dir}`));
    await box.untilEveryNodeAccepts('part.json');
    expect(await box.refused(1, words('pull mirror/ mirror --delete --config part.json'))).toContain(
      'covers only',
    );
    expect(await box.refused(1, words('pull miror/ mirror --delete'))).toContain('No key starts with');
    const line = 'pull mirror/ mirror --delete --exclude cache/';
    expect(keysIn((await json(`${line} --dry-run`)).actions)).toEqual([
      'mirror/mine/a',
      'mirror/old/deep/x',
      'mirror/theirs/b',
    ]);
    expect(describeTree(box.path('mirror'))).toEqual(before);

    expect(await json(`${line} --verify 1`)).toMatchObject({ copied: 2, deleted: 1 });
    expect(pathsIn(box.path('mirror'))).toEqual(['.rdcds/data', 'cache/y', 'mine/a', 'theirs/b']);
    expect(existsSync(box.path('mirror/old'))).toBe(false);
    // A role that may not write is one error, and not one for each file.
    expect(await box.refused(1, words('push tree mirror/mine/new/ --config part.json'))).toMatch(
      /role|may not/,
    );
  });

  test('--delete is refused for a prefix without a slash, which would reach into the next folder', async () => {
    writeTree(box.path('near'), { own: '' });
    await putAll('near', ['/a', '2/c']);
    for (const line of ['push near near --delete', 'pull near near --delete'])
      expect(await box.refused(2, words(line))).toContain('ends in a slash, such as "near/"');
    expect([await keysUnder('near'), pathsIn(box.path('near'))]).toEqual([['/a', '2/c'], ['own']]);
    expect((await box.ok(words('push near near-'))).stderr).toContain('the file "a" is the key "near-a"');
    expect(await keysUnder('near-')).toEqual(['own']);
  });

  test('a file that pull cannot read is not said to be unwritable', async () => {
    writeTree(box.path('locked'), { a: 'a' });
    await json('push locked locked/');
    chmodSync(box.path('locked/a'), 0);
    const env = { NODE_OPTIONS: `--require ${JSON.stringify(resolve('test/cli/unreadable-files.cjs'))}` };
    expect((await partly('pull locked/ locked --checksum', env)).failed).toMatchObject([
      { key: 'locked/a', message: 'Cannot read it: permission denied.' },
    ]);
  });

  test('rclone and the command read the times, modes and hashes that the other wrote', async () => {
    const gateway = await GatewayProcess.start(cluster);
    onTestFinished(() => gateway.stop());
    const env = {
      PATH: process.env.PATH,
      HOME: box.directory,
      AWS_EC2_METADATA_DISABLED: 'true',
      RCLONE_CONFIG_STORE_TYPE: 's3',
      RCLONE_CONFIG_STORE_PROVIDER: 'Other',
      RCLONE_CONFIG_STORE_ENDPOINT: gateway.access.endpoint,
      RCLONE_CONFIG_STORE_ACCESS_KEY_ID: gateway.access.accessKeyId,
      RCLONE_CONFIG_STORE_SECRET_ACCESS_KEY: gateway.access.secretAccessKey,
    };
    const rclone = (line: string) => promisify(execFile)('rclone', words(line), { env, cwd: box.directory });
    writeTree(box.path('shared'), { 'bin/run': 'run', parts: randomBytes(6 * MIB) });
    chmodSync(box.path('shared/bin/run'), 0o750);
    const original = describeTree(box.path('shared'));

    await json('push shared ours/ --compact');
    expect((await store.stat('ours/parts')).compact).toBe(true);
    expect((await rclone('sync shared store:ours -v')).stderr).toContain('nothing to transfer');
    expect((await rclone('check shared store:ours')).stderr).not.toContain('could not be checked');
    await rclone('copy --metadata store:ours by-rclone');
    expect(describeTree(box.path('by-rclone'))).toEqual(original);

    await rclone('copy --metadata --s3-upload-cutoff 5M shared store:theirs');
    expect(await json('push shared theirs/ --checksum')).toMatchObject({ unchanged: 2 });
    await json('pull theirs/ by-pull');
    expect(describeTree(box.path('by-pull'))).toEqual(original);
  });
});

describe.runIf(process.platform === 'linux')('a large file', () => {
  const PART_BYTES = 8 * MIB;
  const data = randomBytes(6 * PART_BYTES);
  const md5 = () => createHash('md5').update(data).digest('hex');
  /** Each of the three nodes gets a share as large as the data. In the fourth part, two are committed and the sixth is unread. */
  const IN_FOURTH_PART = `/wchar: (\\d+)/.exec(fs.readFileSync('/proc/self/io', 'utf8'))[1] > ${3 * 3.2 * PART_BYTES}`;
  const uploads = () => all(store.listUploads({ prefix: 'large/' }));

  test('that changes under a push is not stored, and the next push sends only the parts that it lacks', async () => {
    writeTree(box.path('large'), { film: data });
    const { uploadId } = await store.createUpload('large/film');
    const pushing = await box.frozenWhen(IN_FOURTH_PART, 'push large large/');
    data.fill(7, 0, 10);
    writeFileSync(box.path('large/film'), data, { flag: 'r+' });
    pushing.child.kill('SIGCONT');
    expect(await pushing.ended).toMatchObject({
      status: 1,
      stderr: expect.stringContaining('changed while'),
    });
    expect(await keysUnder('large/')).toEqual([]);
    const { bytes: leftBytes } = (await json('du large/')).uploads;

    const { resumedBytes, cost } = await json('push large large/');
    expect(resumedBytes).toBe(leftBytes - PART_BYTES);
    expect(resumedBytes).toBeGreaterThanOrEqual(PART_BYTES);
    expect(cost.bytes).toBeLessThan(3.01 * (data.length - resumedBytes));
    expect((await store.stat('large/film')).computed.etag).toBe(md5());
    expect(data.equals((await store.get('large/film')).data)).toBe(true);
    // Another program's upload is left alone.
    expect(await uploads()).toMatchObject([{ uploadId }]);
    await store.abortUpload('large/film', uploadId);
  });

  test('goes on from the draft of a pull that was killed, unless that proves wrong', async () => {
    const isHalfway = `fs.readdirSync('half').some((name) => fs.statSync('half/' + name).size > ${2 * PART_BYTES})`;
    await (await box.frozenWhen(isHalfway, 'pull large/ half --verify 0')).stop('SIGKILL');
    const [draft] = pathsIn(box.path('half'));
    const kept = readFileSync(box.path('half', draft));
    writeTree(box.path('torn'), {
      [draft]: Buffer.from(kept).fill(0, 100, 5000),
      [draft.replace(/\w{4}\./, '0000.')]: '',
    });
    expect(await json('push half drafts/')).toMatchObject({ copied: 0 });

    const report = await json('pull large/ half --verify 0');
    expect(report).toMatchObject({ bytes: data.length, resumedBytes: kept.length });
    expect(report.cost.bytes).toBeLessThan(2.1 * (data.length - kept.length));
    expect(await json('pull large/ torn --verify 0')).toMatchObject({ bytes: data.length, resumedBytes: 0 });
    for (const folder of ['half', 'torn'])
      expect(describeTree(box.path(folder))).toEqual(describeTree(box.path('large')));
  });

  test('leaves its parts on Ctrl-C, and they go once a push finds the file gone', async () => {
    writeTree(box.path('large'), { other: data });
    const pushing = await box.frozenWhen(IN_FOURTH_PART, 'push large large/');
    pushing.child.kill('SIGINT');
    pushing.child.kill('SIGCONT');
    expect(await pushing.ended).toMatchObject({ signal: 'SIGINT', stderr: 'rdcds: Interrupted.\n' });
    expect(await uploads()).toMatchObject([{ key: 'large/other' }]);
    rmSync(box.path('large/other'));
    await json('push large large/ --delete');
    expect(await uploads()).toEqual([]);
  });
});

describe('keys and prefixes', () => {
  test('cp keeps attributes and class, mv renames, and neither runs into its own targets', async () => {
    const labels = { attributes: { colour: 'red' }, computed: { etag: '0'.repeat(32) }, compact: true };
    const data = randomBytes(2.5 * MIB);
    await store.put('from/a', data, labels);
    await putAll('from/', ['b/c', 'skip.tmp']);
    await store.createVector('from/sum', { length: 1, limit: 1 });
    expect(await json('cp from/a to/a')).toMatchObject({ key: 'to/a', size: data.length });
    expect(await store.stat('to/a')).toMatchObject(labels);
    expect(data.equals((await store.get('to/a')).data)).toBe(true);
    const copied = await json('cp -r from/ to/ --exclude *.tmp');
    expect(copied).toMatchObject({ copied: 1, unchanged: 1, skipped: [{ key: 'from/sum' }] });
    expect(await textOf('to/b/c')).toBe('b/c');

    expect(await box.refused(2, words('mv -r from/ from/deeper/'))).toContain('itself under');
    for (const line of ['mv -r from/ moved/ --dry-run', 'mv -r from/ moved/'])
      expect(await partly(line)).toMatchObject({ moved: 3, failed: [{ key: 'from/sum' }] });
    expect(await keysUnder('moved/')).toEqual(['a', 'b/c', 'skip.tmp']);
    await putAll('moved/b/', ['b/c']);
    expect(await partly('mv -r moved/b/ moved/')).toMatchObject({
      moved: 1,
      failed: [{ key: 'moved/b/b/c' }],
    });
    expect(await textOf('moved/c')).toBe('b/c');
  });

  test('cp --recursive copies an object without an MD5 again only if it or its copy has changed', async () => {
    await putAll('bare/', ['same', 'source', 'target']);
    const line = 'cp -r bare/ bare-copy/ --compact';
    expect(await json(line)).toMatchObject({ copied: 3 });
    expect(await json(line)).toMatchObject({ unchanged: 3, cost: { bytes: 0 } });
    await store.write('bare/source', 0, 'S');
    await store.write('bare-copy/target', 0, 'T');
    expect(await json(line)).toMatchObject({ copied: 2, unchanged: 1 });
    expect([await textOf('bare-copy/source'), await textOf('bare-copy/target')]).toEqual([
      'Source',
      'target',
    ]);
  });

  test('put, a piped put, push and cp give the same bytes the same ETag, their MD5', async () => {
    writeTree(box.path('etags'), { pushed: 'bytes' });
    await store.put('unhashed', 'bytes');
    for (const line of ['push etags etags/', 'put etags/put etags/pushed', 'cp unhashed etags/copied'])
      await json(line);
    await box.ok(words('put etags/piped'), { input: 'bytes' });
    const etags = (await all(store.list({ prefix: 'etags/' }))).map(({ computed }) => computed.etag);
    expect(etags).toEqual(Array(4).fill(createHash('md5').update('bytes').digest('hex')));
  });

  test('cp and mv put an object into a TO that ends in a slash', async () => {
    await putAll('loose/', ['a', 'b', 'c']);
    expect((await box.ok(words('mv loose/a album/'))).stderr).toContain('loose/a is now album/a');
    await json('mv loose/b album/');
    expect((await box.ok(words('cp loose/c album/'))).stderr).toMatch(/^album\/c: /);
    expect(await keysUnder('album/')).toEqual(['a', 'b', 'c']);
    for (const verb of ['cp', 'mv'])
      expect(await box.refused(2, words(`${verb} loose/ album/`))).toContain('needs --recursive');
  });

  test('a missing slash never glues names together unannounced, and a dry run shows each new key', async () => {
    await putAll('glue/', ['b/c']);
    expect(await box.refused(2, words('mv -r glue/ arch'))).toContain('"glue/a" would become "archa"');
    expect((await box.ok(words('cp -rn glue/ arch'))).stderr).toContain('"glue/a" would become "archa"');
    for (const line of ['mv -rn glue arch', 'rm -rn glue'])
      expect((await box.ok(words(line))).stderr).toContain('also covers keys like "glue2/a"');
    expect((await box.ok(words('mv -rn glue/ arch/'))).stdout).toBe('would move glue/b/c to arch/b/c\n');
    expect((await json('cp -rn glue/ arch/')).actions).toEqual([
      { action: 'copied', key: 'glue/b/c', to: 'arch/b/c' },
    ]);
    expect([await keysUnder('glue/'), await keysUnder('arch')]).toEqual([['b/c'], []]);
  });

  test.for(['cp', 'mv'])('%s of a folder points to --recursive', async (command) => {
    await putAll('whole/', ['a']);
    expect(await box.refused(1, [command, 'whole', 'other'])).toContain('under "whole/", pass that with');
    expect(await box.refused(1, [command, 'whol', 'other'])).not.toContain('--recursive');
  });

  test('rm of a folder points to --recursive', async () => {
    await putAll('full/', ['', 'a']);
    for (const line of ['rm full/', 'rm full/', 'rm full', 'rm full/ none'])
      expect((await box.ok(words(line))).stderr).toContain('under "full/", pass that with --recursive.');
    expect((await box.ok(words('rm ful'))).stderr).toBe('ful: did not exist.\n');
    expect(await keysUnder('full/')).toEqual(['a']);
  });

  test('rm takes several keys, and a prefix only with consent', async () => {
    await putAll('doomed/', ['a', 'b', 'c', 'd/e', 'keep']);
    expect(await json('rm doomed/a doomed/b doomed/none')).toMatchObject({
      deleted: 2,
      skipped: [{ key: 'doomed/none' }],
    });
    expect(await box.refused(2, words('rm -r doomed/'), { input: 'y\n' })).toContain('--yes');
    expect(await box.refused(2, ['rm', '-r', '', '--yes'])).toContain('--all');
    expect(await box.refused(2, words('rm -r doomed/ --yes --if-version 1'))).toContain('for one key');
    expect((await box.ok(words('rm doomed/c --dry-run'))).stdout).toBe('would delete doomed/c\n');
    expect(await json('rm -r doomed/ --yes --exclude keep')).toMatchObject({ deleted: 2 });
    expect(await keysUnder('doomed/')).toEqual(['keep']);
  });

  test.runIf(hasTerminals)('on a terminal rm asks first, and pull draws one bar', async () => {
    await putAll('asked/', ['a', 'b']);
    for (const [answer, status, left] of [
      ['', 1, 2],
      ['y', 0, 0],
    ]) {
      const asking = box.startOnTerminal('"$NODE" "$CLI" rm -r asked/');
      await polled(() => asking.output().stdout).toContain(
        'Delete 2 objects (2 B) under "asked/" for good? [y/N]',
      );
      asking.child.stdin.write(`${answer}\n`);
      expect([(await asking.ended).status, (await keysUnder('asked/')).length]).toEqual([status, left]);
    }
    // It waits for a node that is frozen, so there is time to draw.
    cluster.signal(1, 'SIGSTOP');
    onTestFinished(() => cluster.heal());
    const { stdout } = await box.startOnTerminal(
      'stty cols 100; TERM=xterm "$NODE" "$CLI" pull tree/ drawn --verify 0',
    ).ended;
    expect(stdout).toMatch(/[█░]{24} +\d+% {2}\d+ of 12, .* of 2\.5 MiB/);
    expect(stdout.trimEnd().split('\n')).toEqual([expect.stringContaining('12 copied')]);
  });

  test('ls lists by folder, and du gives the space that the nodes count', async () => {
    const usedBytes = async () => (await store.status()).nodes.reduce((sum, node) => sum + node.usedBytes, 0);
    await Promise.all([
      store.put('usage/plain/a', randomBytes(MIB)),
      store.put('usage/compact/a', randomBytes(MIB), { compact: true }),
      store.put('usage/top', ''),
    ]);
    expect((await box.ok(words('ls usage/ --folders'))).stdout).toBe(
      'usage/compact/\nusage/plain/\nusage/top\n',
    );
    // Two stripes, in this shape.
    const KEY_AND_TAGS = 512;
    const usage = await json('du usage/ --folders');
    expect(usage).toMatchObject({
      objects: 3,
      bytes: 2 * MIB,
      folders: [{ prefix: 'usage/compact/' }, { storedBytes: 3 * (MIB + KEY_AND_TAGS) }],
    });
    expect(usage.folders[0].storedBytes / MIB).toBeCloseTo(1.5, 2);
    const { storedBytes } = await json('du');
    await polled(async () => Math.abs((await usedBytes()) / storedBytes - 1)).toBeLessThan(0.005);
  });
});

test('push and cp say that secrecy fell while a node was down', async () => {
  const wide = await TestCluster.start();
  onTestFinished(() => wide.stop());
  const run = async (line: string) => (await box.ok([...words(line), '--config', wide.clientConfig])).stderr;
  writeTree(box.path('secret'), { a: 'a' });
  expect(await run('push secret full/')).toMatch(/at secrecy 2\.\n$/);
  await wide.kill(3);
  for (const line of ['push secret less/', 'cp -r full/ copy/'])
    expect(await run(line)).toMatch(/at secrecy 1\.\nWarning: secrecy fell from 2 to 1\..* refresh/);
  expect(await run('push secret chosen/ --secrecy 1')).not.toContain('fell');
  expect(await box.json([...words('push secret json/ --config'), wide.clientConfig])).toMatchObject({
    secrecy: 1,
  });
});
