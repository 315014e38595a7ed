import { execFile } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { chmodSync, mkdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { connect, type Store } from '@rdcds/client';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { ConsoleSite } from '../../console/site.js';
import { codeBlocks } from '../../examples/code-blocks.js';
import { readJson } from '../../harness/cluster.js';
import { eventually } from '../../harness/eventually.js';
import { S3Bucket } from '../../harness/s3-client.js';
import { ComposeProject, docker, NODES, REPOSITORY, whenWhole } from './compose-project.js';

const content = randomBytes(1_500_000);
let project: ComposeProject;
let hostConfig: string;
let store: Store;
let bucket: S3Bucket;

const up = (): Promise<Buffer> => project.compose(['up', '--detach', '--wait']);
const run = (args: string[], input?: Uint8Array): Promise<Buffer> =>
  project.compose(['run', '--rm', '-T', ...args], input);
const inNode = async (node: number, script: string): Promise<string> =>
  String(await docker(['exec', project.container(node), 'sh', '-c', script]));
const inAdmin = async (script: string): Promise<string> =>
  String(await run(['--entrypoint', 'sh', 'admin', '-c', script]));

const inspectKeeper = async () =>
  JSON.parse(String(await docker(['inspect', `${project.name}-keeper-1`])))[0];

async function expectContent(): Promise<void> {
  const { data } = await eventually(() => store.get('report'));
  expect(content.equals(data)).toBe(true);
}

async function withClient<T>(config, use: (client: Store) => Promise<T>): Promise<T> {
  const client = await connect(config);
  return use(client).finally(() => client.close());
}

beforeAll(async () => {
  project = await ComposeProject.create();
  // As on a fresh clone, the image does not exist.
  project.env.RDCDS_IMAGE = project.name;
  delete project.env.RDCDS_CONSOLE;
  await up();
  hostConfig = await project.copyHostConfig();
  store = await connect(hostConfig);
});

afterAll(async () => {
  bucket?.close();
  await store?.close();
  await project.remove();
  await docker(['image', 'rm', '--force', '--no-prune', project.name]);
});

test('`up` alone gives seven healthy nodes, two with quotas, and one more command connects the SDK', async () => {
  expect((await project.inspectNodes()).map(({ State }) => State.Health.Status)).toEqual(
    NODES.map(() => 'healthy'),
  );
  await whenWhole(store);
  const { nodes } = await store.status();
  expect(nodes.map(({ quotaBytes }) => quotaBytes)).toEqual([2 ** 30, 2 ** 30, null, null, null, null, null]);
  expect(statSync(hostConfig).mode & 0o777).toBe(0o600);
  await eventually(() => store.put('report', content, { secrecy: 2 }));
  await expectContent();
});

test('`up` also gives a healthy gateway on 127.0.0.1, with the write role, and says how to get its keys', async () => {
  const [{ State, NetworkSettings, Mounts }] = JSON.parse(
    String(await docker(['inspect', `${project.name}-s3-1`])),
  );
  expect(State.Health.Status).toBe('healthy');
  expect(NetworkSettings.Ports).toEqual({
    '7100/tcp': [{ HostIp: '127.0.0.1', HostPort: String(project.port(0)) }],
  });
  expect(Mounts.map(({ Name }) => Name)).toEqual([`${project.name}_s3`]);
  expect(String(await project.compose(['logs', 'admin']))).toContain(
    `127.0.0.1:${project.port(0)}. For its keys: docker compose exec s3 rdcds s3-key`,
  );
  await expect(project.compose(['exec', '-T', 's3', 'rdcds', 'scrub'])).rejects.toThrow(/write/);

  bucket = new S3Bucket(await project.gatewayAccess(), 'files');
  await bucket.create();
  await bucket.put('report', content);
  expect(content.equals((await store.get('files/report')).data)).toBe(true);
});

test('`up` also gives a healthy console on 127.0.0.1, whose log is the address to open', async () => {
  const [{ State, HostConfig }] = JSON.parse(String(await docker(['inspect', `${project.name}-console-1`])));
  const port = String(project.port(9));
  expect(State.Health.Status).toBe('healthy');
  expect(HostConfig.PortBindings).toEqual({ [`${port}/tcp`]: [{ HostIp: '127.0.0.1', HostPort: port }] });
  const [address] = /http:\S+/.exec(String(await project.compose(['logs', 'console'])));
  const site = new ConsoleSite(address);
  expect(site.origin).toBe(`http://127.0.0.1:${port}`);
  expect((await fetch(address)).status).toBe(200);
  expect((await fetch(site.origin)).status).toBe(401);
  expect(content.equals((await site.download('report')).bytes)).toBe(true);
});

test('`up` also gives a keeper, with a credential and a volume of its own, and no port', async () => {
  await eventually(async () => expect((await store.status()).keeper.running).toBe(true));
  const { Config, HostConfig, Mounts } = await inspectKeeper();
  expect(Config.Cmd).toEqual(['keep']);
  expect(HostConfig.PortBindings ?? {}).toEqual({});
  expect(Mounts.map(({ Name, RW }) => [Name, RW])).toEqual([[`${project.name}_keeper`, false]]);
  const identity = await project.compose(['exec', '-T', 'keeper', 'rdcds', 'whoami', '--json']);
  expect(JSON.parse(String(identity))).toMatchObject({ name: 'keeper', role: 'admin' });
});

test('no process is root, and ports are published on 127.0.0.1 only', async () => {
  for (const [index, { NetworkSettings }] of (await project.inspectNodes()).entries()) {
    expect(NetworkSettings.Ports).toEqual({
      '7100/tcp': [{ HostIp: '127.0.0.1', HostPort: String(project.port(index + 1)) }],
    });
    const users = await inNode(index + 1, "cat /proc/[0-9]*/status | grep '^Uid:' | cut -f 3 | sort -u");
    expect(users).toBe('1000\n');
  }
  expect(await inAdmin('id -u')).toBe('1000\n');
});

test("a node sees its own volume, and no other node's key, nor the client's or the authority's", async () => {
  const { secret } = readJson(hostConfig);
  const keys = [await inAdmin('cat /cluster/ca.key')];
  for (const [index, { Mounts }] of (await project.inspectNodes()).entries()) {
    const node = index + 1;
    expect(Mounts.map(({ Name }) => Name)).toEqual([`${project.name}_node-${node}`]);
    expect(await inNode(node, 'cd /node && stat -c "%a %n" *')).toMatch(
      /^600 ca.crt\n700 data\n600 node.json\n600 node.pem\n$/,
    );
    expect(await inNode(node, 'find /cluster /client /keeper /s3 /nodes -type f')).toBe('');
    const visible = await inNode(node, 'env && cat /node/ca.crt /node/node.json /node/node.pem');
    expect(visible).not.toContain(secret);
    keys.push(visible);
  }
  const found = keys.flatMap((text) => text.match(/BEGIN PRIVATE KEY-+[^-]+/g));
  expect([found.length, new Set(found).size]).toEqual([8, 8]);
});

test('the command moves data through pipes, and files as the user who owns them', async () => {
  await eventually(() => run(['rdcds', 'put', 'piped'], content));
  expect(content.equals(await eventually(() => run(['rdcds', 'get', 'piped'])))).toBe(true);

  const folder = join(project.scratch, 'files');
  mkdirSync(folder);
  chmodSync(folder, 0o777);
  writeFileSync(join(folder, 'in.bin'), content);
  const user = process.getuid() || 4321;
  const asUser = ['--user', `${user}:${user}`, 'rdcds'];
  project.env.RDCDS_FILES = folder;
  await eventually(() => run([...asUser, 'put', 'filed', 'in.bin']));
  await eventually(() => run([...asUser, 'get', 'filed', 'out.bin']));
  expect(content.equals(readFileSync(join(folder, 'out.bin')))).toBe(true);
  expect(statSync(join(folder, 'out.bin')).uid).toBe(user);

  project.env.RDCDS_FILES = '';
  await eventually(() => run(['rdcds', 'put', 'licence', 'LICENSE']));
  expect(Buffer.from((await eventually(() => store.get('licence'))).data)).toEqual(readFileSync('LICENSE'));
});

test("a client refuses nodes that its authority did not sign, and a node at another's address", async () => {
  const config = readJson(hostConfig);
  const problemsWith = async (fields): Promise<unknown[]> =>
    (await withClient({ ...config, ...fields }, (client) => client.status())).nodes.map(
      ({ problem }) => problem,
    );
  const [first, second, ...rest] = config.nodes;
  const swapped = [{ ...first, url: second.url }, { ...second, url: first.url }, ...rest];
  const wrongName = expect.stringMatching(/certificate/);
  await eventually(async () => {
    expect(await problemsWith({ ca: undefined })).toEqual(
      NODES.map(() => expect.stringMatching(/certificate/)),
    );
    expect(await problemsWith({ nodes: swapped })).toEqual([
      wrongName,
      wrongName,
      ...rest.map(() => undefined),
    ]);
  });
});

test("peers refuse a node that has another's certificate, until `admin renew` gives it its own", async () => {
  await inAdmin('cp /nodes/6/node.pem /nodes/7/node.pem');
  await docker(['restart', project.container(7)]);
  await eventually(async () =>
    expect(String(await docker(['logs', project.container(1)]))).toMatch(
      /"peer":7,"cause":"[^"]*certificate/,
    ),
  );
  await run(['admin', 'renew', '--node', '7']);
  await whenWhole(store);
});

