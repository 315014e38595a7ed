import { randomBytes } from 'node:crypto';
import {
  chmodSync,
  existsSync,
  lstatSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { beforeAll, describe, expect, test } from 'vitest';
import { freePortFlags, polled, Sandbox, type Up } from './command.js';

const box = new Sandbox();
const large = randomBytes(20 << 20);
const drafts = () => readdirSync(box.directory).filter((name) => name.endsWith('.tmp'));
let up: Up;

beforeAll(async () => {
  up = await box.up(...(await freePortFlags()), '--quota', '1GiB', '--no-keep');
  writeFileSync(box.path('large.bin'), large);
  await box.ok(['put', 'large', 'large.bin']);
  await box.ok(['put', 'small'], { input: 'hello' });
});

describe.concurrent('objects', () => {
  test('write, append and update change the bytes that they name', async () => {
    const { version } = await box.json(['put', 'text', '-'], { input: 'hello world' });
    await box.ok(['write', 'text', '--offset', '6', '--if-version', `${version}`], { input: 'there' });
    await box.ok(['append', 'text'], { input: '!' });
    await box.ok(['update', 'text', '--offset', '6'], { input: ' ' });
    expect(await box.ok(['get', 'text'])).toMatchObject({ stdout: 'hello There!', stderr: '' });
    const range = await box.json(['get', 'text', '--offset', '6', '--length', '3']);
    expect(range).toMatchObject({ data: btoa('The'), size: 12 });
    expect(await box.json(['rm', 'text'])).toEqual({ deleted: true });
  });

  test('a failure exits with 1 and a wrong call with 2, each with its code', async () => {
    const outcome = async (...args) => {
      const { status, stdout } = await box.run([...args, '--json']);
      return [status, JSON.parse(stdout).error.code];
    };
    expect(await outcome('stat', 'absent')).toEqual([1, 'NOT_FOUND']);
    expect(await outcome('put', 'small', '--if-version', '0')).toEqual([1, 'CONFLICT']);
    expect(await outcome('get', 'small', '--offset', '6')).toEqual([2, 'INVALID_ARGUMENT']);
  });

  test('get writes through a link, and keeps the mode of the file', async () => {
    writeFileSync(box.path('target'), 'old');
    chmodSync(box.path('target'), 0o640);
    symlinkSync('target', box.path('link'));
    await box.ok(['get', 'large', 'link']);
    expect(readFileSync(box.path('target')).equals(large)).toBe(true);
    expect(lstatSync(box.path('link')).isSymbolicLink()).toBe(true);
    expect(statSync(box.path('target')).mode & 0o777).toBe(0o640);
  });

  test('long data passes whole through pipes and to a slow reader', async () => {
    const piped = await box.shell(
      'cat large.bin | rdcds put piped && rdcds update piped large.bin && cat large.bin | rdcds append piped && ' +
        'rdcds get piped | (sleep 1; cat)',
    );
    expect(piped.bytes.equals(Buffer.concat([Buffer.alloc(large.length), large]))).toBe(true);
  });

  test('get writes into a FIFO, and is quiet when its reader leaves', async () => {
    const fifo = await box.shell('mkfifo fifo; cat fifo & rdcds get small fifo && wait && test -p fifo');
    expect(fifo).toMatchObject({ status: 0, stdout: 'hello' });
    expect(await box.shell('rdcds get large | head -c 1 > one')).toMatchObject({ status: 0, stderr: '' });
  });

  test('a get that fails halfway leaves FILE as it was', async () => {
    writeFileSync(box.path('kept'), 'old');
    const { status, stderr } = await box.shell('ulimit -f 2048; rdcds get large kept');
    expect([status, stderr]).toEqual([1, 'rdcds: Cannot write "kept": file too large.\n']);
    expect(readFileSync(box.path('kept'), 'utf8')).toBe('old');
  });

  test('ls prints one key a line, with control characters escaped', async () => {
    await box.ok(['put', 'odd/a\n\x1b[2J']);
    await box.ok(['put', 'odd/b']);
    expect((await box.ok(['ls', 'odd/'])).stdout).toBe('"odd/a\\n\\u001b[2J"\nodd/b\n');
    expect(await box.json(['ls', 'odd/'])).toMatchObject([
      { key: 'odd/a\n\x1b[2J', size: 0 },
      { key: 'odd/b' },
    ]);
  });

  test('a sum counts each id once, and comes out in the format that FILE names', async () => {
    await box.ok(['create', 'sum', '--length', '3', '--limit', '10', '--scale', '4']);
    await box.ok(['add', 'sum', '--id', 'a'], { input: '[1, 2.5, -3]' });
    await box.ok(['add', 'sum', '--id', 'a'], { input: '[1, 2.5, -3]' });
    await box.ok(['get', 'sum', 'sum.npy']);
    await box.ok(['add', 'sum', 'sum.npy']);
    await box.ok(['add', 'sum'], { input: '\ufeffa;b;c\r\n0,25;0;1\r\n' });
    expect(await box.refused(2, ['add', 'sum'], { input: '1,11,1' })).toMatch(/index 1/);
    expect(await box.json(['close', 'sum'])).toMatchObject({ contributions: 3, closed: true });
    expect((await box.ok(['get', 'sum'])).stdout).toBe('[2.25,5,-5]\n');
    expect(await box.json(['get', 'sum'])).toMatchObject({ values: [2.25, 5, -5], contributions: 3 });
  });
});

test('no get leaves a draft behind', () => expect(drafts()).toEqual([]));

test('Ctrl-C during a put leaves the old object', async () => {
  const put = box.start('put', 'small');
  await new Promise((written) => put.child.stdin.write(large.subarray(0, 3 << 20), written));
  expect((await put.stop('SIGINT')).signal).toBe('SIGINT');
  expect((await box.ok(['get', 'small'])).stdout).toBe('hello');
});

test('a second up neither disturbs the cluster nor ignores a flag that contradicts it', async () => {
  expect(await box.refused(2, ['up', '--quota', '1GiB'])).toMatch(/port is in use/);
  expect(await box.refused(2, ['up', '--nodes', '9'])).toMatch(/--nodes is 7/);
  const taken = /:(\d+)/.exec(up.output().stdout)[1];
  expect(await box.refused(2, ['up', 'other', '--base-port', taken])).toMatch(/--base-port/);
  expect(existsSync(box.path('other'))).toBe(false);
});

test('after a lost disk, status names the commands that mend the cluster, and they do', async () => {
  const status = async () => (await box.ok(['status'])).stdout;
  process.kill(up.pids[2], 'SIGKILL');
  await polled(() => up.output().stderr).toMatch(/Node 3 stopped.*node-3\/node.json/);
  expect(await box.json(['put', 'weak'], { input: 'x' })).toMatchObject({
    secrecy: 1,
    cost: { dropouts: [3] },
  });
  expect(await status()).toMatch(/^3 .*DOWN[\s\S]*secrecy 1 of 2/m);
  expect((await box.run(['repair'])).status).toBe(3);

  rmSync(box.path('.rdcds/node-3/data'), { recursive: true });
  const node = box.start('node', '--config', '.rdcds/node-3/node.json');
  await polled(status).toMatch(
    /damaged objects.*rdcds repair --node 3\nNo keeper.*rdcds keep\n1 object below full secrecy.*rdcds refresh/,
  );
  expect((await box.run(['scrub'])).status).toBe(1);

  const watch = box.start('repair', '--watch', '--interval', '1');
  await polled(() => watch.output().stdout).toMatch(/Repaired [1-9]/);
  expect((await watch.stop()).status).toBe(0);
  expect(await box.json(['refresh'])).toMatchObject({ refreshed: 1 });
  await box.ok(['scrub']);
  const keeper = box.start('keep');
  await polled(status).not.toMatch(/rdcds/);
  await keeper.stop();
  expect((await node.stop()).status).toBe(0);
});

test('Ctrl-C stops up and every node, a frozen one too', async () => {
  process.kill(up.pids[0], 'SIGSTOP');
  expect((await up.stop('SIGINT')).status).toBe(0);
  for (const pid of up.pids) expect(() => process.kill(pid, 0)).toThrow(/ESRCH/);
});
