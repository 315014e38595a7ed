import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { request } from 'node:http';
import { join } from 'node:path';
import { connect, type Store } from '@rdcds/client';
import { ROLES, ROUTE_NAMES } from '@rdcds/protocol';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { readJson, TestCluster } from '../harness/cluster.js';
import { eventually } from '../harness/eventually.js';
import { changeOf, rdcds, SMALL_SHAPE, Wire } from './wire.js';

const PLAINTEXT = 'the plaintext that no log may hold ';
const EVERYONE = 'read write add admin monitor';
const ALLOWED = {
  ping: EVERYONE,
  status: EVERYONE,
  lookup: 'read write add admin',
  list: 'read write admin',
  parts: 'read write admin',
  ranges: EVERYONE,
  // A mover needs every key, and these credentials all have a prefix.
  backlog: '',
  receipts: '',
  settings: 'admin',
  credentials: '',
  lastUses: '',
  trailEnd: 'admin',
  trail: 'admin',
  submit: 'write admin',
  stage: 'write admin',
  read: 'read write admin',
  peek: 'read write admin',
  damaged: 'admin',
  condemn: 'admin',
  install: 'admin',
  reported: '',
  unrefreshed: '',
  holdsSuperseded: '',
  backups: '',
};

let cluster: TestCluster;
let admin: Wire;
let store: Store;
const wires: Record<string, Wire> = {};
const messages: string[] = [];

const configOf = (name: string) => join(cluster.dir, 'clients', `${name}.json`);

beforeAll(async () => {
  cluster = await TestCluster.create({ flags: SMALL_SHAPE, nodeConfig: { logLevel: 'debug' } });
  for (const role of ROLES) {
    const prefix = role === 'monitor' ? [] : ['--prefix', 'team/'];
    await rdcds('grant', `team-${role}`, '--role', role, ...prefix, '--dir', cluster.dir);
    wires[role] = new Wire(cluster, configOf(`team-${role}`));
  }
  await cluster.heal();
  [admin, store] = [new Wire(cluster), await cluster.connect()];
  for (const key of ['team/object', 'other/object']) await store.put(key, PLAINTEXT.repeat(100));
});
afterAll(() => cluster.stop());

/** A well-formed call to each route, about an object under `prefix`, that changes nothing. */
async function callsUnder(prefix: string): Promise<Record<string, unknown>> {
  const [key, attempt] = [`${prefix}object`, await admin.newAttempt()];
  const read = await admin.readCall(2, key, [[0, 1]]);
  return {
    ping: null,
    status: null,
    lookup: { key, id: null },
    list: { prefix, after: '', limit: 10 },
    parts: { key, created: read.created, after: 0, limit: 10 },
    ranges: null,
    backlog: { move: 1, after: 0, through: 10 },
    receipts: { move: 1, cursor: '' },
    settings: { from: prefix },
    credentials: { known: null },
    lastUses: null,
    trailEnd: { flush: false },
    trail: { prefix, by: null, since: 0, origin: null, after: 0, through: 0 },
    submit: changeOf(`${prefix}absent`, attempt, { kind: 'delete' }),
    stage: { ...read, attempt, round: 0, field: 'gf256', checksums: [] },
    read,
    peek: { ...read, vector: false, start: 0, end: 10, applied: 0 },
    damaged: { after: 0, limit: 10 },
    condemn: { key, created: 1, discard: false },
    install: { ...read, attempt, segments: 1 },
    reported: null,
    unrefreshed: { from: '', withLocked: false },
    holdsSuperseded: { deletedBefore: 0, changedThrough: 0 },
    backups: { applied: 0 },
  };
}

/** Returns, for each route, the roles that it does not refuse. */
async function admitted(calls: Record<string, unknown>): Promise<Record<string, string>> {
  const routes = ROUTE_NAMES.map(async (route) => {
    const answers = await Promise.all(ROLES.map((role) => wires[role].call(2, route, calls[route])));
    messages.push(...answers.map(({ message }) => message));
    expect(answers.map(({ code }) => code)).not.toContain('UNAUTHORIZED');
    return [route, ROLES.filter((_, index) => answers[index].code !== 'FORBIDDEN').join(' ')];
  });
  return Object.fromEntries(await Promise.all(routes));
}