test('`admin` grants and revokes a credential while the nodes run', async () => {
  const hosts = `127.0.0.1:${project.env.RDCDS_PORT_PREFIX}{n}`;
  await run(['admin', 'grant', 'reader', '--role', 'read', '--client-hosts', hosts]);
  const path = join(project.scratch, 'reader.json');
  await project.compose(['cp', 'admin:/cluster/clients/reader.json', path]);
  await withClient(path, async (reader) => {
    expect((await eventually(() => reader.stat('report'))).size).toBe(content.length);
    await run(['admin', 'revoke', 'reader']);
    await eventually(() => expect(reader.stat('report')).rejects.toMatchObject({ code: 'UNAUTHORIZED' }));
  });
});

test('the gateway serves a granted key at once, and refuses it once it is revoked', async () => {
  const granted = JSON.parse(String(await run(['admin', 'grant', 'app', '--role', 'read', '--json'])));
  const app = new S3Bucket({ ...(await project.gatewayAccess()), ...granted }, 'files');
  expect(content.equals(await app.get('report'))).toBe(true);
  await run(['admin', 'revoke', 'app']);
  await expect(app.get('report')).rejects.toMatchObject({ name: 'InvalidAccessKeyId' });
  app.close();
});

test("revoking the gateway's credential ends its keys, and a restart gives it new ones", async () => {
  await run(['admin', 'revoke', 's3-gateway']);
  await eventually(() =>
    expect(bucket.get('report')).rejects.toMatchObject({ $metadata: { httpStatusCode: 403 } }),
  );
  bucket.close();
  await project.compose(['restart', 's3']);
  bucket = new S3Bucket(await project.gatewayAccess(), 'files');
  expect(content.equals(await eventually(() => bucket.get('report')))).toBe(true);
});

