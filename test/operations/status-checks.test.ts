// Compares what `status` and the gateway's `/ready` say is possible with what then really happens.
import { afterAll, beforeAll, expect, test } from 'vitest';
import { polled, Sandbox } from '../cli/command.js';
import { TestCluster } from '../harness/cluster.js';
import { GatewayProcess } from '../harness/gateway-process.js';

const box = new Sandbox();
let cluster: TestCluster;
let gateway: GatewayProcess;

const rdcds = (...words: string[]) =>
  box.run([...words, '--config', cluster.clientConfig], { input: 'data' });
const ready = async (query = '') => (await fetch(`${gateway.access.endpoint}/_rdcds/ready${query}`)).status;

beforeAll(async () => {
  cluster = await TestCluster.start();
  gateway = await GatewayProcess.start(cluster);
  await (await cluster.connect()).put('kept', 'data');
});

afterAll(async () => {
  await gateway?.stop();
  await cluster?.stop();
});

test('with two nodes out, a script or monitor that asks about writes is told no, and plain /ready stays 200', async () => {
  await polled(() => ready('?check=write')).toBe(200);
  expect(await rdcds('status', '--check', 'read', 'write')).toMatchObject({ status: 0, stderr: '' });

  await cluster.kill(6, 7);
  expect((await rdcds('put', 'new')).status).toBe(1);
  await polled(ready).toBe(200);
  expect([await ready('?check=write'), await ready('?check=read')]).toEqual([503, 200]);
  expect(await ready('?check=wrote')).toBe(400);
  const refused = await rdcds('status', '--check', 'write', '--json');
  expect([refused.status, JSON.parse(refused.stdout).writable]).toEqual([1, false]);
  expect(refused.stderr).toContain('The check of writes failed');
  expect((await rdcds('status', '--check', 'read')).status).toBe(0);
});

test('status counts a blank disk in the verify level, and in whether reads work', async () => {
  await cluster.heal();
  await cluster.wipe(3);
  await cluster.heal();
  const store = await cluster.connect();
  await polled(async () => (await store.status()).nodes[2]).toMatchObject({ recovering: false, damaged: 1 });
  expect(await store.status()).toMatchObject({ readable: true, maxVerify: 1 });
  await expect(store.get('kept', { verify: 2 })).rejects.toThrow();
  expect((await store.get('kept', { verify: 1 })).size).toBe(4);

  await cluster.kill(6, 7);
  await expect(store.get('kept')).rejects.toThrow();
  expect(await store.status()).toMatchObject({ readable: false, maxVerify: null });
  const { status, stdout } = await rdcds('status', '--check', 'read');
  expect(stdout).toMatch(/^Reads +no, not of objects that are damaged on node 3/m);
  expect(status).toBe(1);
  // Objects without damage can still be read, so the gateway must stay in service.
  await polled(ready).toBe(200);
  expect(await ready('?check=read')).toBe(503);
});
