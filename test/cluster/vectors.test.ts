import { createShape, planRead } from '@rdcds/coding';
import { decodeReply, deriveToken, encodeRequest, NO_PAYLOAD } from '@rdcds/protocol';
import fc from 'fast-check';
import { describe, expect } from 'vitest';
import { readJson } from '../harness/cluster.js';
import { testWithCluster } from '../harness/fixtures.js';
import { forever } from '../harness/links.js';
import { expectError, expectObject } from '../harness/objects.js';
import { runClient } from '../harness/programs.js';

const test = testWithCluster();

async function sumOf(store, key) {
  const { values, contributions } = await store.getVector(key);
  return { values: [...values], contributions };
}

/** One call to one node, past every check of the SDK. */
async function callNode(cluster, node, route, value) {
  const { secret, cluster: id } = readJson(cluster.clientConfig);
  const response = await fetch(`http://127.0.0.1:${cluster.port(node)}/v1/${route}`, {
    method: 'POST',
    headers: { authorization: `Bearer ${deriveToken(secret, id, node - 1)}` },
    body: Buffer.concat(encodeRequest([{ value, payload: NO_PAYLOAD }])),
  });
  return decodeReply(Buffer.from(await response.arrayBuffer())).answers[0];
}

describe('sums', () => {
  const COUNT = 8;

  test.for([
    { field: '2^31 - 1', elementBytes: 4, limit: 2 ** 30 / COUNT - 1 },
    { field: '2^61 - 1', elementBytes: 8, limit: 2 ** 53 / COUNT - 1 },
  ])(
    'are exact modulo $field, at the extremes and with any two nodes out',
    async (format, { links, linked }) => {
      const { field: key, limit, elementBytes } = format;
      const length = 1200;
      const { size } = await linked.createVector(key, { length, limit, maxContributions: COUNT });
      expect(size).toBe(length * elementBytes);
      const exact = Array(length).fill(0n);
      for (let seed = 0; seed < COUNT; seed++) {
        const value = fc.bigInt(-BigInt(limit), BigInt(limit));
        const values = [BigInt(limit), -BigInt(limit), ...fc.sample(value, { numRuns: length - 2, seed })];
        const out = [seed, seed + 3].filter((node) => node >= 1 && node <= 7);
        await links.cutOnly(...out);
        await linked.add(key, seed % 2 ? values : values.map(Number), { secrecy: 2 - out.length });
        for (const [index, added] of values.entries()) exact[index] += added;
      }
      await expectError(
        linked.add(key, Array(length).fill(limit)),
        'CONFLICT',
        `limit of ${COUNT} contributions`,
      );
      for (let first = 1; first <= 7; first++) {
        for (let second = first; second <= 7; second++) {
          await links.cutOnly(first, second);
          const { values, contributions } = await sumOf(linked, key);
          expect([contributions, values.map(BigInt).join()]).toEqual([COUNT, exact.join()]);
        }
      }
    },
  );

  test('start at zero, round to the nearest step, and may span segments', async ({ store }) => {
    const length = 300_000;
    await store.createVector('scaled', { length, limit: 10, scale: 100 });
    expect((await store.getVector('scaled')).values.every((value) => value === 0)).toBe(true);
    await store.add('scaled', new Float32Array(length).fill(1.004));
    await store.add('scaled', new Float64Array(length).fill(-0.256));
    expect(new Set((await store.getVector('scaled')).values)).toEqual(new Set([0.74]));
    expect(await store.stat('scaled')).toMatchObject({ type: 'vector', length, contributions: 2 });
  });

  test('always match their count while others add, and never take one too many', async ({
    cluster,
    store,
  }) => {
    await store.createVector('busy', { length: 2, limit: 3, maxContributions: 100 });
    const writers = await Promise.all([0, 1, 2].map(() => cluster.connect()));
    const addUntilFull = async (writer) => {
      for (;;) await writer.add('busy', [1, -3]);
    };
    const adding = Promise.all(
      [...writers, ...writers].map((writer) => expectError(addUntilFull(writer), 'CONFLICT')),
    );
    for (let contributions = 0; contributions < 100; ) {
      const sum = await sumOf(store, 'busy');
      ({ contributions } = sum);
      expect(sum.values).toEqual([contributions, 0 - 3 * contributions]);
    }
    await adding;
    expect(await sumOf(store, 'busy')).toEqual({ values: [100, -300], contributions: 100 });
  });

  test('refuse a bad value by its index, with no share sent', async ({ store, links, linked }) => {
    await store.createVector('strict', { length: 3, limit: 5 });
    const routes = new Set();
    links.tap(({ route }) => routes.add(route));
    for (const [values, message] of [
      [[1, 5.01, 1], /index 1 .* beyond the limit of ±5/],
      [[1, 1, Number.NaN], /index 2 .* not a number/],
      [[Number.NEGATIVE_INFINITY, 1, 1], /index 0/],
      [[1, '2', 3], /index 1/],
      [[1, 1], /length is 3, got 2/],
      [null, /array of numbers/],
    ]) {
      await expectError(linked.add('strict', values), 'INVALID_ARGUMENT', message);
    }
    expect(routes).not.toContain('stage');
    expect(await sumOf(store, 'strict')).toEqual({ values: [0, 0, 0], contributions: 0 });
  });

  test('take no byte operation, and bytes no vector operation', async ({ store }) => {
    await store.createVector('vector', { length: 1, limit: 1 });
    await store.put('bytes', 'kept');
    for (const method of ['put', 'append', 'update']) {
      await expectError(store[method]('vector', 'x'), 'INVALID_ARGUMENT', 'is a vector');
    }
    await expectError(store.write('vector', 0, 'x'), 'INVALID_ARGUMENT', 'is a vector');
    await expectError(store.get('vector'), 'INVALID_ARGUMENT', 'is a vector');
    await expectError(store.createVector('vector', { length: 1, limit: 1 }), 'CONFLICT', 'exists already');
    await expectError(
      store.createVector('bytes', { length: 1, limit: 1 }),
      'INVALID_ARGUMENT',
      'holds bytes',
    );
    await expectError(store.add('bytes', [1]), 'INVALID_ARGUMENT', 'holds bytes');
    await expectError(store.getVector('bytes'), 'INVALID_ARGUMENT', 'holds bytes');
    await expectError(store.closeVector('bytes'), 'INVALID_ARGUMENT', 'holds bytes');
    await expectObject(store, 'bytes', 'kept');
  });
});

