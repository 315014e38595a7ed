// Listens in on a client and its nodes, and keeps one frame of each kind.
import { createServer, request as forward, type Server } from 'node:http';
import { connect } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { connect as connectStore, type Store } from '@rdcds/client';
import * as protocol from '@rdcds/protocol';
import { patchJson, TestCluster } from '../../harness/cluster.js';
import { eventually } from '../../harness/eventually.js';
import { Wire } from '../../operations/wire.js';
import { CURRENT } from '../../upgrade/releases.js';
import { bytesOf, type Exchange, type Frames } from '../samples.js';

const TAP_PORT_OFFSET = 10;
/** Three nodes, of which one may be out for a change. */
const FLAGS = '--nodes 3 --read-threshold 2 --storage-factor 1 --constrained 0 --min-secrecy 0'.split(' ');

interface Listener {
  onExchange(route: string, request: Buffer, reply: Buffer): void;
  /** Records the whole frames in `bytes`, and returns the remainder. */
  onPeerBytes(bytes: Buffer): Buffer;
}

export async function recordFrames(): Promise<Frames> {
  const exchanges = new Map<string, Exchange>();
  const peerMessages = new Map<string, Frames['peerMessages'][number]>();
  const listener: Listener = {
    onExchange(route, request, reply) {
      const { calls } = protocol.decodeRequest(request);
      const { vitals, answers: found } = protocol.decodeReply(reply);
      const answers = found.map((one) => (one.code ? { code: one.code, message: one.message } : one));
      const [call, answer] = [calls[0].value, answers[0]];
      const outcome = answer.code ?? answer.value?.rejection?.code ?? answer.value?.record?.vector?.field;
      const kind = [
        route,
        call?.type,
        (call?.operation ?? call?.step)?.kind,
        outcome,
        answer.value === null,
        Object.keys(call ?? {}),
      ].join();
      exchanges.set(kind, { route, request, calls, reply, vitals, answers });
    },
    onPeerBytes(bytes) {
      if (bytes.length < protocol.FRAME_PREFIX_BYTES || bytes.length < protocol.controlEnd(bytes))
        return bytes;
      const { control: message, rest } = protocol.decodeControl(bytes);
      const frame = bytes.subarray(0, bytes.length - rest.length);
      if (frame.length > (peerMessages.get(message.type)?.frame.length ?? 0))
        peerMessages.set(message.type, { frame, message });
      return listener.onPeerBytes(rest);
    },
  };

  const taps: Server[] = [];
  const [cluster, second] = [await startTapped(listener, taps), await startTapped(listener, taps)];
  const store = await connectStore(cluster.clientConfig);

  await eventually(() => store.put('bytes', bytesOf('frames', 500)));
  // The SDK sends these only to damaged nodes or on slow links, so they are sent here.
  const wire = new Wire(cluster);
  const send = async (node: number, route: string, value: unknown): Promise<unknown> => {
    const parts = protocol.encodeRequest([{ value, payload: protocol.NO_PAYLOAD }]);
    return wire.send(node, `/v1/${route}`, Buffer.concat(parts));
  };
  const { created } = await wire.record('bytes');
  const attempt = await wire.newAttempt();
  for (const node of cluster.nodes) await send(node, 'submit', { type: 'renew', key: 'bytes', attempt });
  await send(1, 'submit', { type: 'abort', key: 'bytes', attempt });
  for (const node of cluster.nodes) await send(node, 'lookup', { key: 'bytes', id: null });
  await send(1, 'lookup', { key: '', id: null });
  await send(2, 'condemn', { key: 'bytes', created, discard: false });
  await store.repair();
  await cluster.kill(3);
  for (let index = 0; index < 20; index++)
    await eventually(() => store.put('shallow', 'written with a node out'));
  await cluster.startNode(3);
  await eventually(async () => {
    if (!peerMessages.has('snapshot-page') || (await store.refresh()).refreshed === 0)
      throw new Error('not yet');
  });
  await callEverything(store);
  await callFormat2(store);
  const config = ['--config', cluster.clientConfig];
  await CURRENT.ok(['group', 'add', second.clientConfig, ...config]);
  await CURRENT.ok(['group', 'move', '--to', '2', '--from', 'c', ...config]);
  await store.get('parts');

  await store.close();
  await Promise.all([cluster.stop(), second.stop()]);
  for (const server of taps) server.close().closeAllConnections();
  return { exchanges: [...exchanges.values()], peerMessages: [...peerMessages.values()] };
}

