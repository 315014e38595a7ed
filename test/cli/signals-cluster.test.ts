import { randomBytes } from 'node:crypto';
import { constants, existsSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { beforeAll, expect, onTestFinished, test } from 'vitest';
import { SMALL_SHAPE } from '../harness/cluster.js';
import { freePortFlags, hasTerminals, polled, Sandbox, type Up } from './command.js';

const box = new Sandbox();
const large = randomBytes(8 << 20);
const drafts = () => readdirSync(box.directory).filter((name) => name.endsWith('.tmp'));
const modeOf = (name) => statSync(box.path(name)).mode & 0o777;
const isRunning = (pid) =>
  existsSync(`/proc/${pid}`) && !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'utf8'));
let up: Up;

beforeAll(async () => {
  const flags = [...SMALL_SHAPE, ...(await freePortFlags())].join(' ');
  // As under npx, no trace is left that nohup ran.
  up = await box.untilUp(box.startShell(`exec env -u _ nohup "$NODE" "$CLI" up ${flags}`));
  await box.ok(['put', 'large'], { input: large });
  await box.ok(['put', 'kept'], { input: 'old' });
});

/** Resolves once the command at the other end has read most of it, and so is at work. */
const feed = (stream) => new Promise((written) => stream.write(large.subarray(0, 2 << 20), written));

async function quietFifo(name, ...args) {
  await box.shell(`mkfifo ${name}`);
  const put = box.start(...args, name);
  const writer = await open(box.path(name), 'w');
  onTestFinished(() => writer.close());
  return { put, writer };
}

test('Ctrl-C ends a loop of puts, and the old object stays', async () => {
  const loop = box.startShell('for round in 1 2; do rdcds put kept; echo went on; done', ['setsid']);
  await feed(loop.child.stdin);
  process.kill(-loop.child.pid, 'SIGINT');
  expect(await loop.ended).toMatchObject({ signal: 'SIGINT', stdout: '', stderr: 'rdcds: Interrupted.\n' });
  expect((await box.ok(['get', 'kept'])).stdout).toBe('old');
});

test.each(['SIGHUP', 'SIGINT', 'SIGTERM', 'SIGQUIT'])(
  'a draft is private, and %s removes it and ends the get',
  async (signal) => {
    writeFileSync(box.path('public'), 'old', { mode: 0o644 });
    const file = signal === 'SIGTERM' ? 'public' : 'new';
    const hasBegun = `fs.readdirSync('.').some((name) => name.endsWith('.tmp') && fs.statSync(name).size > 0)`;
    const get = await box.frozenWhen(hasBegun, `get large ${file}`);
    const modes = drafts().map(modeOf);
    get.child.kill(signal);
    expect(await get.stop('SIGCONT')).toMatchObject({ signal });
    expect([modes, drafts()]).toEqual([[0o600], []]);
    expect([existsSync(box.path('new')), readFileSync(box.path('public'), 'utf8')]).toEqual([false, 'old']);
  },
);

test('a new file gets the mode that the umask allows', async () => {
  await box.shell('umask 027; rdcds get kept whole');
  expect(modeOf('whole')).toBe(0o640);
});

test.each(['SIGINT', 'SIGTERM'])('%s ends a put from a FIFO whose writer is quiet', async (signal) => {
  const { put, writer } = await quietFifo(signal, 'put', 'kept');
  await writer.writeFile(large.subarray(0, 1 << 20));
  expect(await put.stop(signal)).toMatchObject({ signal, stderr: 'rdcds: Interrupted.\n' });
});

test('a failure ends a put from a FIFO whose writer is quiet', async () => {
  const { config } = await box.json(['grant', 'reader', '--role', 'read']);
  await box.untilEveryNodeAccepts(config);
  await box.ok(['ls', '--config', config]);
  const { put, writer } = await quietFifo('refused', 'put', 'kept', '--config', config, '--json');
  // Enough for the first piece to go out, which is refused while the put waits for more.
  await writer.writeFile(large.subarray(0, 1500 << 10)).catch(() => {});
  expect(await put.ended).toMatchObject({ status: 1, stdout: expect.stringContaining('FORBIDDEN') });
});

test('a command that dies by a signal leaves its pipes fit for the next', async () => {
  const shell = box.startShell('"$NODE" "$CLI" put kept <&0 & echo $!; wait; grep flags /proc/self/fdinfo/0');
  await feed(shell.child.stdin);
  process.kill(Number(shell.output().stdout), 'SIGTERM');
  const [, flags] = /flags:\s*(\d+)/.exec((await shell.ended).stdout);
  expect(Number.parseInt(flags, 8) & constants.O_NONBLOCK).toBe(0);
});

test.each(['stuck', '> stuck'])('Ctrl-C ends `get large %s`, though nobody reads that FIFO', async (sink) => {
  await box.shell('rm -f stuck; mkfifo stuck');
  const get = box.startShell(`exec "$NODE" "$CLI" get large ${sink}`);
  const reader = await open(box.path('stuck'));
  onTestFinished(() => reader.close());
  await reader.read(Buffer.alloc(1));
  expect(await get.stop('SIGINT')).toMatchObject({ signal: 'SIGINT', stderr: 'rdcds: Interrupted.\n' });
});

test('a service that is stopped while it reads a sound disk exits with 0', async () => {
  writeFileSync(
    box.path('busy.cjs'),
    `process.once('SIGTERM', function read(_signal, _number, until = Date.now() + 500) {
       if (Date.now() < until) require('fs').stat('.', () => read(0, 0, until));
     });`,
  );
  const service = box.startShell('exec "$NODE" -r ./busy.cjs "$CLI" s3 --port 0');
  await polled(() => service.output().stderr).toContain('S3 is served');
  expect(await service.stop()).toMatchObject({ status: 0, signal: null });
});

test('a put under nohup outlives a hangup', async () => {
  const put = box.startShell('nohup "$NODE" "$CLI" put steady --json <&0 & echo $! >&2; wait $!');
  await feed(put.child.stdin);
  process.kill(Number(put.output().stderr), 'SIGHUP');
  put.child.stdin.end('!');
  expect(JSON.parse((await put.ended).stdout)).toMatchObject({ size: (2 << 20) + 1 });
});

test('up under nohup outlives a hangup, and so do its nodes', async () => {
  for (const pid of [up.child.pid, ...up.pids]) process.kill(pid, 'SIGHUP');
  expect(await box.json(['put', 'after'], { input: 'x' })).toMatchObject({ cost: { dropouts: [] } });
  expect(await up.stop()).toMatchObject({ status: 0, stderr: expect.stringMatching(/Stopped\./) });
});

test.skipIf(!hasTerminals)('up on a terminal stops its nodes when that hangs up', async () => {
  const terminal = box.startOnTerminal('exec "$NODE" "$CLI" up');
  await polled(() => terminal.output().stdout).toContain('The cluster is up');
  const pids = [...terminal.output().stdout.matchAll(/pid (\d+)/g)].map(([, pid]) => Number(pid));
  expect(pids.filter(isRunning), 'three nodes and the keeper').toHaveLength(4);
  await terminal.stop('SIGKILL');
  await polled(() => pids.filter(isRunning)).toEqual([]);
});
