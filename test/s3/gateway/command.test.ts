import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { get } from 'node:https';
import { beforeAll, expect, test } from 'vitest';
import { freePortFlags, polled, Sandbox } from '../../cli/command.js';
import { SMALL_SHAPE } from '../../harness/cluster.js';

const sandbox = new Sandbox();

beforeAll(async () => {
  for (const dir of ['.rdcds', 'other'])
    await sandbox.ok(['init', dir, '--tls', ...SMALL_SHAPE, ...(await freePortFlags())]);
});

async function serve(...flags: string[]) {
  const gateway = sandbox.start('s3', '--port', '0', '--json', ...flags);
  await polled(() => gateway.output().stdout).toContain('\n');
  return { ...gateway, url: JSON.parse(gateway.output().stdout).url };
}

test("s3-key prints a config's own keys, for a shell or as JSON", async () => {
  const keys = await sandbox.json(['s3-key']);
  const { stdout } = await sandbox.shell(
    'eval "$(rdcds s3-key)"; printenv AWS_ACCESS_KEY_ID AWS_SECRET_ACCESS_KEY',
  );
  expect(stdout).toBe(`${keys.accessKeyId}\n${keys.secretAccessKey}\n`);
  const others = await sandbox.json(['s3-key', '--config', 'other/client.json']);
  expect(new Set([...Object.values(keys), ...Object.values(others)]).size).toBe(4);
});

test('s3 runs with no node up, logs each request on one line, and stops cleanly', async () => {
  const gateway = await serve();
  expect(gateway.url).toMatch(/^http:\/\/127\.0\.0\.1:\d+$/);
  const { headers } = await fetch(`${gateway.url}/bucket/a%0A%C2%9B`);
  await polled(() => gateway.output().stdout).toContain('AccessDenied');
  expect(await sandbox.refused(2, ['s3', '--port', new URL(gateway.url).port])).toContain('in use');

  const { status, stdout } = await gateway.stop();
  const [, line] = stdout.split('\n');
  expect(line).toMatch(/^\P{Cc}+$/u);
  expect(JSON.parse(line)).toMatchObject({
    id: headers.get('x-amz-request-id'),
    key: 'a\n\u009b',
    status: 403,
  });
  expect(status).toBe(0);
});

test('s3 goes on serving, and still stops, when nobody reads its log', async () => {
  const { child, url } = await serve();
  child.stdout.pause();
  for (let count = 0; count < 60; count++) {
    expect((await fetch(`${url}/bucket/${'k'.repeat(30_000)}`, { method: 'HEAD' })).status).toBe(403);
  }
  child.kill();
  expect(await once(child, 'exit')).toEqual([0, null]);
});

test('s3 serves HTTPS with a certificate', async () => {
  const pem = '.rdcds/node-1/node.pem';
  const gateway = await serve('--tls-cert', pem, '--tls-key', pem);
  const ca = readFileSync(sandbox.path('.rdcds/ca.crt'));
  const response = await new Promise((resolve, reject) =>
    get(`${gateway.url}/_rdcds/health`, { ca, agent: false }, resolve).on('error', reject),
  );
  expect(response).toMatchObject({ statusCode: 200 });
  await gateway.stop();
});

test('s3 refuses to start in the clear off loopback, or with flags that do not fit', async () => {
  for (const [flags, reason] of [
    ['--listen 0.0.0.0', '--trusted-network'],
    ['--tls-cert .rdcds/ca.crt', 'together'],
    ['--tls-cert .rdcds/ca.crt --tls-key other/ca.key', 'no certificate and its key'],
    ['--also other/client.json', 'one cluster'],
    ['--domain http://s3.test', "host's name"],
    ['--upload-expiry 7', 'unit'],
  ]) {
    expect(await sandbox.refused(2, ['s3', '--port', '0', ...flags.split(' ')])).toContain(reason);
  }
});