test('SIGTERM stops every node cleanly, and data and secrets survive `down` and `up`', async () => {
  await project.compose(['stop']);
  expect((await project.inspectNodes()).map(({ State }) => State.ExitCode)).toEqual(NODES.map(() => 0));
  await project.compose(['down']);
  await up();
  await expectContent();
  expect(content.equals(await eventually(() => bucket.get('report')))).toBe(true);
});

test("the manual's commands make a backup, and take the cluster back to it", async () => {
  const manual = readFileSync(join(REPOSITORY, 'docs/how-to/compose.md'), 'utf8');
  const [backUp, restore] = codeBlocks(manual).filter(({ code }) => code.includes('monday'));
  const type = (code: string) => {
    const env = { ...process.env, ...project.env, COMPOSE_PROJECT_NAME: project.name };
    const running = promisify(execFile)('bash', ['-ec', code], { cwd: REPOSITORY, env });
    running.child.stdin.end();
    return running;
  };
  await whenWhole(store);
  expect((await type(backUp.code)).stderr).toContain('7 of 7 nodes have a whole copy');
  await store.delete('report');
  await store.put('later', content);

  await type(restore.code);
  await whenWhole(store);
  await expectContent();
  await expect(store.stat('later')).rejects.toMatchObject({ code: 'NOT_FOUND' });
  expect(await store.scrub()).toMatchObject({ damaged: [], inconsistent: [], failed: [] });
});

test('the keeper takes its settings from the environment, and can be turned off', async () => {
  Object.assign(project.env, { RDCDS_KEEPER_BANDWIDTH: '1.5 MiB', RDCDS_SCRUB_EVERY: '7d' });
  await up();
  expect((await inspectKeeper()).Config.Cmd).toEqual([
    'keep',
    '--bandwidth',
    '1.5 MiB',
    '--scrub-every',
    '7d',
  ]);
  await eventually(async () =>
    expect(String(await project.compose(['logs', 'keeper']))).toContain('Looking after the store.'),
  );

  project.env.RDCDS_KEEPER = '0';
  await up();
  await eventually(async () => expect((await store.status()).keeper.running).toBe(false));
});

test('with no keeper, an emptied volume comes up as lost data, is not formatted again, and is repaired', async () => {
  await project.compose(['rm', '--stop', '--force', 'node-3']);
  await inAdmin('find /nodes/3 -mindepth 1 -delete');
  await up();
  expect(String(await docker(['logs', project.container(3)]))).toMatch(/"recovering":true,"msg":"listening"/);
  const damage = async (): Promise<unknown> => (await store.status()).nodes[2];
  await eventually(async () => expect(await damage()).toMatchObject({ recovering: false }));
  expect((await store.status()).nodes[2].damaged).toBeGreaterThan(0);
  await expectContent();

  await eventually(async () => {
    await run(['rdcds', 'repair']);
    expect(await damage()).toMatchObject({ damaged: 0 });
  });
  await project.compose(['stop', 'node-4', 'node-5']);
  await expectContent();
});

test('with the admin volume emptied, the cluster starts as it was', async () => {
  await inAdmin('find /cluster -mindepth 1 -delete');
  await up();
  await whenWhole(store);
  await expectContent();
  await expect(run(['admin', 'credentials'])).rejects.toThrow('The admin volume is empty');
});
