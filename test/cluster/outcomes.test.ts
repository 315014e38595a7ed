import { randomBytes } from 'node:crypto';
import { getEventListeners } from 'node:events';
import { PassThrough } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { describe, expect } from 'vitest';
import { eventually } from '../harness/eventually.js';
import { testWithCluster } from '../harness/fixtures.js';
import { forever } from '../harness/links.js';
import { expectError, expectObject, SEGMENT } from '../harness/objects.js';

const test = testWithCluster({
  flags: ['--nodes', '4', '--read-threshold', '3', '--storage-factor', '2', '--constrained', '1'],
});
const isCommit = ({ route, direction }, way) => route === 'commit' && direction === way;

describe('ids', () => {
  test('a repeat returns the first result and sends no share', async ({ cluster, store }) => {
    const first = await store.append('repeat', 'once', { id: 'order-1' });
    await store.append('repeat', ', more');
    const again = await (await cluster.connect()).append('repeat', 'once', { id: 'order-1' });
    expect(first.repeated).toBe(false);
    expect(again).toMatchObject({ version: first.version, size: 4, repeated: true, cost: { bytes: 0 } });
    await expectObject(store, 'repeat', 'once, more');
  });

  test('a repeated put or delete does not undo what came after it', async ({ store }) => {
    await store.put('undo', 'old', { id: 'put', ifVersion: 0 });
    await store.delete('undo', { id: 'delete' });
    await store.put('undo', 'new');
    await store.put('undo', 'old', { id: 'put', ifVersion: 0 });
    expect(await store.delete('undo', { id: 'delete' })).toEqual({ deleted: true, repeated: true });
    await expectObject(store, 'undo', 'new');
  });

  test('copies of one change that race each other count once', async ({ cluster, store }) => {
    await store.put('race', 'a');
    const clients = [store, await cluster.connect()];
    const results = await Promise.all(clients.map((client) => client.update('race', ' ', { id: 'flip' })));
    expect(results[0].version).toBe(results[1].version);
    await expectObject(store, 'race', 'A');
  });

  test('an id belongs to one key and one kind of change, and a failure does not use it up', async ({
    store,
  }) => {
    await expectError(store.write('scope-1', 0, 'x', { id: 'same' }), 'NOT_FOUND');
    for (const key of ['scope-1', 'scope-2']) await store.put(key, key, { id: 'same' });
    await expectError(store.delete('scope-1', { id: 'same' }), 'INVALID_ARGUMENT', 'was used for a put');
    for (const key of ['scope-1', 'scope-2']) await expectObject(store, key, key);
  });
});

describe('a commit in doubt', () => {
  test("the links tell it from a client's renewals, and from forgetting its id", async ({
    links,
    linked,
  }) => {
    const [requests, source] = [[], new PassThrough()];
    links.tap(({ route, direction, bytes }) => {
      // In this order, since a renewal may share a request with either of the others.
      const type = ['forget', 'change', 'renew'].find((word) => bytes.includes(word));
      if (direction === 'sent' && type) requests.push(`${type} as ${route}`);
    });
    const putting = linked.put('errands', source);
    await eventually(() => expect(requests).toContain('renew as submit'));
    source.end('x');
    await putting;
    await eventually(() => expect(requests).toContain('forget as submit'));
    expect(new Set(requests)).toEqual(new Set(['renew as submit', 'change as commit', 'forget as submit']));
  });

  test('one lost answer is asked for again, and the change counts once', async ({ store, links, linked }) => {
    links.tap((traffic, node) => {
      if (!isCommit(traffic, 'received')) return;
      links.tap(() => undefined);
      links.to(node).cut();
    });
    expect(await linked.append('retried', 'once', { id: 'mine' })).toMatchObject({ repeated: false });
    await expectObject(store, 'retried', 'once');
  });

  test('with every answer lost it is OUTCOME_UNKNOWN, and its id settles it', async ({
    store,
    links,
    linked,
  }) => {
    links.tap((traffic) => isCommit(traffic, 'received') && links.cutAll());
    const error = await expectError(linked.append('unknown', 'once'), 'OUTCOME_UNKNOWN');
    expect(error.message).toContain(error.id);
    const { version } = await expectObject(store, 'unknown', 'once');
    await links.mend();
    expect(await linked.append('unknown', 'once', { id: error.id })).toMatchObject({
      version,
      repeated: true,
    });
    await expectObject(store, 'unknown', 'once');
  });

  test('an abort is then OUTCOME_UNKNOWN too, and a late commit does not double the repeat', async ({
    store,
    links,
    linked,
  }) => {
    const abort = new AbortController();
    let deliver: () => void;
    let isAnswered = false;
    links.tap((traffic) => {
      isAnswered ||= isCommit(traffic, 'received');
      if (!isCommit(traffic, 'sent') || deliver) return;
      abort.abort();
      return new Promise((resolve) => {
        deliver = resolve;
      });
    });
    const { id } = await expectError(
      linked.append('late', 'once', { signal: abort.signal }),
      'OUTCOME_UNKNOWN',
    );
    await store.append('late', 'once', { id });
    deliver();
    await eventually(() => expect(isAnswered).toBe(true));
    await expectObject(store, 'late', 'once');
  });

  test('the id that an abort hands out is not forgotten, though the commit is answered after all', async ({
    links,
    linked,
  }) => {
    const abort = new AbortController();
    let isAnswered = false;
    let forgotten = '';
    links.tap((traffic) => {
      isAnswered ||= isCommit(traffic, 'received');
      if (isCommit(traffic, 'sent')) abort.abort();
      if (traffic.route === 'submit' && traffic.bytes.includes('forget')) forgotten += traffic.bytes;
    });
    await expectError(linked.append('aborted', 'once', { signal: abort.signal }), 'OUTCOME_UNKNOWN');
    await eventually(() => expect(isAnswered).toBe(true));
    // Ids are forgotten in order, so the aborted change's would go no later than this one's.
    await linked.put('settled', 'x');
    await eventually(() => expect(forgotten).toContain('settled'));
    expect(forgotten).not.toContain('aborted');
    await expectObject(linked, 'aborted', 'once');
  });

  test('closing the client is then OUTCOME_UNKNOWN', async ({ links, linked }) => {
    links.tap((traffic) => isCommit(traffic, 'received') && linked.close().then(forever));
    await expectError(linked.put('closed', 'x'), 'OUTCOME_UNKNOWN', 'closed');
    await links.close();
    await expectError(linked.get('closed'), 'UNAVAILABLE', 'This client is closed');
  });

  test('losing every node before the commit is UNAVAILABLE, and nothing changes', async ({
    store,
    links,
    linked,
  }) => {
    links.tap(({ route, direction }) => route === 'stage' && direction === 'received' && links.cutAll());
    await expectError(linked.put('never', 'x'), 'UNAVAILABLE');
    await expectError(store.stat('never'), 'NOT_FOUND');
  });

  test('a closeVector that took effect never says that nothing changed', async ({ store, links, linked }) => {
    await store.createVector('closing', { length: 1, limit: 1 });
    let isCommitted = false;
    links.tap((traffic) => {
      if (isCommitted && traffic.isStart) void linked.close();
      if (isCommitted) return forever();
      isCommitted = isCommit(traffic, 'received');
    });
    await expectError(linked.closeVector('closing'), 'OUTCOME_UNKNOWN');
    expect(await store.stat('closing')).toMatchObject({ closed: true });
  });
});

