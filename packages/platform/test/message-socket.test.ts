import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { setImmediate as turn } from 'node:timers/promises';
import { deferred, MessageSocket } from '@rdcds/platform';
import { encodeHead } from '@rdcds/protocol';
import { describe, expect, onTestFinished, test } from 'vitest';
import { readByCopying, readDirectly } from '../src/node-internals.js';

async function socketPair() {
  const server = createServer();
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const near = connect({ port: server.address().port, host: '127.0.0.1', noDelay: true });
  const [far] = await once(server, 'connection');
  onTestFinished(() => {
    server.close();
    for (const socket of [near, far]) socket.destroy();
  });
  return { near, far };
}

const frame = (label, body) => Buffer.concat([encodeHead({ label, bodyBytes: body.length }), body]);

// The direct reader's tests fail if Node drops the internal fields. The product would then only get slower.
describe.each([
  ['straight into place', (socket, sink) => readDirectly(socket, sink) ?? expect.unreachable()],
  ['by copying', readByCopying],
])('read %s,', (_, read) => {
  const start = (socket, sink) => {
    const redirect = read(socket, sink);
    socket.resume();
    return redirect;
  };

  test.each([1, 7, 40_000, Infinity])(
    'messages that come %d bytes at a time are whole, but for those skipped',
    async (step) => {
      const { near, far } = await socketPair();
      const sizes = step < 100 ? [0, 5, 30, 0, 1] : [0, 5, 100_000, 32_756, 3_000_000, 0, 1];
      const sent = sizes.flatMap((size) => [
        ['keep', randomBytes(size)],
        ['skip', randomBytes(size)],
      ]);
      const [bodies, done] = [[], deferred()];
      new MessageSocket(
        far,
        {
          onHead: ({ label, bodyBytes }) => (label === 'keep' ? Buffer.alloc(bodyBytes) : undefined),
          onProgress: () => undefined,
          onBody: (body) => bodies.push(body) === sizes.length && done.resolve(),
        },
        start,
      );
      const bytes = Buffer.concat(sent.map(([label, body]) => frame(label, body)));
      for (let at = 0; at < bytes.length; at += step) {
        near.write(bytes.subarray(at, at + step));
        await turn();
      }
      await done.promise;
      expect(bodies.map((body, index) => body.equals(sent[2 * index][1]))).toEqual(sizes.map(() => true));
    },
  );

  test('a body that is given up midway is left alone from then on, and the next is whole', async () => {
    const { near, far } = await socketPair();
    const [targets, begun, done] = [[], deferred(), deferred()];
    const messages = new MessageSocket(
      far,
      {
        onHead: ({ bodyBytes }) => targets[targets.push(Buffer.alloc(bodyBytes)) - 1],
        onProgress: begun.resolve,
        onBody: done.resolve,
      },
      start,
    );
    const first = frame('a', Buffer.alloc(200_000, 1));
    near.write(first.subarray(0, 1000));
    await begun.promise;
    messages.skipBody();
    near.write(Buffer.concat([first.subarray(1000), frame('b', Buffer.from('next'))]));
    expect(String(await done.promise)).toBe('next');
    expect(targets[0].indexOf(0)).toBe(988);
    expect(targets[0].indexOf(1, 988)).toBe(-1);
  });
});
