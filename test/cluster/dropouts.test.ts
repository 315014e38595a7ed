import { randomBytes } from 'node:crypto';
import { buffer } from 'node:stream/consumers';
import { describe, expect } from 'vitest';
import { WINDOW } from '../../packages/client/src/calls/concurrency.js';
import { eventually } from '../harness/eventually.js';
import { testWithCluster } from '../harness/fixtures.js';
import { forever, openDeadEnd } from '../harness/links.js';
import { expectError, expectObject, fingerprint, interrupted, SEGMENT, STRIPE } from '../harness/objects.js';
import { runClient } from '../harness/programs.js';

const test = testWithCluster();

describe('links', () => {
  test('a download goes on when one node dies and another falls silent in its middle', async ({
    store,
    links,
    linked,
  }) => {
    const data = randomBytes(8 * SEGMENT);
    await store.put('download', data);
    links.to(3).tap = () => links.to(3).received > 300_000 && links.to(3).cut();
    links.to(6).tap = () => links.to(6).received > 1_000_000 && forever();
    const reading = await linked.getStream('download');
    expect(fingerprint(await buffer(reading.stream))).toBe(fingerprint(data));
    expect(reading.cost.dropouts).toEqual([3, 6]);
  });

  test('a download that loses a third node fails, having given only right bytes', async ({
    store,
    links,
    linked,
  }) => {
    // The stream reads ahead, so only a longer object is sure to have segments left when the links are cut.
    const data = randomBytes((WINDOW + 4) * SEGMENT);
    await store.put('download', data);
    const chunks = [];
    const read = async () => {
      for await (const chunk of (await linked.getStream('download')).stream) {
        if (chunks.push(chunk) === 1) await links.cutOnly(3, 4, 5);
      }
    };
    await expectError(read(), 'UNAVAILABLE', /needs 5 of 7 nodes, but node 3 .*node 4 .*node 5 /);
    const given = Buffer.concat(chunks);
    expect(fingerprint(given)).toBe(fingerprint(data.subarray(0, given.length)));
  });

  test('a node behind a slow link is not out, in either direction', async ({ links, linked }) => {
    const data = randomBytes(SEGMENT);
    // Each way, the share takes twice as long as a silent node is given.
    links.to(4).bytesPerSecond = 350_000;
    expect(await linked.put('slow', data)).toMatchObject({ secrecy: 2, cost: { dropouts: [] } });
    links.to(4).bytesPerSecond = 100_000;
    // This level needs every node.
    expect((await expectObject(linked, 'slow', data, { verify: 2 })).cost.dropouts).toEqual([]);
  });

  test('bytes that change on the way are never stored or decoded', async ({ store, links, linked }) => {
    const data = randomBytes(SEGMENT);
    links.to(4).tap = ({ bytes }) => {
      if (bytes.length > 10_000) bytes[5000] ^= 1;
    };
    expect((await linked.put('garbled', data)).cost.dropouts).toEqual([4]);
    await expectObject(store, 'garbled', data);
    expect((await expectObject(linked, 'garbled', data)).cost.dropouts).toEqual([4]);
  });

  test('a node rejoins by itself', async ({ links, linked }) => {
    await links.cutOnly(5);
    expect((await linked.put('rejoin', 'x')).cost.dropouts).toEqual([5]);
    await links.to(5).mend();
    await eventually(async () => expect((await linked.put('rejoin', 'x')).cost.dropouts).toEqual([]));
  });

  test('before it refuses, a client tries the nodes that it took for dead', async ({ links, linked }) => {
    await links.cutOnly(1, 2, 3, 4, 5, 6, 7);
    for (let node = 1; node <= 7; node++) await links.to(node).mend();
    expect(await linked.put('back', 'x', { secrecy: 2 })).toMatchObject({ secrecy: 2 });
  });

  test('a program exits without close(), even with nodes silent and a stream unread', async ({
    store,
    links,
  }) => {
    await store.put('unread', randomBytes(8 * SEGMENT));
    const { config } = links;
    config.nodes[2].url = await openDeadEnd();
    links.to(4).mute();
    const { ended } = runClient(
      config,
      `await store.getStream('unread');
       await store.put('exit', 'x', { secrecy: 0 });
       console.log((await store.get('exit')).cost.dropouts.join());`,
    );
    expect(await ended).toEqual({ status: 0, stdout: '3,4\n', stderr: '' });
  });
});

