import { randomBytes } from 'node:crypto';
import { connect } from 'node:net';
import { join } from 'node:path';
import { KIB, MIB } from '@rdcds/protocol';
import { expect, onTestFinished } from 'vitest';
import { eventually } from '../harness/eventually.js';
import { testWithCluster } from '../harness/fixtures.js';
import { rdcds, SMALL_SHAPE, Wire } from './wire.js';

const NODE = 2;
const BUSY = 'rdcds_requests_refused_total{code="BUSY"}';
const test = testWithCluster({ flags: SMALL_SHAPE });

test("a credential that fills a node's memory makes no other wait", async ({ cluster, store }) => {
  const config = join(cluster.root, 'greedy.json');
  await rdcds('grant', 'greedy', '--role', 'write', '--out', config, '--dir', cluster.dir);
  const [wire, greedy] = [new Wire(cluster), new Wire(cluster, config)];
  await eventually(async () => expect((await greedy.call(NODE, 'ping', null)).code).toBe('OK'));
  const data = randomBytes(4 * MIB);
  await store.put('before', data);

  // With each request's overhead, these come to the whole budget.
  const head = `POST /v1/stage HTTP/1.1\r\nhost: x\r\nauthorization: Bearer ${greedy.token(NODE)}\r\ncontent-length: ${MIB - 4 * KIB}\r\n\r\n`;
  const sockets = Array.from({ length: 64 }, () => connect(cluster.port(NODE), '127.0.0.1'));
  onTestFinished(() => {
    for (const socket of sockets) socket.destroy();
  });
  for (const socket of sockets) socket.on('error', () => undefined).write(head);
  await eventually(async () => expect((await wire.metrics(NODE)).rdcds_request_memory_bytes).toBe(64 * MIB));

  const refusedBefore = (await wire.metrics(NODE))[BUSY];
  expect(await store.put('after', data)).toMatchObject({ cost: { dropouts: [] } });
  expect(data.equals((await store.get('before')).data)).toBe(true);
  expect((await wire.metrics(NODE))[BUSY]).toBe(refusedBefore);
});
