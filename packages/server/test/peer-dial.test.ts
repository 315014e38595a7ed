import { once } from 'node:events';
import { createServer } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { dialPeer } from '../src/http/peer-dial.js';

const SWITCH = 'HTTP/1.1 101 Switching Protocols\r\nconnection: upgrade\r\n';

/** Dials a peer that the test plays by hand, and waits for the request. */
async function dialled() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const origin = `http://127.0.0.1:${server.address().port}`;
  const dial = dialPeer(origin, { headers: { 'rdcds-from': '2' } });
  const [peer] = await once(server, 'connection');
  onTestFinished(() => void peer.destroy());
  const [request] = await once(peer, 'data');
  server.close();
  return { origin, dial, peer, request: String(request), hungUp: once(peer, 'close') };
}

test('a peer that agrees gives a stream, which a late cancel leaves open', async () => {
  const { dial, peer, request } = await dialled();
  for (const line of ['upgrade: rdcds-peer/2', 'connection: upgrade', 'rdcds-from: 2'])
    expect(request).toContain(line);
  peer.write(`${SWITCH}upgrade: rdcds-peer/2\r\nrdcds-format: 7\r\n\r\n`);
  const { socket, format } = await dial.answer;
  expect(format).toBe(7);
  dial.cancel(new Error('late'));
  socket.write('there');
  peer.write('back');
  const heard = await Promise.all([once(peer, 'data'), once(socket, 'data')]);
  expect(heard.map(String)).toEqual(['there', 'back']);
  socket.destroy();
});

test.for([
  'HTTP/1.1 200 OK\r\ncontent-length: 99\r\n\r\n',
  `${SWITCH}upgrade: rdcds-peer/2\r\n\r\n`,
  `${SWITCH}upgrade: other\r\nrdcds-format: 7\r\n\r\n`,
])('any other answer is a refusal, and ends the connection: %j', async (answer) => {
  const { dial, peer, hungUp } = await dialled();
  peer.write(answer);
  await expect(dial.answer).rejects.toThrow('it refuses this node');
  await hungUp;
});

test('a silent peer is hung up on by a cancel, and a dead one is told apart', async () => {
  const { origin, dial, hungUp } = await dialled();
  const reason = new Error('no answer');
  dial.cancel(reason);
  await expect(dial.answer).rejects.toBe(reason);
  await hungUp;
  await expect(dialPeer(origin, {}).answer).rejects.toMatchObject({ code: 'ECONNREFUSED' });
});