describe('secrecy', () => {
  test('by default it is 2, then 1 with a node out, and 0 only on request', async ({ links, linked }) => {
    expect(await linked.put('default', 'x')).toMatchObject({ secrecy: 2 });
    await links.cutOnly(3);
    expect(await linked.status()).toMatchObject({ readable: true, maxSecrecy: 1 });
    expect(await linked.put('default', 'y')).toMatchObject({ secrecy: 1 });
    await links.cutOnly(3, 4);
    await expectError(
      linked.put('default', 'z'),
      'UNAVAILABLE',
      'Secrecy 1 needs 6 of 7 nodes, but node 3 (connection refused) and node 4 (connection refused) are out. ' +
        'Start one. Or pass secrecy 0.',
    );
    await expectObject(linked, 'default', 'y');
    expect(await linked.put('default', 'z', { secrecy: 0 })).toMatchObject({ secrecy: 0 });
  });

  test('a named secrecy is met exactly, or refused with no share sent', async ({ links, linked }) => {
    expect(await linked.put('named', 'x', { secrecy: 1 })).toMatchObject({ secrecy: 1 });
    await links.cutOnly(1);
    const routes = new Set();
    links.tap(({ route }) => routes.add(route));
    await expectError(linked.put('named', 'y', { secrecy: 2 }), 'UNAVAILABLE', 'Secrecy 2 needs 7 of 7');
    expect(routes).not.toContain('stage');
  });

  test("the config's minSecrecy moves the floor", async ({ links }) => {
    const [strict, lax] = [await links.connect({ minSecrecy: 2 }), await links.connect({ minSecrecy: 0 })];
    await links.cutOnly(7);
    await expectError(strict.put('floor', 'x'), 'UNAVAILABLE', 'Secrecy 2');
    await links.cutOnly(6, 7);
    expect(await lax.put('floor', 'x')).toMatchObject({ secrecy: 0 });
  });

  test('an object has the lowest secrecy committed since its last put', async ({ store }) => {
    const after = async (change) => (await change) && (await store.stat('lowest')).secrecy;
    expect(await after(store.put('lowest', 'abc'))).toBe(2);
    expect(await after(store.append('lowest', 'd', { secrecy: 1 }))).toBe(1);
    expect(await after(store.write('lowest', 0, 'e', { secrecy: 2 }))).toBe(1);
    expect(await after(store.put('lowest', 'abc'))).toBe(2);
  });

  test('a node lost during a stream lowers the reported secrecy, and never a named one', async ({
    links,
    linked,
  }) => {
    const data = randomBytes(2 * SEGMENT);
    const losingNode = () => interrupted(data, () => links.to(6).cut());
    expect(await linked.put('stream', losingNode())).toMatchObject({ secrecy: 1, cost: { dropouts: [6] } });
    await links.mend();
    await expectError(linked.put('stream', losingNode(), { secrecy: 2 }), 'UNAVAILABLE', 'node 6');
    await expectObject(linked, 'stream', data);
  });

  test('a result counts the secrecy of a coding that was abandoned', async ({ store, links, linked }) => {
    await store.put('abandoned', 'a');
    await links.cutOnly(6);
    let hasInterfered = false;
    links.tap(async ({ route }) => {
      if (route !== 'stage' || hasInterfered) return;
      hasInterfered = true;
      await store.append('abandoned', 'b');
      await links.mend();
    });
    expect(await linked.append('abandoned', 'c')).toMatchObject({ secrecy: 1 });
    expect(await store.stat('abandoned')).toMatchObject({ size: 3, secrecy: 2 });
  });

  test('the same bytes look like fresh noise to a node each time they are sent', async ({
    links,
    linked,
  }) => {
    const zerosSent = async (secrecy) => {
      const seen = [];
      links.to(3).tap = ({ direction, route, bytes }) =>
        direction === 'sent' && route === 'stage' && seen.push(bytes);
      await linked.put('zeros', Buffer.alloc(10 * STRIPE), { secrecy });
      return Buffer.concat(seen).subarray(-8192);
    };
    const shareOfZeros = (bytes) => bytes.filter((byte) => byte === 0).length / bytes.length;
    expect(shareOfZeros(await zerosSent(0))).toBe(1);
    const [first, second] = [await zerosSent(2), await zerosSent(2)];
    expect(shareOfZeros(first)).toBeLessThan(0.01);
    expect(shareOfZeros(first.map((byte, index) => byte ^ second[index]))).toBeLessThan(0.01);
  });
});