async function startTapped(listener: Listener, taps: Server[]): Promise<TestCluster> {
  const cluster = await TestCluster.create({ flags: FLAGS, nodeConfig: { logEntries: 4 } });
  taps.push(...cluster.nodes.map((node) => tap(cluster.port(node), listener)));
  const nodes = cluster.nodes.map((node) => ({
    url: `http://127.0.0.1:${cluster.port(node) + TAP_PORT_OFFSET}`,
  }));
  for (const path of [cluster.clientConfig, ...cluster.nodes.map((node) => cluster.nodeConfig(node))])
    patchJson(path, { nodes });
  await cluster.heal();
  return cluster;
}

async function callEverything(store: Store): Promise<void> {
  await store.status();
  await store.write('bytes', 5, 'written');
  await store.append('bytes', 'appended');
  await store.update('bytes', 'updated');
  await store.get('bytes');
  await store.createVector('sum', { length: 2, limit: 9 });
  await store.add('sum', [1, -2]);
  await store.closeVector('sum');
  await store.getVector('sum');
  for await (const _ of store.list());
  await store.scrub();
  await store.delete('sum', { ifVersion: 1 }).catch(() => undefined);
  await store.delete('sum');
}

async function callFormat2(store: Store): Promise<void> {
  await store.put('compact', bytesOf('compact', 5000), { compact: true, attributes: { a: 'b' }, id: 'kept' });
  await store.update('compact', 'updated');
  await store.setAttributes('compact', { c: 'd' });
  await store.rename('compact', 'folder/compact');
  await store.get('folder/compact', { verify: 1 });
  await store.createBucket('bucket');
  const { uploadId } = await store.createUpload('parts');
  const { version } = await store.putPart('parts', uploadId, 1, 'part');
  for await (const _ of store.listUploads());
  for await (const _ of store.listParts('parts', { uploadId }));
  await store.completeUpload('parts', uploadId, [{ number: 1, version }]);
  for await (const _ of store.list({ delimiter: '/' }));
}

function tap(port: number, listener: Listener): Server {
  const host = '127.0.0.1';
  return createServer(async (incoming, outgoing) => {
    const { method, url: path = '', headers } = incoming;
    const request = await buffer(incoming);
    forward({ host, port, method, path, headers }, async (response) => {
      const reply = await buffer(response);
      if (response.statusCode === 200) listener.onExchange(path.replace('/v1/', ''), request, reply);
      outgoing.writeHead(response.statusCode as number, response.headers).end(reply);
    })
      .on('error', () => outgoing.destroy())
      .end(request);
  })
    .on('upgrade', ({ url, headers }, socket) => {
      // Refusing the share stream makes the client send the same frames by HTTP.
      if (url === protocol.SHARE_STREAM_PATH) return socket.destroy();
      const node = connect(port, host);
      const lines = Object.entries(headers).map(([name, value]) => `${name}: ${value}\r\n`);
      node.write(`GET ${url} HTTP/1.1\r\n${lines.join('')}\r\n`);
      let unread: Buffer = Buffer.alloc(0);
      socket.on('data', (bytes) => {
        unread = listener.onPeerBytes(Buffer.concat([unread, bytes]));
      });
      socket.pipe(node).pipe(socket);
      for (const end of [socket, node]) end.on('error', () => [socket, node].map((each) => each.destroy()));
    })
    .listen(port + TAP_PORT_OFFSET, host);
}
