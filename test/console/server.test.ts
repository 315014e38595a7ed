import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { finished } from 'node:stream/promises';
import { connect, type Store } from '@rdcds/client';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { outcomeUnknown } from '../../packages/client/src/changing/change.js';
import { inConsoleTerms } from '../../packages/console/src/server/failures.js';
import { readJson, TestCluster } from '../harness/cluster.js';
import { eventually } from '../harness/eventually.js';
import { Links } from '../harness/links.js';
import { ConsoleSite, grant } from './site.js';

const MIB = 2 ** 20;
const GRANTS = [
  ['admin', ''],
  ['admin', 'a "team"\u202e/'],
  ['write', 'the role admin /'],
  ['read', 'team/'],
  ['add', ''],
  ['monitor', ''],
];
const ROUTES = [
  'GET /api/status',
  'GET /api/access',
  'GET /api/activity',
  'GET /api/objects?prefix=',
  'GET /api/object?key=kept',
  'GET /api/vector?key=kept',
  'GET /api/buckets',
  'GET /api/usage?name=kept',
  'GET /api/trail?prefix=&exact=false&by=&span=day',
  'PUT /api/object?key=planted&version=0',
  'POST /api/outcome?attempt=1',
  'DELETE /api/object?key=kept&version=1',
  'POST /api/rename?key=kept&version=1&to=moved',
  'POST /api/download?key=kept',
  'POST /api/job?kind=scrub',
  'DELETE /api/job',
].map((route) => route.split(' '));
const FILES = ['/', '/page.js', '/page.css'];

let cluster: TestCluster;
let store: Store;
let site: ConsoleSite;
let configs: string[];

beforeAll(async () => {
  cluster = await TestCluster.create({ epochMs: 1000 });
  configs = GRANTS.map(([role, prefix]) => grant(cluster, role, prefix));
  // It needs no node to be up.
  site = await ConsoleSite.start(cluster.clientConfig);
  await cluster.heal();
  await site.ask('GET', 'status');
  store = await cluster.connect();
  await store.put('kept', 'bytes');
});

afterAll(async () => {
  await site?.stop();
  await cluster?.stop();
});

describe('the guards', () => {
  /** The distinct statuses of all routes and files. */
  async function statusesWith(token: string, headers = {}): Promise<number[]> {
    const all = { authorization: `Bearer ${token}`, ...headers };
    const answers = await Promise.all([
      ...ROUTES.map(([method, path]) => site.send(method, path, all)),
      ...FILES.map((path) => site.send('GET', `${path}?token=${token}`, all)),
    ]);
    for (const { bytes } of answers) expect(String(bytes)).not.toContain(site.token);
    return [...new Set(answers.map(({ status }) => status))];
  }

  test('nothing is served without the whole token', async () => {
    for (const token of ['', site.token.slice(0, -1), `${site.token}0`, '0'.repeat(site.token.length)])
      expect(await statusesWith(token)).toEqual([401]);
    expect((await site.send('GET', '/', {})).status).toBe(401);
    expect((await site.send('GET', '/elsewhere', {})).status).toBe(401);
  });

  test('a token in the address opens the page, but not what a link or a form could misuse', async () => {
    for (const path of FILES)
      expect((await site.send('GET', `${path}?token=${site.token}`, {})).status).toBe(200);
    for (const [method, path] of ROUTES) {
      const address = `${path}${path.includes('?') ? '&' : '?'}token=${site.token}`;
      expect((await site.send(method, address, {})).status).toBe(401);
    }
  });

  test.each([
    { host: 'console.example' },
    { host: '127.0.0.1.example:7099' },
    { host: 'localhost.example', origin: 'http://localhost.example' },
    { origin: 'http://console.example' },
    { origin: 'http://127.0.0.1:1' },
    { origin: 'null' },
    { 'sec-fetch-site': 'cross-site' },
    { 'sec-fetch-site': 'same-site', 'sec-fetch-dest': 'iframe' },
  ])('the token does not help a request with %j', async (headers) => {
    expect(await statusesWith(site.token, headers)).toEqual([403]);
    const { url } = await site.ask('POST', 'download', { key: 'kept' });
    expect((await site.send('GET', url, headers)).status).toBe(403);
    expect(await site.ask('GET', 'object', { key: 'planted' })).toBeNull();
  });

  test('the page opens through a tunnel, and from a link in another page', async () => {
    for (const headers of [
      { host: 'localhost:8000', origin: 'http://localhost:8000' },
      { host: '[::1]:8000' },
      { 'sec-fetch-site': 'cross-site', 'sec-fetch-dest': 'document' },
    ])
      expect((await site.send('GET', `/?token=${site.token}`, headers)).status).toBe(200);
  });

  test("no answer has the config's secret, sets a cookie, or lets in another origin", async () => {
    const { secret } = readJson(cluster.clientConfig);
    const paths = [
      ...FILES.map((path) => `${path}?token=${site.token}`),
      ...ROUTES.flatMap(([method, path]) => (method === 'GET' ? path : [])),
      '/%zz',
    ];
    for (const path of paths) {
      const { headers, bytes } = await site.send('GET', path);
      expect(JSON.stringify(headers) + bytes).not.toContain(secret);
      expect(Object.keys(headers).join()).not.toMatch(/cookie|access-control/);
      expect(headers).toMatchObject({
        'content-security-policy': expect.stringMatching(
          /^default-src 'none';(?!.*(unsafe|http|\*)).*frame-ancestors 'none'/,
        ),
        'x-content-type-options': 'nosniff',
        'referrer-policy': 'no-referrer',
        'cache-control': 'no-store',
      });
    }
  });

  test('a stored page comes as an attachment, by a link that works once and has no token', async () => {
    const key = 'site/../a"; b\r\nx: \u202e(1).html';
    await store.put(key, '<script>alert(1)</script>', { attributes: { 'content-type': 'text/html' } });
    const { url } = await site.ask('POST', 'download', { key });
    expect(url).not.toContain(site.token);
    const { headers, bytes } = await site.send('GET', url, {});
    expect(String(bytes)).toBe('<script>alert(1)</script>');
    expect(headers).toMatchObject({
      'content-type': 'application/octet-stream',
      'content-disposition': "attachment; filename*=UTF-8''a%22%3B%20b__x%3A%20_%281%29.html",
      'content-security-policy': expect.stringContaining('sandbox'),
      'x-content-type-options': 'nosniff',
    });
    expect((await site.send('GET', url, {})).status).toBe(403);
  });

  test.each([
    ['GET', 'object', {}, /key/],
    ['GET', 'object', { key: 'k'.repeat(2000) }, /limit is 1088/],
    ['DELETE', 'object', { key: 'kept' }, /version/],
    ['DELETE', 'object', { key: 'kept', version: '' }, /version/],
    ['PUT', 'object', { key: 'kept', version: 0, secrecy: 0 }, /secrecy/],
    ['POST', 'job', { kind: 'constructor' }, /kind/],
    ['GET', 'vector', { key: 'kept' }, /holds bytes/],
  ])('a bad %s of %s is refused, with its cause', async (method, route, query, message) => {
    await expect(site.ask(method, route, query)).rejects.toMatchObject({
      status: 400,
      message: expect.stringMatching(message),
    });
  });
});

