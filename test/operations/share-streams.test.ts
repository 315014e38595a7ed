import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { request as httpRequest } from 'node:http';
import { join } from 'node:path';
import { deferred, MessageSocket } from '@rdcds/platform';
import {
  decodeReply,
  encodeHead,
  encodeRequest,
  MIB,
  NO_PAYLOAD,
  SHARE_STREAM_PATH,
  SHARE_STREAM_PROTOCOL,
} from '@rdcds/protocol';
import { expect, onTestFinished } from 'vitest';
import { eventually } from '../harness/eventually.js';
import { testWithCluster } from '../harness/fixtures.js';
import { Liars } from '../harness/liars.js';
import { expectObject } from '../harness/objects.js';
import { rdcds, SMALL_SHAPE, Wire } from './wire.js';

const test = testWithCluster({ flags: SMALL_SHAPE });

const NODE = 2;
const large = randomBytes(3 * MIB);

/** Resolves to the status if the node declines. */
async function openStream(wire: Wire, protocol = SHARE_STREAM_PROTOCOL, token = wire.token(NODE)) {
  const headers = { connection: 'upgrade', upgrade: protocol, authorization: `Bearer ${token}` };
  const request = httpRequest({
    host: '127.0.0.1',
    port: wire.cluster.port(NODE),
    path: SHARE_STREAM_PATH,
    headers,
    agent: false,
  }).end();
  const [response, socket] = await Promise.race([once(request, 'upgrade'), once(request, 'response')]);
  if (!socket) return response.resume().statusCode;
  onTestFinished(() => void socket.destroy());
  let [status, reply] = ['', deferred()];
  const stream = {
    socket: socket.on('error', () => undefined),
    signals: 0,
    next: () => reply.promise,
    ask(route, parts) {
      messages.send(route, parts);
      return reply.promise;
    },
  };
  const messages = new MessageSocket(socket, {
    onHead({ label, bodyBytes }) {
      status = label;
      if (label !== '102') return Buffer.alloc(bodyBytes);
      stream.signals++;
      return undefined;
    },
    onProgress: () => undefined,
    onBody(body) {
      reply.resolve({ status: Number(status), body });
      reply = deferred();
    },
  });
  return stream;
}

const requestOf = (value, count = 1) => encodeRequest(Array(count).fill({ value, payload: NO_PAYLOAD }));
const held = async (wire) => (await wire.metrics(NODE)).rdcds_request_memory_bytes;

/** Counts the requests for shares that reach the node, over HTTP and over streams. */
function countTransports(links) {
  const counts = { http: 0, stream: 0 };
  links.to(NODE).tap = ({ isStart, route, bytes }) => {
    if (isStart && ['stage', 'read', 'peek'].includes(route))
      counts[bytes.includes('POST /v1/') ? 'http' : 'stream']++;
  };
  return counts;
}

test('a client that keeps working moves its shares on streams', async ({ links, linked }) => {
  await eventually(async () => {
    const counts = countTransports(links);
    await linked.put('k', large);
    await expectObject(linked, 'k', large);
    expect(counts).toEqual({ http: 0, stream: expect.any(Number) });
    expect(counts.stream).toBeGreaterThan(1);
  });
});

test('through a proxy that cannot upgrade, every call goes by HTTP and no node is out', async ({
  cluster,
}) => {
  const store = await cluster.connect((await Liars.open(cluster)).config);
  for (let round = 0; round < 4; round++) {
    expect((await store.put('k', large)).cost.dropouts).toEqual([]);
    expect((await expectObject(store, 'k', large)).cost.dropouts).toEqual([]);
  }
});

test('a stream takes a credential, is held to its role, and serves nothing once that is revoked', async ({
  cluster,
  store,
}) => {
  await store.put('k', 'text');
  const admin = new Wire(cluster);
  expect([await openStream(admin, undefined, 'wrong'), await openStream(admin, 'rdcds-shares/9')]).toEqual([
    401, 400,
  ]);
  expect((await admin.send(NODE, SHARE_STREAM_PATH)).status).toBe(400);

  const path = join(cluster.root, 'reader.json');
  await rdcds('grant', 'reader', '--role', 'read', '--out', path, '--dir', cluster.dir);
  const wire = new Wire(cluster, path);
  await eventually(async () => expect((await wire.call(NODE, 'ping', null)).code).toBe('OK'));
  const [stream, call] = [await openStream(wire), await wire.readCall(NODE, 'k', [[0, 1]])];
  const { payload } = await wire.call(NODE, 'read', call);
  // The node skips the body of each refused request, and still understands the next one.
  expect((await stream.ask('stage', [large])).status).toBe(403);
  expect((await stream.ask('submit', requestOf({}))).status).toBe(400);
  expect((await stream.ask('read', [Buffer.alloc(5 * MIB)])).status).toBe(413);
  expect((await stream.ask('read', [])).status).toBe(400);
  expect(decodeReply((await stream.ask('read', requestOf(call))).body).answers[0].payload).toEqual(payload);

  await rdcds('revoke', 'reader', '--dir', cluster.dir);
  await eventually(async () => expect((await stream.ask('read', requestOf(call))).status).toBe(401));
});

test('trickling streams hear that their bytes arrive, are pushed back, and keep no client out', async ({
  cluster,
  store,
}) => {
  const wire = new Wire(cluster);
  const streams = await Promise.all(Array.from({ length: 64 }, () => openStream(wire)));
  const refusals = streams.map((stream) => stream.next());
  for (const { socket } of streams) {
    socket.write(encodeHead({ label: 'stage', bodyBytes: MIB - 8192 }));
    const timer = setInterval(() => socket.write('x'), 300);
    socket.once('close', () => clearInterval(timer));
  }
  await eventually(async () => expect(await held(wire)).toBeGreaterThan(63.5 * MIB));
  expect((await store.put('k', large)).cost.dropouts).toEqual([]);
  expect((await Promise.race(refusals)).status).toBe(429);
  expect(streams.filter(({ signals }) => signals > 0).length).toBeGreaterThan(32);
  for (const { socket } of streams) socket.destroy();
  await eventually(async () => expect(await held(wire)).toBe(0));
});

test('a client that takes no replies, or sends two requests at once, leaves no memory claimed', async ({
  cluster,
  store,
}) => {
  await store.put('k', large);
  const wire = new Wire(cluster);
  const body = Buffer.concat(requestOf({ ...(await wire.readCall(NODE, 'k', [[0, 3]])), stripes: 1366 }, 40));
  const request = Buffer.concat([encodeHead({ label: 'read', bodyBytes: body.length }), body]);
  const [deaf, hasty] = [await openStream(wire), await openStream(wire)];
  deaf.socket.pause().write(request);
  await eventually(async () => expect(await held(wire)).toBeGreaterThan(12 * MIB));
  deaf.socket.destroy();
  hasty.socket.write(Buffer.concat([request, request]));
  await eventually(() => expect(hasty.socket.destroyed || hasty.socket.readableEnded).toBe(true));
  await eventually(async () => expect(await held(wire)).toBe(0));
  expect(cluster.log(NODE)).not.toMatch(/"level":50|Warning/);
});
