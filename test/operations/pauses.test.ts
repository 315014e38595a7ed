import { randomBytes } from 'node:crypto';
import { expect } from 'vitest';
import { CLI, readJson, type TestCluster } from '../harness/cluster.js';
import { testWithCluster } from '../harness/fixtures.js';
import { expectObject, SEGMENT } from '../harness/objects.js';
import { runClient } from '../harness/programs.js';

const test = testWithCluster({ epochMs: 50 });
/** This is several times an attempt's lifetime in these short epochs, and longer than a client waits for a quorum. */
const PAUSE_MS = 8000;
const BYTES = 12 * SEGMENT;

/** Runs `call` in a process that pauses once, just after it sends a request to `route`, and prints the outcome. */
async function suspended(cluster: TestCluster, route: string, call: string, meanwhile: string[] = []) {
  const { ended } = runClient(
    readJson(cluster.clientConfig),
    `import { execFileSync } from 'node:child_process';
     import { subscribe } from 'node:diagnostics_channel';
     import { Readable } from 'node:stream';
     let pauses = 0;
     subscribe('undici:request:bodySent', ({ request }) => {
       if (!request.path.endsWith('/${route}') || pauses++ > 0) return;
       const command = ${JSON.stringify([CLI, ...meanwhile, '--config', cluster.clientConfig])};
       if (${meanwhile.length > 0}) execFileSync(process.execPath, command, { input: 'new', stdio: 'pipe' });
       Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ${PAUSE_MS});
     });
     const data = Buffer.alloc(${BYTES}, 'x');
     const outcome = await (${call}).catch(({ code, message }) => ({ code, message }));
     console.log(JSON.stringify({ ...outcome, hasPaused: pauses > 0 }));
     await store.close();`,
  );
  const { stdout, stderr } = await ended;
  expect(stderr).toBe('');
  const { hasPaused, ...outcome } = JSON.parse(stdout);
  expect(hasPaused).toBe(true);
  return outcome;
}

test.for(['stage', 'submit'])(
  'a put of bytes that is suspended in its %s succeeds',
  async (route, { cluster, store }) => {
    const outcome = await suspended(
      cluster,
      route,
      `store.put('${route}', data.subarray(0, ${route === 'stage' ? BYTES : 9}), { secrecy: 2 })`,
    );
    expect(outcome).toMatchObject({ secrecy: 2, repeated: false });
    await expectObject(store, route, Buffer.alloc(route === 'stage' ? BYTES : 9, 'x'));
  },
);

test('a suspended put of a stream says that it expired, and blames no node', async ({ cluster, store }) => {
  await store.put('stream', 'old');
  const { code, message } = await suspended(cluster, 'stage', "store.put('stream', Readable.from([data]))");
  expect([code, message]).toEqual(['UNAVAILABLE', expect.stringMatching(/^The upload expired/)]);
  expect(message).not.toMatch(/node|secrecy/i);
  await expectObject(store, 'stream', 'old');
});

test('a suspended look-up does not blame the quorum', async ({ cluster, store }) => {
  await store.put('stat', 'x');
  expect(await suspended(cluster, 'lookup', "store.stat('stat')")).toMatchObject({ size: 1 });
});

test('a suspended get whose version is dropped reads the new one', async ({ cluster, store }) => {
  await store.put('get', randomBytes(BYTES));
  const call = "store.get('get').then(({ data }) => ({ text: Buffer.from(data.subarray(0, 9)).toString() }))";
  expect(await suspended(cluster, 'read', call, ['put', 'get'])).toEqual({ text: 'new' });
});

test('a suspended stream whose version is dropped says so', async ({ cluster, store }) => {
  await store.put('download', randomBytes(BYTES));
  const call = "store.getStream('download').then(({ stream }) => stream.forEach(() => undefined))";
  expect(await suspended(cluster, 'read', call, ['put', 'download'])).toEqual({
    code: 'UNAVAILABLE',
    message: 'The version of "download" that was being read is no longer kept. Read it again.',
  });
});

test('a suspended repair finishes', async ({ cluster, store }) => {
  await store.put('repair', randomBytes(BYTES));
  await cluster.wipe(7);
  await cluster.heal();
  expect(await suspended(cluster, 'stage', 'store.repair()')).toMatchObject({ failed: [], unreachable: [] });
  expect((await store.status()).nodes[6]).toMatchObject({ damaged: 0, recovering: false });
});
