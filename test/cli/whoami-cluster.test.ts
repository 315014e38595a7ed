import { symlinkSync } from 'node:fs';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { SMALL_SHAPE, TestCluster } from '../harness/cluster.js';
import { Sandbox } from './command.js';

const box = new Sandbox();
const asReader = ['--config', 'reader.json'];
let cluster: TestCluster;

beforeAll(async () => {
  cluster = await TestCluster.create({ flags: SMALL_SHAPE });
  symlinkSync(cluster.dir, box.path('.rdcds'));
  await box.ok(['grant', 'reader', '--role', 'read', '--prefix', 'photos/', '--out', 'reader.json']);
  await cluster.heal();
});
afterAll(() => cluster.stop());

async function errorOf(...args: string[]) {
  return JSON.parse((await box.run([...args, '--json'], { input: 'data' })).stdout).error;
}

test("whoami shows the credential's name, role and prefixes", async () => {
  expect((await box.ok(['whoami'])).stdout).toBe('Name      admin\nRole      admin\nPrefixes  any\n');
  expect((await box.ok(['whoami', ...asReader])).stdout).toContain('Prefixes  "photos/"');
  expect(await box.json(['whoami', ...asReader])).toEqual({
    name: 'reader',
    role: 'read',
    prefixes: ['photos/'],
  });
});

test('with --json every error has details', async () => {
  expect(await errorOf('put', 'photos/a', ...asReader)).toMatchObject({
    code: 'FORBIDDEN',
    details: { role: 'read' },
  });
  expect(await errorOf('put', 'a', '--if-version', '9')).toMatchObject({
    code: 'CONFLICT',
    details: { key: 'a', version: 0, expectedVersion: 9 },
  });
  expect((await errorOf('put', '--no-such-flag')).details).toEqual({});
});

test('whoami needs one node, and without any its error lists them all', async () => {
  await cluster.kill(1, 2);
  expect((await box.json(['whoami'])).name).toBe('admin');
  await cluster.kill(3);
  expect(await errorOf('whoami')).toMatchObject({
    code: 'UNAVAILABLE',
    details: { nodes: [{ node: 1 }, { node: 2 }, { node: 3 }] },
  });
});