describe('objects', () => {
  test('no change touches a version that the user has not seen', async () => {
    const { version } = await site.ask('PUT', 'object', { key: 'seen', version: 0 }, 'first');
    await store.put('seen', 'second');
    const current = (await store.stat('seen')).version;
    const changed = '"seen" has changed since it was listed. List again to see how.';
    // A key that reads like the SDK stays as it is.
    const gone = 'or pass secrecy 1.';
    for (const [method, route, query, message] of [
      ['PUT', 'object', { key: 'seen', version: 0 }, '"seen" exists already. List again to see it.'],
      ['PUT', 'object', { key: 'seen', version }, changed],
      ['PUT', 'object', { key: gone, version }, `"${gone}" no longer exists.`],
      ['DELETE', 'object', { key: 'seen', version }, changed],
      ['POST', 'rename', { key: 'seen', version, to: 'new' }, changed],
      [
        'POST',
        'rename',
        { key: 'seen', version: current, to: 'kept' },
        '"kept" exists already. List again to see it.',
      ],
    ] as const)
      await expect(site.ask(method, route, query)).rejects.toMatchObject({ code: 'CONFLICT', message });
    expect(String((await site.download('seen')).bytes)).toBe('second');
  });

  test('pages of a listing meet without a gap, also at a folder', async () => {
    const names = Array.from(
      { length: 203 },
      (_, index) => `many/${1000 + index}${index === 199 ? '/' : ''}`,
    );
    await Promise.all([...names, 'many/1199/below'].map((key) => store.put(key, '')));
    const first = await site.ask('GET', 'objects', { prefix: 'many/' });
    const second = await site.ask('GET', 'objects', { prefix: 'many/', after: first.next });
    expect([first.next, second.next]).toEqual(['many/1199/', null]);
    expect([...first.entries, ...second.entries].map(({ key, prefix }) => key ?? prefix)).toEqual(names);
  });

  test('an upload reaches the nodes before it has ended, and stores nothing if it is cut off', async () => {
    const links = await Links.open(cluster);
    onTestFinished(() => links.close());
    const config = join(cluster.root, 'linked.json');
    writeFileSync(config, JSON.stringify(links.config));
    const linked = await ConsoleSite.start(config);
    onTestFinished(async () => void (await linked.stop()));
    const { outgoing, answer } = linked.open('PUT', '/api/object?key=cut&version=0');
    outgoing.setHeader('content-length', 1024 * MIB).write(Buffer.alloc(10 * MIB));
    await eventually(() => expect(links.to(3).sent).toBeGreaterThan(MIB));
    outgoing.destroy();
    await expect(answer).rejects.toThrow();
    expect(await linked.ask('GET', 'object', { key: 'cut' })).toBeNull();
  });

  test('a page that cut an upload off learns whether it was stored, and a no stays true', async () => {
    await site.ask('PUT', 'object', { key: 'early', version: 0, attempt: 'a' }, 'x');
    expect(await site.ask('POST', 'outcome', { attempt: 'a' })).toBe(true);
    expect(await site.ask('POST', 'outcome', { attempt: 'b' })).toBe(false);
    await expect(site.ask('PUT', 'object', { key: 'late', version: 0, attempt: 'b' }, 'x')).rejects.toThrow(
      'stopped',
    );
    expect(await site.ask('GET', 'object', { key: 'late' })).toBeNull();
  });

  test('a download goes at the pace of its reader, and one that fails midway is no whole file', async () => {
    const size = 48 * MIB;
    await site.ask('PUT', 'object', { key: 'large', version: 0, compact: true }, Buffer.alloc(size));
    const { id, url } = await site.ask('POST', 'download', { key: 'large' });
    const progress = async () => (await site.ask('GET', 'activity')).downloads.find((one) => one.id === id);
    const { outgoing, answer } = site.open('GET', url, {});
    outgoing.end();
    const incoming = await answer;
    await once(incoming, 'readable');
    // A whole read of the same object gives the first one time to run ahead, if it could.
    expect((await site.download('large')).bytes.length).toBe(size);
    expect((await progress()).bytes).toBeLessThan(size);

    await cluster.kill(1, 2, 3);
    await expect(finished(incoming.resume())).rejects.toThrow('aborted');
    expect(await progress()).toMatchObject({
      state: 'failed',
      error: expect.stringContaining('needs 5 of 7 nodes'),
    });
    await cluster.heal();
    await store.delete('large');
  });

  test('an upload or a read with too few nodes advises only what a console can do', async () => {
    await cluster.kill(1, 3);
    const refusal = await site.ask('PUT', 'object', { key: 'few', version: 0 }, 'x').catch((error) => error);
    const unverified = await store.get('kept', { verify: 1 }).catch((error) => error);
    await site.download('kept');
    // With no node to spare, a download that names no level goes unverified, and is shown so.
    await eventually(async () =>
      expect((await site.ask('GET', 'activity')).lastTransfer).toMatchObject({ key: 'kept', level: 0 }),
    );
    await cluster.heal();
    expect(refusal.message).toMatch(
      /Start one\. Or set minSecrecy to 0 in the console's config and restart it\.$/,
    );
    expect(inConsoleTerms(unverified)).toMatch(
      /\. Or set verify to 0 in the console's config and restart it\.$/,
    );
  });

  test('a change of unknown outcome gives its cause, and no id to repeat it with', () => {
    expect(inConsoleTerms(outcomeUnknown('id', new Error('No leader answered')))).toBe(
      'The change was sent, and may or may not have taken effect. No leader answered. List again to see whether it did.',
    );
  });
});

