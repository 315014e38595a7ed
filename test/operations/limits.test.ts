import { randomBytes } from 'node:crypto';
import { connect, type Socket } from 'node:net';
import type { Store } from '@rdcds/client';
import { encodeControl, encodeRequest, MIB, NO_PAYLOAD } from '@rdcds/protocol';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { TestCluster } from '../harness/cluster.js';
import { eventually } from '../harness/eventually.js';
import { changeOf, SMALL_SHAPE, Wire } from './wire.js';

const NODE = 2;
const HEAP_CAP = '--max-old-space-size=96';
const BUSY = 'rdcds_requests_refused_total{code="BUSY"}';

let cluster: TestCluster;
let store: Store;
let wire: Wire;
let pid: number | undefined;
let stalled: Socket[];
const large = randomBytes(1_100_000);

beforeAll(async () => {
  cluster = await TestCluster.create({ flags: SMALL_SHAPE });
  await Promise.all(cluster.nodes.map((node) => cluster.startNode(node, { nodeFlags: [HEAP_CAP] })));
  await cluster.heal();
  [store, wire, pid] = [await cluster.connect(), new Wire(cluster), cluster.pid(NODE)];
  await store.put('large', large);
  // These connections are left to time out on node 3 while the other tests run.
  stalled = [
    open(3, ''),
    open(3, 'POST /v1/ping HTTP/1.1\r\nhost: x\r\nx-slow: '),
    open(3, head(3, 'stage', MIB)),
  ];
  trickle(stalled[1]);
});
afterAll(() => cluster.stop());

function head(node: number, route: string, length: number): string {
  return `POST /v1/${route} HTTP/1.1\r\nhost: x\r\nauthorization: Bearer ${wire.token(node)}\r\ncontent-length: ${length}\r\n\r\n`;
}

function open(node: number, bytes: string | Buffer): Socket {
  const socket = connect(cluster.port(node), '127.0.0.1').on('error', () => undefined);
  socket.write(bytes);
  return socket;
}

function trickle(socket: Socket): Socket {
  const timer = setInterval(() => socket.write('x'), 300);
  return socket.resume().on('close', () => clearInterval(timer));
}

const metric = async (name: string, node = NODE) => (await wire.metrics(node))[name] as number;
const held = (node = NODE) => metric('rdcds_request_memory_bytes', node);

async function hangUp(sockets: Socket[]): Promise<void> {
  for (const socket of sockets) socket.destroy();
  await eventually(async () => expect(await held()).toBe(0));
}

async function readRequest(): Promise<Buffer> {
  // The node's whole share of a segment.
  const value = { ...(await wire.readCall(NODE, 'large', [[0, 3]])), stripes: 1366 };
  expect((await wire.call(NODE, 'read', value)).code).toBe('OK');
  const body = Buffer.concat(encodeRequest(Array(24).fill({ value, payload: NO_PAYLOAD })));
  return Buffer.concat([Buffer.from(head(NODE, 'read', body.length)), body]);
}

describe('the SDK refuses', () => {
  test.each([
    ['a key over 1,088 bytes', () => store.put('é'.repeat(545), 'x'), '1088'],
    ['an object over 1 TiB', () => store.write('large', 2 ** 40 + 1, 'x'), '1 TiB'],
    [
      'a vector over 2^27 elements',
      () => store.createVector('v', { length: 2 ** 27 + 1, limit: 1 }),
      /134,?217,?728/,
    ],
    [
      'over 32 nodes',
      () =>
        cluster.connect({
          nodes: Array(33).fill({ url: 'http://127.0.0.1:1' }),
          shape: { nodes: 33, readThreshold: 20, storageFactor: 20, constrained: 1 },
        }),
      '32',
    ],
    [
      'a stripe over 16 MiB',
      () =>
        cluster.connect({
          nodes: Array(32).fill({ url: 'http://127.0.0.1:1' }),
          shape: { nodes: 32, readThreshold: 17, storageFactor: 19, constrained: 2 },
        }),
      '16 MiB',
    ],
  ])('%s, and names the limit', async (_, call, limit) => {
    await expect(call()).rejects.toMatchObject({
      code: 'INVALID_ARGUMENT',
      message: expect.stringMatching(limit),
    });
  });
});

