import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { freePortFlags, Sandbox } from '../cli/command.js';
import { describeTree, writeTree } from '../cli/trees.js';
import { ConsoleSite } from '../console/site.js';
import { SMALL_SHAPE } from '../harness/cluster.js';
import { reservePorts } from '../harness/ports.js';
import { S3Bucket } from '../harness/s3-client.js';

const CHECKOUT = resolve('.');
const CONSUMER = `
import { connect, RdcdsError } from 'rdcds';
import { createShape } from 'rdcds/coding';
import { startNode } from 'rdcds/server';

const store = await connect();
const { data, cost } = await store.get('greeting');
const missing: string = await store.stat('absent').then(
  ({ key }) => key,
  (error) => (error instanceof RdcdsError ? error.code : 'foreign'),
);
const { slack } = createShape((await store.status()).shape);
console.log(Buffer.from(data).toString(), cost.dropouts, missing, slack, typeof startNode);
await store.close();

// @ts-expect-error The types are real: a key is a string.
export const wrong = () => store.get(1);
`;

async function succeed(box, program, ...args) {
  const result = await box.spawn(program, args).ended;
  expect(result.status, result.stdout + result.stderr).toBe(0);
  return result;
}

async function tarball(box) {
  await succeed(box, 'npm', 'pack', CHECKOUT);
  return `./${readdirSync(box.directory).find((name) => name.endsWith('.tgz'))}`;
}

describe.each([
  ['npm pack', tarball],
  ['a git URL of the last commit', () => `git+${pathToFileURL(CHECKOUT)}`],
])('installed from %s', (_, source) => {
  const box = new Sandbox('node_modules/.bin/rdcds');
  let warnings = '';
  let endpoint = '';
  let site: ConsoleSite;

  beforeAll(async () => {
    writeFileSync(box.path('package.json'), '{ "type": "module" }');
    const flags = ['--prefer-offline', '--no-audit', '--loglevel', 'warn'];
    warnings = (await succeed(box, 'npm', 'install', ...flags, await source(box))).stderr;
    const consoleFlags = ['--console-port', String((await reservePorts()).base)];
    const up = await box.up(...SMALL_SHAPE, ...(await freePortFlags()), '--tls', '--s3', ...consoleFlags);
    site = new ConsoleSite(/^Open the console at (.*)/m.exec(up.output().stdout)[1]);
    [, endpoint] = /^s3 +(\S+)/m.exec(up.output().stdout);
    await box.ok(['put', 'greeting'], { input: 'hello' });
  });

  test('no dependency asks for a newer Node', () => {
    expect(warnings).not.toContain('EBADENGINE');
  });

  test('npx finds the command, and get returns what was put', async () => {
    expect((await succeed(box, 'npx', '--no', 'rdcds', 'get', 'greeting')).stdout).toBe('hello');
  });

  test('a folder goes up and comes back, and Tab finds its keys', async () => {
    writeTree(box.path('tree'), { 'a/b': 'nested', top: '', 'skipped.tmp': '' });
    await box.ok(['push', 'tree', 'tree/', '--exclude', '*.tmp']);
    await box.ok(['pull', 'tree/', 'copy']);
    const { 'skipped.tmp': _, ...kept } = describeTree(box.path('tree'));
    expect(describeTree(box.path('copy'))).toEqual(kept);
    const { stdout } = await box.shell(`PATH=node_modules/.bin:$PATH; source <(rdcds completion bash)
      COMP_LINE='rdcds get tree/' COMP_POINT=15 _rdcds; echo "\${COMPREPLY[@]}"`);
    expect(stdout).toBe('tree/a/ tree/top\n');
  });

  test('the gateway stores an object, and checks each kind of CRC', async () => {
    const bucket = new S3Bucket({ endpoint, ...(await box.json(['s3-key'])) }, 'files');
    onTestFinished(() => bucket.close());
    await bucket.create();
    // The check values of the three standards, for this text.
    for (const checksum of [
      { ChecksumCRC32: 'y/Q5Jg==' },
      { ChecksumCRC32C: '4waSgw==' },
      { ChecksumCRC64NVME: 'rosUhgp5mIg=' },
    ]) {
      await bucket.put('digits', '123456789', checksum);
      await expect(bucket.put('digits', '987654321', checksum)).rejects.toMatchObject({ name: 'BadDigest' });
    }
    expect((await box.ok(['get', 'files/digits'])).stdout).toBe('123456789');
  });

  test('the console serves its page with all that it names, and moves an object both ways', async () => {
    const page = await (await fetch(site.url)).text();
    const files = Array.from(page.matchAll(/(?:src|href)="(\/[^"]*)"/g), ([, path]) =>
      fetch(site.origin + path),
    );
    const [styles, script] = await Promise.all(files.map(async (file) => (await file).text()));
    expect(styles).toContain('color-scheme');
    expect(script).toContain('Planner');
    await site.ask('PUT', 'object', { key: 'dropped', version: 0 }, 'from the page');
    expect(String((await site.download('dropped')).bytes)).toBe('from the page');
  });

  test('nothing shipped refers to a workspace package', () => {
    for (const name of readdirSync(box.path('node_modules/rdcds/dist'))) {
      expect(readFileSync(box.path('node_modules/rdcds/dist', name), 'utf8'), name).not.toContain('@rdcds/');
    }
  });

  test('a strict TypeScript program that uses all three entries compiles and runs', async () => {
    writeFileSync(box.path('consumer.ts'), CONSUMER);
    const tsc = resolve('node_modules/typescript/bin/tsc');
    await succeed(box, process.execPath, tsc, '--strict', '--module', 'nodenext', 'consumer.ts');
    const { stdout } = await succeed(box, process.execPath, 'consumer.js');
    expect(stdout).toBe('hello [] NOT_FOUND 1 function\n');
  });
});