test('each route admits exactly its roles', async () => {
  expect(await admitted(await callsUnder('team/'))).toEqual(ALLOWED);
  const statuses = await Promise.all(
    ROLES.map(async (role) => (await wires[role].send(2, '/metrics')).status),
  );
  expect(statuses).toEqual([403, 403, 403, 200, 200]);
});

test('outside its prefix, no role passes any route that names a key', async () => {
  const open = Object.entries(await admitted(await callsUnder('other/'))).filter(([, roles]) => roles);
  expect(Object.fromEntries(open)).toEqual({
    ping: EVERYONE,
    status: EVERYONE,
    ranges: EVERYONE,
    settings: 'admin',
    trailEnd: 'admin',
    damaged: 'admin',
  });
  await store.setBucketSettings('other', { rules: [{ keepVersionsMs: 1 }] });
  expect((await wires.admin.call(2, 'settings', { from: '' })).value).toEqual([]);
});

test('only an admin of every key changes the groups, or reads what a move needs', async () => {
  const calls = { ...(await callsUnder('team/')), submit: { type: 'group', step: { kind: 'free' } } };
  expect((await admitted(calls)).submit).toBe('');
  for (const route of ['submit', 'backlog', 'receipts'])
    expect((await admin.call(2, route, calls[route])).code).toBe('OK');
});

test('only an admin of every key looks after the store, and any reader reports its own keys', async () => {
  const calls = await callsUnder('team/');
  const mayTake = async (step) => (await admitted({ ...calls, submit: { type: 'upkeep', step } })).submit;
  for (const step of [
    { kind: 'claim', job: 'keep', holder: 'a', isLast: true },
    { kind: 'dismiss', created: [] },
    { kind: 'age', id: 'a' },
    { kind: 'backUp', name: 'a', id: 'a' },
    { kind: 'deleteBackup', name: 'a', id: 'a' },
    { kind: 'report', key: 'other/object', created: 1 },
  ])
    expect(await mayTake(step), step.kind).toBe('');
  expect(await mayTake({ kind: 'report', key: 'team/object', created: 1 })).toBe('read write admin');
  for (const route of ['reported', 'unrefreshed', 'holdsSuperseded', 'backups'])
    expect((await admin.call(2, route, calls[route])).code).toBe('OK');
});

test('not even an admin can join a cluster to a store under the name of another', async () => {
  for (const members of [['other'], ['other', admin.config.cluster]]) {
    const { value } = await admin.call(2, 'submit', {
      type: 'group',
      step: { kind: 'join', group: 1, members },
    });
    expect(value.rejection).toMatchObject({
      code: 'CONFLICT',
      message: expect.stringContaining('as group 1'),
    });
  }
  expect((await admin.call(2, 'ranges', null)).value.ownership).toBeNull();
});

test('a prefix hides the keys of others from listings and from the list of damage', async () => {
  const { created } = await admin.record('other/object');
  await admin.call(2, 'condemn', { key: 'other/object', created, discard: false });
  const page = { prefix: '', after: '', limit: 10 };
  expect((await wires.read.call(2, 'list', page)).value.entries).toMatchObject([{ key: 'team/object' }]);
  expect((await wires.admin.call(2, 'damaged', { after: 0, limit: 10 })).value).toEqual([]);
  expect(await store.repair()).toMatchObject({ repaired: 1 });
});

test("a key of one's own, with the identity of another's object, opens no share", async () => {
  const call = { ...(await admin.readCall(2, 'other/object', [[0, 1]])), key: 'team/object' };
  expect(await wires.read.call(2, 'read', call)).toMatchObject({ code: 'GONE', payload: { length: 0 } });
});