describe('contributors', () => {
  test('an id counts once across processes, and is free again in a new vector', async ({ links, store }) => {
    await store.createVector('once', { length: 1, limit: 9 });
    const { ended } = runClient(links.config, `await store.add('once', [7], { id: 'site-1' });`);
    await store.add('once', [7], { id: 'site-1' });
    expect(await ended).toMatchObject({ status: 0, stderr: '' });
    expect(await sumOf(store, 'once')).toEqual({ values: [7], contributions: 1 });
    await store.delete('once');
    await store.createVector('once', { length: 1, limit: 9 });
    await store.add('once', [2], { id: 'site-1' });
    expect(await sumOf(store, 'once')).toEqual({ values: [2], contributions: 1 });
  });

  test.for([
    { when: 'with some nodes staged', route: 'stage', direction: 'received', counted: 0 },
    { when: 'with every node staged', route: 'commit', direction: 'sent', counted: 0 },
    { when: 'before it hears of its commit', route: 'commit', direction: 'received', counted: 1 },
  ])(
    'one killed $when counts $counted times, and its retry makes that 1',
    async (point, { links, store }) => {
      const key = point.when;
      await store.createVector(key, { length: 2, limit: 9 });
      const contributor = runClient(links.config, `await store.add('${key}', [4, -5], { id: 'site-1' });`);
      links.tap(async ({ route, direction }, node) => {
        if (point.route === 'stage' && route === 'stage' && node > 4) await forever();
        if (route === point.route && direction === point.direction) await forever(contributor.kill());
      });
      expect(await contributor.ended).toMatchObject({ status: 'SIGKILL' });
      expect(await sumOf(store, key)).toEqual({
        values: point.counted ? [4, -5] : [0, 0],
        contributions: point.counted,
      });
      await store.add(key, [4, -5], { id: 'site-1' });
      expect(await sumOf(store, key)).toEqual({ values: [4, -5], contributions: 1 });
    },
  );
});

describe('minContributions', () => {
  test('a vector opens for reading only once it is closed, which is final', async ({ store }) => {
    await store.createVector('poll', { length: 1, limit: 9, minContributions: 2 });
    await store.add('poll', [1], { id: 'first' });
    await expectError(store.closeVector('poll'), 'CONFLICT', 'needs 2 contributions');
    await store.add('poll', [2]);
    await expectError(store.getVector('poll'), 'FORBIDDEN', 'only once it is closed');
    const closed = await store.closeVector('poll');
    expect(closed).toMatchObject({ closed: true, contributions: 2 });
    expect(await store.closeVector('poll')).toEqual(closed);
    await expectError(store.add('poll', [4]), 'CONFLICT', 'is closed');
    await store.add('poll', [1], { id: 'first' });
    expect(await sumOf(store, 'poll')).toEqual({ values: [3], contributions: 2 });
  });

  test('the nodes themselves serve no version but the closed one', async ({ cluster, store }) => {
    const key = 'sealed';
    const { version: created } = await store.createVector(key, { length: 1, limit: 9, minContributions: 2 });
    const { version: afterOne } = await store.add(key, [1]);
    const plan = planRead(createShape(readJson(cluster.clientConfig).shape), new Set());
    const askAll = (route, call) =>
      Promise.all(
        cluster.nodes.map(async (node) => {
          const answer = await callNode(cluster, node, route, {
            key,
            id: 'x',
            columns: plan.columns[node - 1],
            ...call,
          });
          return answer.code ?? (answer.payload.length > 0 ? 'served' : 'nothing');
        }),
      ).then((answers) => [...new Set(answers)]);
    const read = (version, shareVersion) =>
      askAll('read', { created, version, shareVersion, firstStripe: 0, stripes: 1 });

    expect(await read(afterOne, afterOne)).toEqual(['FORBIDDEN']);
    expect(await askAll('peek', { vector: true, start: 0, end: 4, applied: afterOne })).toEqual(['nothing']);
    const { version: afterTwo } = await store.add(key, [2]);
    const { version: closed } = await store.closeVector(key);
    expect(await read(closed, afterTwo)).toEqual(['served']);
    expect(await read(afterOne, afterOne)).toEqual(['FORBIDDEN']);
  });
});
