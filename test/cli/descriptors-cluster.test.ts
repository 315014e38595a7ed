// Exit 0 means that every byte arrived, whatever the shell hands over and however it breaks.
import { execFileSync, spawnSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import {
  appendFileSync,
  readFileSync,
  renameSync,
  statSync,
  truncateSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { createServer } from 'node:net';
import { beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { SMALL_SHAPE } from '../harness/cluster.js';
import { freePortFlags, hasTerminals, polled, Sandbox, succeeds } from './command.js';

const box = new Sandbox();
const large = randomBytes(3 << 20);
const read = (path) => readFileSync(box.path(path), 'utf8');
const stored = async (key) => (await box.ok(['get', key])).bytes;
const isAbsent = async (key) => /"NOT_FOUND"/.test((await box.run(['stat', key, '--json'])).stdout);
const PRIVATE_MOUNTS = ['unshare', '--map-root-user', '--mount'];
let keys = 0;

beforeAll(async () => {
  await box.up(...SMALL_SHAPE, ...(await freePortFlags()));
  writeFileSync(box.path('hello'), 'hello');
  writeFileSync(box.path('large'), large);
  await Promise.all([box.ok(['put', 'hello', 'hello']), box.ok(['put', 'large', 'large'])]);
});

/** The path by which bash connects to a server on loopback. */
async function serve(onConnection) {
  const server = createServer((socket) => onConnection(socket.on('error', () => {})));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  return `/dev/tcp/127.0.0.1/${server.address().port}`;
}

describe('output', () => {
  test.concurrent.each([
    ['a file open for append', 'printf a > $F; rdcds get hello >> $F', 'ahello'],
    [
      'a file at an offset',
      'printf 12345678 > $F; { printf a; rdcds get hello; printf z; } 1<> $F',
      'ahelloz8',
    ],
    ['/dev/stdout', '{ printf a; rdcds get hello /dev/stdout; printf z; } > $F', 'ahelloz'],
    ['/dev/fd/3', '{ printf a >&3; rdcds get hello /dev/fd/3; printf z >&3; } 3> $F', 'ahelloz'],
    ['a link to /dev/stdout', 'ln -s /dev/stdout $F.l; printf a > $F; rdcds get hello $F.l >> $F', 'ahello'],
    [
      "the shell's descriptor",
      'exec 3>> $F; printf a >&3; rdcds get hello /proc/$$/fd/3; printf z >&3',
      'ahelloz',
    ],
    ['a link to no file yet', 'ln -s $F $F.l; rdcds get hello $F.l; test -L $F.l', 'hello'],
    ['a process substitution', 'rdcds get large >(cmp - large && printf same > $F); wait $!', 'same'],
    [
      'a pipe shared with messages',
      'rdcds get large /dev/stderr --json 2>&1 >/dev/null | cmp - large > $F',
      '',
    ],
  ])('%s gets every byte, in its place', async (_, script, content) => {
    const file = `out-${keys++}`;
    expect(await box.shell(`set -e; F=${file}; ${script}`)).toMatchObject({ status: 0 });
    expect(read(file)).toBe(content);
  });

  test.concurrent.each([
    ['rdcds get hello > /dev/full', 1, /standard output: no space left/],
    ['rdcds get hello /dev/full', 1, /"\/dev\/full": no space left/],
    ['rdcds get absent --json > /dev/full', 1, /"absent".*\(NOT_FOUND\)/],
    ['rdcds get hello 1< hello', 1, /not open for writing/],
    ['rdcds stat hello 1< hello', 1, /not open for writing/],
    ['rdcds stat hello 1< .', 1, /not open for writing/],
    ['true | rdcds stat hello >&0', 1, /not open for writing/],
    ['rdcds get hello /dev/fd/3 3< hello', 1, /not open for writing/],
    ['rdcds get hello /dev/fd/99', 2, /descriptor 99 is not open/],
    ['rdcds get hello .', 2, /is a directory/],
    ['ln -s loop loop; rdcds get hello loop', 2, /too many symbolic links/],
    ['rdcds get large >(head -c 1 > /dev/null)', 1, /broken pipe/],
    ['mkfifo left; head -c 1 left > /dev/null & rdcds get large left', 1, /"left": broken pipe/],
  ])('%s fails in one line', async (script, status, cause) => {
    const result = await box.shell(script);
    expect(result).toMatchObject({ status, stderr: expect.stringMatching(/^rdcds: .*\n$/) });
    expect(result.stderr).toMatch(cause);
  });

  test.concurrent.each([
    'get hello',
    'get hello --json',
    'ls',
    'ls --json',
    'stat hello',
    'credentials',
    'plan',
    '--help',
  ])('%s fails if its last write is cut short', async (words) => {
    const file = `short-${keys++}`;
    const whole = (await box.ok(words.split(' '))).bytes.length;
    writeFileSync(box.path(file), Buffer.alloc(8192 - whole + 2));
    const { status, stderr } = await box.shell(`ulimit -f 8; rdcds ${words} >> ${file}`);
    expect([status, statSync(box.path(file)).size]).toEqual([1, 8192]);
    expect(stderr).toMatch(/^rdcds: Cannot write standard output: file too large\./);
    if (words.includes('--json')) expect(stderr).toContain('IO_ERROR');
  });

  test.skipIf(!succeeds(...PRIVATE_MOUNTS, 'mount', '-t', 'tmpfs', 'tmpfs', '/tmp'))(
    'a disk that fills fails a get, and one to FILE leaves nothing there',
    async () => {
      const { stdout, stderr } = await box.shell(
        `mkdir disk; mount -t tmpfs -o size=2560k tmpfs disk
         rdcds get large disk/named; echo $? $(ls -A disk); rdcds get large > disk/redirected; echo $?`,
        PRIVATE_MOUNTS,
      );
      expect(stdout).toBe('1\n1\n');
      expect(stderr).toMatch(/"disk\/named": no space left.*\n.*standard output: no space left/);
    },
  );

  test('a number that the shell left closed is refused, though Node uses it for itself', async () => {
    const script = 'for fd in 3 4 5 6 7; do rdcds get hello /dev/fd/$fd; rdcds put k /dev/fd/$fd; done; true';
    const { stderr } = await box.shell(script);
    expect(stderr).toMatch(/^(rdcds: .* is not open\.\n){10}$/);
  });

  test('a connection gets every byte, and one that is dropped fails the get', async () => {
    let received: Promise<Buffer[]>;
    const whole = await serve((socket) => {
      received = socket.toArray();
    });
    expect(await box.shell(`rdcds get large /dev/fd/3 3> ${whole}`)).toMatchObject({ status: 0 });
    expect(Buffer.concat(await received).equals(large)).toBe(true);

    const dropped = await serve((socket) => socket.destroy());
    // The read returns once the other side has gone.
    const { status, stderr } = await box.shell(`exec 3<> ${dropped}; read <&3; rdcds get large >&3`);
    expect([status, stderr]).toEqual([1, expect.stringMatching(/Cannot write standard output/)]);
  });
});

describe('input', () => {
  test.concurrent.each([
    ['a file at an offset', '{ read -n 2; rdcds put $K; } < hello', 'llo'],
    ['a fresh file at an offset', 'cp hello $K; { read -n 2; rdcds put $K /dev/stdin; } < $K', 'llo'],
    ['/dev/fd/3', 'rdcds put $K /dev/fd/3 3< hello', 'hello'],
    ['a link', 'ln -s hello $K; rdcds put $K $K', 'hello'],
    ['a process substitution', 'rdcds put $K <(cat large)', large],
    ['a FIFO', 'mkfifo $K; cat large > $K & rdcds put $K $K', large],
    ['a here-string', 'rdcds put $K <<< hello', 'hello\n'],
    ['a file that claims to be empty', 'rdcds put $K /proc/version', readFileSync('/proc/version')],
  ])('%s is stored whole', async (_, script, content) => {
    const key = `in-${keys++}`;
    const { status, stderr } = await box.shell(`K=${key}; ${script}`);
    expect([status, stderr]).toEqual([0, expect.not.stringContaining('Warning')]);
    expect((await stored(key)).equals(Buffer.from(content))).toBe(true);
  });

  test.concurrent.each([
    ['rdcds put $K < .', 2, /is a directory/],
    ['rdcds put $K 0> $K', 1, /not open for reading/],
    ['rdcds put $K <&1 | cat', 1, /not open for reading/],
    ['rdcds put $K >(cat)', 1, /not open for reading/],
    ['rdcds put $K /proc/self/mem', 1, /i\/o error/],
    ['rdcds put $K < /dev/udp/127.0.0.1/$PORT', 2, /socket of messages/],
  ])('%s fails, and stores nothing', async (script, status, cause) => {
    const key = `in-${keys++}`;
    const { port } = new URL(JSON.parse(read('.rdcds/client.json')).nodes[0].url);
    const result = await box.shell(`K=${key}; PORT=${port}; ${script}`);
    expect([result.status, result.stderr]).toEqual([status, expect.stringMatching(cause)]);
    expect(await isAbsent(key)).toBe(true);
  });

  test('an empty pipe is stored under a new key, with a warning', async () => {
    const { stderr } = await box.shell('true | rdcds put blank');
    expect(stderr).toMatch(/, 0 B, .*\nWarning: .* was empty\.\n$/);
  });

  test('a connection is stored if it ends, and not if it is reset', async () => {
    const ending = await serve((socket) => socket.end(large));
    await box.shell(`rdcds put ended /dev/fd/3 3< ${ending}`);
    expect((await stored('ended')).equals(large)).toBe(true);

    // Data and reset have both arrived before the first read.
    const reset = await serve((socket) =>
      socket.once('data', () => socket.write('half', () => socket.resetAndDestroy())),
    );
    const { status, stderr } = await box.shell(`exec 3<> ${reset}; echo >&3; rdcds put reset <&3`);
    expect([status, stderr]).toEqual([1, expect.stringMatching(/connection reset/)]);
    expect(await isAbsent('reset')).toBe(true);
  });

  test.skipIf(!hasTerminals)('a terminal is stored at Ctrl-D, and not if it hangs up', async () => {
    const typed = box.startOnTerminal('"$NODE" "$CLI" put typed /dev/tty');
    await polled(() => typed.output().stdout).toContain('Ctrl-D');
    typed.child.stdin.write('line\n\x04');
    expect((await typed.ended).status).toBe(0);
    expect((await stored('typed')).toString()).toBe('line\n');

    // In a session of its own it gets no SIGHUP, and has only the descriptor to go by.
    const cut = box.startOnTerminal(
      `setsid -w sh -c '"$NODE" "$CLI" put cut 2> cut.log; echo $? >> cut.log'; true`,
    );
    await polled(() => read('cut.log')).toContain('Ctrl-D');
    cut.child.stdin.write('line\n');
    await polled(() => cut.output().stdout).toContain('line');
    await cut.stop('SIGKILL');
    await polled(() => read('cut.log')).toMatch(/(hung up before Ctrl-D|i\/o error)\.\n1\n$/);
    expect(await isAbsent('cut')).toBe(true);
  });
});

test('a block device is read and written through a redirection, and fails when it is full', async ({
  skip,
}) => {
  skip(!succeeds('losetup', '--version'), 'needs losetup');
  writeFileSync(box.path('image'), Buffer.alloc(4096, 'x'));
  const device = spawnSync('losetup', ['--find', '--show', box.path('image')])
    .stdout?.toString()
    .trim();
  skip(!device, 'needs a loop device');
  onTestFinished(() => void execFileSync('losetup', ['--detach', device]));
  expect(await box.shell(`rdcds get hello > ${device} && rdcds put disk < ${device}`)).toMatchObject({
    status: 0,
  });
  expect((await stored('disk')).toString()).toBe('hello'.padEnd(4096, 'x'));
  const { status, stderr } = await box.shell(`rdcds get large > ${device}`);
  expect([status, stderr]).toEqual([1, expect.stringMatching(/no space left/)]);
});

describe('a file that changes while it is read', () => {
  // Too long to be held in memory.
  const SIZE = 17 << 20;
  const path = box.path('moving');
  const overwrite = () => writeFileSync(path, 'new', { flag: 'r+' });

  /** Freezes the command with part of the file read, makes the change, and lets it go on. */
  async function during(words, change) {
    writeFileSync(path, '');
    truncateSync(path, SIZE);
    utimesSync(path, 1e9, 1e9);
    const isPartRead = `fs.readdirSync('/proc/self/fd').some((fd) =>
      fs.statSync('/proc/self/fd/' + fd, { throwIfNoEntry: false })?.size === ${SIZE} &&
      /^pos:\\s*[1-9]/.test(fs.readFileSync('/proc/self/fdinfo/' + fd, 'utf8')))`;
    const command = await box.frozenWhen(isPartRead, words);
    change();
    return command.stop('SIGCONT');
  }

  beforeAll(() => box.shell(`head -c ${SIZE} /dev/zero | rdcds put target`));

  test.each([
    ['put target moving', 'cut', () => truncateSync(path, 1000)],
    ['put target < moving', 'rewritten', overwrite],
    ['write target --offset 0 moving', 'rewritten', overwrite],
    ['append target moving', 'cut', () => truncateSync(path, SIZE - 1)],
    ['update target moving', 'rewritten', overwrite],
    [
      'put target moving',
      'rewritten with its time put back',
      () => [overwrite(), utimesSync(path, 1e9, 1e9)],
    ],
    ['put target moving', 'rewritten longer', () => [overwrite(), appendFileSync(path, 'more')]],
  ])('%s commits nothing if it is %s', async (words, _, change) => {
    const { version } = await box.json(['stat', 'target']);
    const { status, stderr } = await during(words, change);
    expect([status, stderr]).toEqual([1, expect.stringMatching(/^rdcds: .* changed while it was read/)]);
    expect(await box.json(['stat', 'target'])).toMatchObject({ version });
  });

  test('a log that grows is stored with a warning, and one that is renamed without', async () => {
    const grown = await during('put log moving --json', () => appendFileSync(path, 'more'));
    expect(JSON.parse(grown.stdout).size).toBe(SIZE + 4);
    expect(grown.stderr).toMatch(/^Warning: "moving" grew/);
    const renamed = await during('put log moving --json', () => renameSync(path, box.path('moved')));
    expect([JSON.parse(renamed.stdout).size, renamed.stderr]).toEqual([SIZE, '']);
  });
});

test('get reports the bytes that it wrote, beside the size of the object', async () => {
  const range = ['get', 'large', 'part', '--length', '5'];
  expect((await box.ok(range)).stderr).toMatch(/^large: version \d+, 5 B of 3 MiB\. /);
  expect(await box.json(range)).toMatchObject({ length: 5, size: large.length });
});

test('a change that is repeated with its id says that it had been done', async () => {
  const append = ['append', 'once', 'hello', '--id', 'a'];
  expect((await box.ok(append)).stderr).not.toContain('already');
  expect((await box.ok(append)).stderr).toMatch(/^once: already done under this --id/);
  expect((await stored('once')).toString()).toBe('hello');
});
