import { readdirSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { Sandbox } from '../cli/command.js';
import { SMALL_SHAPE } from '../harness/cluster.js';
import { reservePorts } from '../harness/ports.js';
import { ConsoleSite } from './site.js';

const box = new Sandbox();
const { base } = await reservePorts();
const flags = [...SMALL_SHAPE, '--base-port', `${base + 2}`, '--console'];

test('up prints the address of a console two ports before the nodes, and stops it with them', async () => {
  expect(await box.refused(2, ['up', ...flags, '--s3-port', `${base}`])).toMatch(
    /S3 gateway's.*--console-port/,
  );
  const up = await box.up(...flags);
  const site = new ConsoleSite(/^Open the console at (.*)$/m.exec(up.output().stdout)[1]);
  expect(site.origin).toBe(`http://127.0.0.1:${base}`);
  expect(await site.ask('GET', 'access')).toMatchObject({ role: 'admin' });
  expect(await box.refused(2, ['console', '--port', `${base}`])).toMatch(/in use/);

  expect((await up.stop('SIGINT')).status).toBe(0);
  await expect(site.ask('GET', 'status')).rejects.toMatchObject({ code: 'ECONNREFUSED' });
});

test('it does not listen off loopback unasked', async () => {
  expect(await box.refused(2, ['console', '--listen', '0.0.0.0'])).toMatch(/off loopback/);
});

test('nothing of its server is loaded until it is run', async () => {
  async function loadsServer(folder: string, args: string[]): Promise<boolean> {
    await box.run(args, { env: { NODE_V8_COVERAGE: box.path(folder) } });
    const reports = readdirSync(box.path(folder)).map((name) => readFileSync(box.path(folder, name), 'utf8'));
    return /"startConsole"|node_modules\/fastify/.test(reports.join());
  }
  expect(await loadsServer('helped', ['console', '--help'])).toBe(false);
  expect(await loadsServer('run', ['console', '--listen', '0.0.0.0'])).toBe(true);
});