describe('roles', () => {
  test.each(GRANTS.map((given, index) => [...given, index]))(
    'the role %s in %j is found out',
    async (role, prefix, index) => {
      const client = await connect(configs[index]);
      onTestFinished(() => client.close());
      expect(await client.whoami()).toEqual({
        name: expect.any(String),
        role,
        prefixes: prefix ? [prefix] : [],
      });
      const { details } = await client.scrub({ prefix: 'none/' }).catch((error) => error);
      if (role !== 'admin') expect(details).toEqual({ role, neededRoles: ['admin'] });
      else expect(details).toEqual(prefix ? { prefix } : undefined);
    },
  );

  test('the nodes refuse what the role does not allow, and a browser gets to hear it', async () => {
    const reader = await ConsoleSite.start(configs[GRANTS.findIndex(([role]) => role === 'read')]);
    onTestFinished(async () => void (await reader.stop()));
    // As a browser does, this looks at the answer only once it has sent everything.
    const headers = { authorization: `Bearer ${reader.token}`, connection: 'keep-alive' };
    const { outgoing, answer } = reader.open('PUT', '/api/object?key=team/a&version=0', headers);
    await once(outgoing.end(Buffer.alloc(48 * MIB)), 'finish');
    expect((await answer).statusCode).toBe(403);
    await expect(reader.download('kept')).rejects.toMatchObject({ code: 'FORBIDDEN' });
    await reader.ask('POST', 'job', { kind: 'scrub' });
    await eventually(async () =>
      expect((await reader.ask('GET', 'activity')).job).toMatchObject({
        state: 'failed',
        summary: expect.stringContaining('needs admin'),
      }),
    );
  });
});

test('one job runs at a time, and can be stopped', async () => {
  // Frozen nodes keep the scrub waiting.
  for (const node of cluster.nodes) cluster.signal(node, 'SIGSTOP');
  onTestFinished(() => {
    for (const node of cluster.nodes) cluster.signal(node, 'SIGCONT');
  });
  await site.ask('POST', 'job', { kind: 'scrub' });
  await expect(site.ask('POST', 'job', { kind: 'repair' })).rejects.toMatchObject({ code: 'CONFLICT' });
  await site.ask('DELETE', 'job');
  expect((await site.ask('GET', 'activity')).job).toMatchObject({ kind: 'scrub', state: 'stopped' });
});
