import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { copyFileSync, readFileSync, writeFileSync } from 'node:fs';
import { connect } from 'node:tls';
import { beforeAll, expect, test } from 'vitest';
import { SMALL_SHAPE } from '../harness/cluster.js';
import { freePortFlags, polled, Sandbox, type Up } from './command.js';

const box = new Sandbox();
const read = (path) => readFileSync(box.path('.rdcds', path), 'utf8');
const serialOf = (node) => new X509Certificate(read(`node-${node}/node.pem`)).serialNumber;
let up: Up;

async function servedSerial(node) {
  const { hostname, port } = new URL(JSON.parse(read('client.json')).nodes[node - 1].url);
  const socket = connect({ host: hostname, port: Number(port), ca: read('ca.crt') });
  await once(socket, 'secureConnect');
  const { serialNumber } = socket.getPeerX509Certificate();
  socket.destroy();
  return serialNumber;
}

beforeAll(async () => {
  up = await box.up(...SMALL_SHAPE, '--tls', ...(await freePortFlags()));
  await box.ok(['put', 'shared/a'], { input: 'one' });
});

test('a granted config has its role and prefix until it is revoked, with no restart', async () => {
  const { config } = await box.json(['grant', 'guest', '--role', 'read', '--prefix', 'shared/']);
  copyFileSync(box.path(config), box.path('guest.json'));
  const asGuest = async (...args) => {
    const { stdout } = await box.run([...args, '--json'], {
      input: 'two',
      env: { RDCDS_CONFIG: 'guest.json' },
    });
    return JSON.parse(stdout).error?.code ?? 'allowed';
  };
  await box.untilEveryNodeAccepts('guest.json');
  expect(await asGuest('get', 'shared/a')).toBe('allowed');
  expect(await asGuest('put', 'shared/a')).toBe('FORBIDDEN');
  expect(await asGuest('get', 'private')).toBe('FORBIDDEN');

  await box.ok(['revoke', 'guest']);
  await polled(() => asGuest('get', 'shared/a')).toBe('UNAUTHORIZED');
  expect(await box.json(['credentials'])).toMatchObject([{ name: 'admin' }]);
});

test('running nodes serve their renewed certificates to the old client config', async () => {
  const old = await servedSerial(2);
  await box.ok(['renew']);
  expect(serialOf(2)).not.toBe(old);
  await polled(() => servedSerial(2)).toBe(serialOf(2));
  expect((await box.ok(['get', 'shared/a'])).stdout).toBe('one');
});

test('a node on the same host cannot pass for another with its own certificate', async () => {
  writeFileSync(box.path('.rdcds/node-2/node.pem'), read('node-1/node.pem'));
  process.kill(up.pids[1], 'SIGHUP');
  await polled(() => servedSerial(2)).toBe(serialOf(1));
  expect((await box.json(['status'])).nodes.map((node) => node.up)).toEqual([true, false, true]);
});

test('nodes do not outlive an up that is killed', async () => {
  await up.stop('SIGKILL');
  await polled(async () => (await box.json(['status'])).nodes.filter((node) => node.up)).toEqual([]);
  await polled(() => servedSerial(2).catch(({ code }) => code)).toBe('ECONNREFUSED');
});