test('a contributor can add to a vector, and do nothing else to it', async () => {
  await store.createVector('team/sum', { length: 3, limit: 10 });
  const contributor = await cluster.connect({ secret: wires.add.config.secret });
  await contributor.add('team/sum', [1, 2, 3]);
  const attempts = await Promise.allSettled([
    contributor.getVector('team/sum'),
    contributor.closeVector('team/sum'),
    contributor.delete('team/sum'),
    contributor.createVector('team/new', { length: 3, limit: 10 }),
    contributor.put('team/new', 'bytes'),
    contributor.repair(),
    contributor.scrub(),
  ]);
  expect(attempts).toMatchObject(Array(7).fill({ reason: { code: 'FORBIDDEN' } }));
  expect(Array.from((await store.getVector('team/sum')).values)).toEqual([1, 2, 3]);
});

test('nothing that one node holds or is shown opens any route of another', async () => {
  const { peerSecret, credentials } = readJson(cluster.nodeConfig(1));
  const ownHash = readJson(cluster.nodeConfig(2)).credentials[0].tokenHash;
  const calls = await callsUnder('team/');
  expect((await admin.call(2, 'read', calls.read)).payload.length).toBe(128);
  for (const token of ['', admin.token(1), peerSecret, credentials[0].tokenHash, ownHash]) {
    const answers = await Promise.all(
      ROUTE_NAMES.map((route) => admin.call(2, route, calls[route], { token })),
    );
    messages.push(...answers.map(({ message }) => message));
    expect(new Set(answers.map(({ code }) => code))).toEqual(new Set(['UNAUTHORIZED']));
    expect((await admin.send(2, '/metrics', undefined, token)).status).toBe(401);
  }
});

test("not even an admin's token opens the stream between nodes", async () => {
  const upgrade = {
    connection: 'upgrade',
    upgrade: 'rdcds-peer/2',
    'rdcds-format': '3',
    'rdcds-from': '1',
    'rdcds-to': '2',
  };
  const headers = { ...upgrade, authorization: `Bearer ${admin.token(2)}` };
  const [response] = await once(
    request(`${admin.config.nodes[1].url}/v1/peer`, { headers }).end(),
    'response',
  );
  expect(response.statusCode).toBe(401);
});

test('a credential works once it is granted and stops once it is revoked, on open connections too', async () => {
  const pids = cluster.nodes.map((node) => cluster.pid(node));
  await rdcds('grant', 'guest', '--role', 'read', '--dir', cluster.dir);
  wires.guest = new Wire(cluster, configOf('guest'));
  const guest = await connect(configOf('guest'));
  try {
    await eventually(() => guest.get('other/object'));
    await rdcds('revoke', 'guest', '--dir', cluster.dir);
    const error = await eventually(async () => {
      const refusal = await guest.get('other/object').catch((caught) => caught);
      expect(refusal.code).toBe('UNAUTHORIZED');
      return refusal;
    });
    messages.push(error.stack);
  } finally {
    await guest.close();
  }
  expect(cluster.nodes.map((node) => cluster.pid(node))).toEqual(pids);
});

test('no secret, token, share or plaintext is in a log, an error or a metric', async () => {
  const share = randomBytes(128);
  await admin.stage(2, 'team/object', await admin.newAttempt(), share);
  messages.push((await admin.stage(2, 'team/object', '1.x', share, 'p61')).message);
  const clients = [admin, ...Object.values(wires)];
  const secrets = [
    PLAINTEXT,
    readJson(cluster.nodeConfig(1)).peerSecret,
    ...clients.flatMap((wire) => [wire.config.secret, ...cluster.nodes.map((node) => wire.token(node))]),
    ...(['hex', 'base64'] as const).map((encoding) => share.subarray(0, 12).toString(encoding)),
    share.subarray(0, 12).join(),
  ];
  const metrics = (await admin.send(2, '/metrics')).body.toString();
  const text = [...messages, metrics, ...cluster.nodes.map((node) => cluster.log(node))].join('\n');
  expect(text).toContain('"operation":"stage"');
  expect(secrets.filter((secret) => text.includes(secret))).toEqual([]);
});