describe('a node with a capped heap refuses', () => {
  const stage = {
    key: 'k',
    id: 'i',
    attempt: '1.a',
    round: 0,
    field: 'gf256',
    firstStripe: 0,
    stripes: 1,
    columns: [[0, 1]],
    checksums: [],
  };
  test.each([
    ['a key over 1,088 bytes', 'lookup', { key: 'k'.repeat(1089), id: null }, '1088'],
    ['an object over 1 TiB', 'submit', changeOf('k', '1.a', { kind: 'put', size: 2 ** 40 + 1 }), '1 TiB'],
    ['a stripe past 1 TiB', 'stage', { ...stage, firstStripe: 2 ** 40 }, '1 TiB'],
    [
      'a vector over 2^27 elements',
      'submit',
      changeOf('k', '1.a', {
        kind: 'create',
        size: 128,
        format: {
          field: 'p31',
          length: 2 ** 27 + 1,
          limit: 1,
          scale: 1,
          maxContributions: 1,
          minContributions: 0,
        },
      }),
      '134217728',
    ],
    ['a page of a million keys', 'list', { prefix: '', after: '', limit: 1e6 }, '1000'],
    [
      'a read of a billion stripes',
      'read',
      { ...stage, created: 1, version: 1, shareVersion: 1, stripes: 1e9 },
      'one segment',
    ],
    ['a control message over 4 MiB', 'stage', 'x'.repeat(4 * MIB), '4 MiB'],
    ['a million empty maps', 'lookup', Array(1e6).fill({}), '262144 values'],
    [
      'a long list of wrong types',
      'stage',
      { ...stage, checksums: Array(260_000).fill(null) },
      'checksums.0',
    ],
    ['a long list of wrong numbers', 'stage', { ...stage, checksums: Array(260_000).fill(-1) }, 'checksums'],
  ])('%s', async (_, route, call, cause) => {
    expect((await wire.call(NODE, route, call)).message).toContain(cause);
  });

  test.each([
    ['a terabyte by its header alone', () => head(NODE, 'stage', 2 ** 40), 413],
    [
      'a body of unknown length',
      () => head(NODE, 'stage', 0).replace('content-length: 0', 'transfer-encoding: chunked'),
      400,
    ],
    ['an empty body', () => head(NODE, 'lookup', 0), 400],
    ['a body that is no frame', () => `${head(NODE, 'lookup', 12)}\0\0\0\x04garbage!`, 422],
    ['an unknown route', () => head(NODE, 'shares', 0), 404],
    ['a path that is no URL', () => head(NODE, '%zz', 0), 400],
    ['endless headers', () => `GET /ready HTTP/1.1\r\nx: ${'x'.repeat(20_000)}`, 431],
    ['what is not HTTP', () => encodeControl('hello'), 400],
  ])('%s', async (_, bytes, status) => {
    const socket = open(NODE, bytes());
    const reply = await new Promise((resolve) => socket.once('data', resolve));
    socket.destroy();
    expect(String(reply)).toMatch(`HTTP/1.1 ${status}`);
  });
});

test('a node that trickling uploads have filled pushes back, and the SDK waits and counts no dropout', async () => {
  const sockets = Array.from({ length: 64 }, () => trickle(open(NODE, head(NODE, 'stage', MIB - 8192))));
  await eventually(async () => expect(await held()).toBeGreaterThan(63.5 * MIB));
  const refusedBefore = await metric(BUSY);
  const puts = ['a', 'b', 'c', 'd'].map((key) => store.put(key, Buffer.concat([large, large, large])));
  for (const put of await Promise.all(puts)) expect(put).toMatchObject({ cost: { dropouts: [] } });
  expect(await metric(BUSY)).toBeGreaterThan(refusedBefore);
  // How many were cut off depends on how many had been slow for long enough.
  expect(await held()).toBeLessThan(63.5 * MIB);
  await hangUp(sockets);
});

test('clients that do not take their replies hold a bounded amount, and keep no reader out', async () => {
  const request = await readRequest();
  const sockets = Array.from({ length: 30 }, () => open(NODE, request).pause());
  await eventually(async () => expect(await held()).toBeGreaterThan(30 * MIB));
  const { data, cost } = await store.get('large');
  expect([large.equals(data), cost.dropouts]).toEqual([true, []]);
  expect(await held()).toBeLessThanOrEqual(80 * MIB);
  await hangUp(sockets);
});

test('a client that pipelines requests and hangs up leaves no memory claimed', async () => {
  const socket = open(NODE, Buffer.concat(Array(6).fill(await readRequest()))).pause();
  await eventually(async () => expect(await held()).toBeGreaterThan(12 * MIB));
  await hangUp([socket]);
});

test('silent and trickling clients are cut off, and staged data that nobody renews is freed', async () => {
  expect((await wire.stage(3, 'abandoned', await wire.newAttempt(), randomBytes(128))).code).toBe('OK');
  expect(await metric('rdcds_staged_bytes', 3)).toBeGreaterThan(0);
  await eventually(() => expect(stalled.map((socket) => socket.resume().closed)).toEqual([true, true, true]));
  await eventually(async () =>
    expect(await wire.metrics(3)).toMatchObject({ rdcds_request_memory_bytes: 0, rdcds_staged_bytes: 0 }),
  );
});

test('the node came through all of it without a restart or an internal error', () => {
  expect(cluster.pid(NODE)).toBe(pid);
  expect(cluster.log(NODE)).not.toMatch(/"level":50|Warning/);
});
