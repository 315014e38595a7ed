import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { SMALL_SHAPE } from '../harness/cluster.js';
import { S3Bucket } from '../harness/s3-client.js';
import { freePortFlags, polled, Sandbox, type Up } from './command.js';

const box = new Sandbox();
const portFlags = await freePortFlags();
const basePort = Number(portFlags[1]);
const flags = [...SMALL_SHAPE, ...portFlags, '--s3'];
let up: Up;

const healthAt = (port) =>
  fetch(`http://127.0.0.1:${port}/_rdcds/health`).then(
    ({ status }) => status,
    ({ cause }) => cause.code,
  );

test('up makes no cluster if the gateway can have no port', async () => {
  const squatter = createServer().listen(basePort - 1, '127.0.0.1');
  onTestFinished(() => new Promise((closed) => squatter.close(closed)));
  await once(squatter, 'listening');
  expect(await box.refused(2, ['up', ...flags])).toMatch(/port is in use.*--s3-port/);
  expect(await box.refused(2, ['up', ...flags, '--s3-port', `${basePort}`])).toMatch(/is a node's/);
  expect(existsSync(box.path('.rdcds'))).toBe(false);
});

test("the lines that up prints give an S3 client its keys, and the port before the nodes'", async () => {
  up = await box.up(...flags);
  const advice = up.output().stderr.match(/^ {2}(eval|export AWS).*$/gm);
  const { stdout } = await box.shell(
    `${advice.join('\n').replace('npx ', '')}\nprintenv AWS_ENDPOINT_URL AWS_ACCESS_KEY_ID AWS_SECRET_ACCESS_KEY`,
  );
  const [endpoint, accessKeyId, secretAccessKey] = stdout.split('\n');
  expect(endpoint).toBe(`http://127.0.0.1:${basePort - 1}`);

  const bucket = new S3Bucket({ endpoint, accessKeyId, secretAccessKey }, 'files', { maxAttempts: 1 });
  onTestFinished(() => bucket.close());
  await bucket.create();
  await bucket.put('greeting', 'hello');
  expect((await box.ok(['get', 'files/greeting'])).stdout).toBe('hello');
  await polled(() => readFileSync(box.path('.rdcds/logs/s3.log'), 'utf8')).toContain('greeting');
  expect(up.output().stdout + up.output().stderr).not.toContain(secretAccessKey);
});

test('a gateway that is killed leaves the nodes running, and the command that up prints brings it back', async () => {
  process.kill(up.pids[3], 'SIGKILL');
  const report = /The S3 gateway stopped.*again with: (?:npx )?rdcds (.*)\n/;
  await polled(() => up.output().stderr).toMatch(report);
  expect((await box.ok(['get', 'files/greeting'])).stdout).toBe('hello');
  const gateway = box.start(...report.exec(up.output().stderr)[1].split(' '));
  await polled(() => healthAt(basePort - 1)).toBe(200);
  await Promise.all([gateway.stop(), up.stop()]);
});

test('the same flags work again, and Ctrl-C stops the gateway with the nodes', async () => {
  up = await box.up(...flags);
  expect(up.pids).toHaveLength(5);
  await polled(async () => (await box.json(['status'])).keeper.running).toBe(true);
  const { status, stderr } = await up.stop('SIGINT');
  expect(status).toBe(0);
  expect(stderr).not.toMatch(/Ignoring|gateway stopped/);
  for (const pid of up.pids) expect(() => process.kill(pid, 0)).toThrow(/ESRCH/);
});

test('--s3-port moves the gateway, which does not outlive an up that is killed', async () => {
  const port = basePort + 10;
  const started = box.start('up', '--s3-port', `${port}`, '--json');
  await polled(() => started.output().stdout).toMatch(/}\n$/);
  expect(JSON.parse(started.output().stdout).s3).toMatchObject({ url: `http://127.0.0.1:${port}` });
  expect(await healthAt(port)).toBe(200);
  await started.stop('SIGKILL');
  await polled(() => healthAt(port)).toBe('ECONNREFUSED');
});
