import { existsSync, mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { SMALL_SHAPE } from '../harness/cluster.js';
import { freePortFlags, Sandbox } from './command.js';

const box = new Sandbox();
const text = (...path) => readFileSync(box.path(...path), 'utf8');
const config = (...path) => JSON.parse(text(...path));

test.concurrent('init gives node i the port base + i - 1, and a quota only if it is constrained', async () => {
  await box.ok(['init', 'plain', '--base-port', '8101', '--quota', '10 GiB']);
  expect(config('plain/node-2/node.json')).toMatchObject({
    listen: { host: '127.0.0.1', port: 8102 },
    quotaBytes: 10 * 2 ** 30,
  });
  expect(config('plain/node-3/node.json').quotaBytes).toBeNull();
  expect(config('plain/client.json').nodes[6]).toEqual({ url: 'http://127.0.0.1:8107' });

  const before = text('plain/client.json');
  expect(await box.refused(1, ['init', 'plain'])).toMatch(/never overwrites/);
  expect(text('plain/client.json')).toBe(before);
});

test.concurrent("hosts off loopback imply TLS, and a node's directory holds no secret of another's", async () => {
  await box.ok(['init', 'far', '--hosts', 'store-{n}.example', '--port', '7100', '--no-format']);
  expect(config('far/client.json').nodes[0].url).toBe('https://store-1.example:7100');
  const files = readdirSync(box.path('far/node-1'));
  expect(files).toEqual(['ca.crt', 'node.json', 'node.pem']);

  const keyIn = (path) => /PRIVATE KEY-----\n.*\n(.*)/.exec(text(path))[1];
  const held = files.map((file) => text('far/node-1', file)).join();
  expect(held).toContain(keyIn('far/node-1/node.pem'));
  expect(held).not.toContain(keyIn('far/ca.key'));
  expect(held).not.toContain(keyIn('far/node-2/node.pem'));
  expect(held).not.toContain(config('far/client.json').secret);
  expect(held).not.toContain(config('far/node-2/node.json').credentials[0].tokenHash);
  for (const secret of ['ca.key', 'client.json', 'node-1/node.json', 'node-1/node.pem']) {
    expect(statSync(box.path('far', secret)).mode & 0o777).toBe(0o600);
  }

  const { stderr } = await box.ok(['grant', 'reader', '--role', 'read', '--dir', 'far', '--offline']);
  expect(stderr).toMatch(/far\/node-7\/node.json +to node 7 on store-7.example/);
});

test.concurrent('format takes a blank directory, once', async () => {
  await box.ok(['init', 'later', ...SMALL_SHAPE, ...(await freePortFlags()), '--no-format']);
  const format = ['format', '--config', 'later/node-1/node.json'];
  expect(await box.json(format)).toEqual({ formatted: true });
  expect(await box.refused(2, format)).toMatch(/not blank/);
});

test.concurrent('an init that fails halfway takes back all that it made, and nothing else', async () => {
  mkdirSync(box.path('half/node-3/data'), { recursive: true });
  writeFileSync(box.path('half/node-3/data/precious'), 'mine');
  expect(await box.refused(2, ['init', 'half', '--tls'])).toMatch(/node-3.* is not blank/);
  const left = readdirSync(box.path('half'), { recursive: true });
  expect(left.sort()).toEqual(['node-3', 'node-3/data', 'node-3/data/precious']);
});

test.concurrent("the operator's certificates are taken only if they tell the nodes apart", async () => {
  const init = (name, ...flags) => ['init', name, ...SMALL_SHAPE, '--no-format', ...flags];
  await Promise.all([box.ok(init('issuer', '--tls')), box.ok(init('stranger', '--tls'))]);
  const own = (cert, key, ca) => init('own', '--tls-cert', cert, '--tls-key', key, '--tls-ca', ca);
  const [each, first] = ['issuer/node-{n}/node.pem', 'issuer/node-1/node.pem'];

  expect(await box.refused(2, own(first, first, 'issuer/ca.crt'))).toMatch(/key of another node/);
  expect(await box.refused(2, own(each, first, 'issuer/ca.crt'))).toMatch(/does not belong/);
  expect(await box.refused(2, own(each, each, 'stranger/ca.crt'))).toMatch(/not signed by/);
  writeFileSync(box.path('ca-with-key.pem'), text('issuer/ca.crt') + text('issuer/ca.key'));
  await box.ok(own(each, each, 'ca-with-key.pem'));
  expect(config('own/client.json').nodes).toEqual(config('issuer/client.json').nodes);
  expect(text('own/node-1/ca.crt')).toBe(text('issuer/ca.crt'));
});

test.concurrent('credentials granted at the same time all reach every node', async () => {
  await box.ok(['init', 'busy', '--no-format']);
  const names = ['a', 'b', 'c', 'd'];
  await Promise.all(names.map((name) => box.ok(['grant', name, '--role', 'read', '--dir', 'busy'])));
  const listed = await box.json(['credentials', '--dir', 'busy']);
  expect(listed.map(({ name }) => name).sort()).toEqual([...names, 'admin'].sort());
  for (const { nodes } of listed) expect(nodes).toHaveLength(7);
});

test.concurrent.each([
  ['init bad --read-threshold 8', /--read-threshold must be .*7/],
  ['init bad --min-secrecy 3', /at most 2/],
  ['init bad --quota lots', /must be a size/],
  ['init bad --data-dir ../data', /--no-format/],
  ['up bad --quota 10', /Join a unit/],
  ['plan --down 8', /nodes are 1 to 7/],
  ['stats key', /Did you mean/],
  ['write key', /--offset/],
  ['put key missing.txt', /"missing.txt": no such file/],
  ['put key .', /is a directory/],
  ['ls --config missing.json', /"missing.json" does not exist/],
  ['node --config missing.json', /"missing.json" does not exist/],
  ['grant ../x --role read', /letters, digits/],
  ['\x1b[2J', /unknown command/],
])('%j is a wrong call, explained in one line', async (line, message) => {
  expect(await box.refused(2, line.split(' '))).toMatch(message);
  expect(existsSync(box.path('bad'))).toBe(false);
});

test.concurrent('with --json a wrong call is JSON too', async () => {
  const { status, stdout } = await box.run(['get', '--json']);
  expect([status, JSON.parse(stdout).error.code]).toEqual([2, 'INVALID_ARGUMENT']);
});

test.concurrent("plan gives the paper's costs, and says why a shape is impractical", async () => {
  const { stdout } = await box.ok(['plan']);
  expect(stdout).toMatch(/^1 .*\(9\/4\) +refused$/m);
  expect(stdout).toMatch(/^3 +1.67 \(5\/3\)/m);
  expect((await box.json(['plan', '--down', '1,3'])).costs).toEqual([
    { down: [1, 3], readSymbols: 66, updateSymbols: [66, null, null] },
  ]);
  expect((await box.ok(['plan', '--constrained', '4'])).stdout).toMatch(/Caution: .*no secrecy/);
});
