import { once } from 'node:events';
import { copyFileSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { get } from 'node:https';
import { beforeAll, expect, test } from 'vitest';
import { freePortFlags, polled, Sandbox } from '../../cli/command.js';
import { SMALL_SHAPE } from '../../harness/cluster.js';
import { codeIn } from './site.js';

const sandbox = new Sandbox();

beforeAll(async () => {
  for (const dir of ['.rdcds', 'other'])
    await sandbox.ok(['init', dir, '--tls', ...SMALL_SHAPE, ...(await freePortFlags())]);
});

async function serve(...flags: string[]) {
  const gateway = sandbox.start('s3', '--port', '0', '--json', ...flags);
  await polled(() => gateway.child.exitCode !== null || gateway.output().stdout.includes('\n')).toBe(true);
  expect(gateway.child.exitCode, gateway.output().stdout).toBeNull();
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

test('s3 serves HTTPS, takes up a certificate that is renewed on disk, and keeps it when the file goes bad', async () => {
  const pem = sandbox.path('gateway.pem');
  copyFileSync(sandbox.path('.rdcds/node-1/node.pem'), pem);
  const gateway = await serve('--tls-cert', pem, '--tls-key', pem);
  const healthTrusting = (dir: string) =>
    new Promise((resolve) => {
      const options = { ca: readFileSync(sandbox.path(dir, 'ca.crt')), agent: false };
      get(`${gateway.url}/_rdcds/health`, options, (response) => resolve(response.resume().statusCode)).on(
        'error',
        () => resolve('untrusted'),
      );
    });
  expect([await healthTrusting('.rdcds'), await healthTrusting('other')]).toEqual([200, 'untrusted']);

  copyFileSync(sandbox.path('other/node-1/node.pem'), `${pem}.new`);
  renameSync(`${pem}.new`, pem);
  await polled(() => healthTrusting('other')).toBe(200);

  writeFileSync(pem, 'half a certificate');
  await polled(() => gateway.output().stdout).toContain('kept the old certificate');
  expect(await healthTrusting('other')).toBe(200);
  await gateway.stop();
});

test('s3 serves the other configs once one is revoked, and does not start with none', async () => {
  const [alice, bob] = ['.rdcds/clients/alice.json', '.rdcds/clients/bob.json'];
  for (const name of ['alice', 'bob']) await sandbox.ok(['grant', name, '--role', 'write']);
  const keys = await Promise.all([alice, bob].map((path) => sandbox.json(['s3-key', '--config', path])));
  await sandbox.ok(['revoke', 'alice']);

  for (const flags of [
    ['--also', alice, '--also', bob],
    ['--config', alice, '--also', bob],
  ]) {
    const gateway = await serve(...flags);
    await polled(() => gateway.output().stderr).toMatch(/alice\.json" does not exist.* not served/);
    // Only a key that the gateway knows gets as far as the check of its signature.
    const refusals = keys.map(async ({ accessKeyId }) => {
      const query = `AWSAccessKeyId=${accessKeyId}&Signature=wrong&Expires=${Math.floor(Date.now() / 1000) + 600}`;
      return codeIn(await (await fetch(`${gateway.url}/bucket/key?${query}`)).text());
    });
    // With no node running, the gateway cannot tell whether a key that is not its own has been granted.
    expect(await Promise.all(refusals)).toEqual(['ServiceUnavailable', 'SignatureDoesNotMatch']);
    await gateway.stop();
  }
  expect(await sandbox.refused(2, ['s3', '--port', '0', '--config', alice])).toContain('does not exist');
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