describe('aborts', () => {
  const reason = new Error('no longer wanted');

  test('a signal that has fired stops a call before it sends a byte', async ({ links, linked }) => {
    const options = { signal: AbortSignal.abort(reason) };
    await expect(linked.put('early', 'x', options)).rejects.toBe(reason);
    await expect(linked.add('early', [1], options)).rejects.toBe(reason);
    for (const method of ['get', 'getStream', 'getVector', 'delete']) {
      await expect(linked[method]('early', options)).rejects.toBe(reason);
    }
    expect(links.total('sent')).toBe(0);
  });

  test('an aborted upload changes nothing, and destroys its source', async ({ store }) => {
    await store.put('upload', 'old');
    const abort = new AbortController();
    const source = new PassThrough();
    source.write(randomBytes(2 * SEGMENT));
    const options = { signal: abort.signal, onProgress: () => abort.abort(reason) };
    await expect(store.put('upload', source, options)).rejects.toBe(reason);
    expect(source.destroyed).toBe(true);
    await expectObject(store, 'upload', 'old');
  });

  test('an aborted append whose source hangs does not block the next', async ({ store }) => {
    const abort = new AbortController();
    async function* hanging() {
      yield randomBytes(9 * SEGMENT);
      await forever();
    }
    const onProgress = ({ bytes }) => bytes > 8.5 * SEGMENT && abort.abort(reason);
    await expect(store.append('hung', hanging(), { signal: abort.signal, onProgress })).rejects.toBe(reason);
    await store.append('hung', 'next', { signal: AbortSignal.timeout(20_000) });
    await expectObject(store, 'hung', 'next');
  });

  test('closing the client fails an upload whose source hangs', async ({ store }) => {
    const source = new PassThrough();
    source.write(randomBytes(2 * SEGMENT - 100_000));
    const onProgress = () => setImmediate(() => store.close());
    const options = { onProgress, signal: AbortSignal.timeout(20_000) };
    await expectError(store.put('orphan', source, options), 'UNAVAILABLE', 'This client is closed');
    expect(source.destroyed).toBe(true);
  });

  test("an aborted download fails with the signal's reason", async ({ store }) => {
    await store.put('download', randomBytes(6 * SEGMENT));
    const aborting = () => {
      const abort = new AbortController();
      return { signal: abort.signal, onProgress: () => abort.abort(reason) };
    };
    await expect(store.get('download', aborting())).rejects.toBe(reason);
    await expect(buffer((await store.getStream('download', aborting())).stream)).rejects.toBe(reason);
  });

  test('a signal that outlives its calls keeps no listeners', async ({ store }) => {
    const { signal } = new AbortController();
    await store.append('listeners', 'x', { signal });
    await expectError(store.get('missing', { signal }), 'NOT_FOUND');
    await buffer((await store.getStream('listeners', { signal })).stream);
    await eventually(() => expect(getEventListeners(signal, 'abort')).toEqual([]), 5000);
  });
});
