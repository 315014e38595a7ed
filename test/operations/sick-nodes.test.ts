import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { constants, existsSync, openSync, readFileSync, rmSync } from 'node:fs';
import { request } from 'node:http';
import { Socket } from 'node:net';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { encodeRequest, NO_PAYLOAD } from '@rdcds/protocol';
import { expect, onTestFinished } from 'vitest';
import type { TestCluster } from '../harness/cluster.js';
import { eventually } from '../harness/eventually.js';
import { canFaultDisks, onFaultyDisk } from '../harness/faulty-disk.js';
import { testWithCluster } from '../harness/fixtures.js';
import { expectObject } from '../harness/objects.js';
import { Ledger } from './ledger.js';
import { Wire } from './wire.js';

// Three nodes, any two of which can read and write.
const test = testWithCluster({
  flags: [
    '--nodes',
    '3',
    '--read-threshold',
    '2',
    '--storage-factor',
    '1',
    '--constrained',
    '3',
    '--min-secrecy',
    '0',
  ],
});

/** What `status`, `/ready` and the metrics each say of a node. */
async function reportsOn(cluster: TestCluster, node: number) {
  const { ready, problem } = (await (await cluster.connect()).status()).nodes[node - 1];
  const response = await fetch(`http://127.0.0.1:${cluster.port(node)}/ready`);
  await response.arrayBuffer();
  const metrics = await new Wire(cluster).metrics(node);
  const causes = Object.keys(metrics).filter((series) => series.startsWith('rdcds_unfit') && metrics[series]);
  return {
    status: [ready, problem],
    ready: [response.status, response.headers.get('rdcds-unfit')],
    metrics: [metrics.rdcds_ready, ...causes],
  };
}

const FIT = { status: [true, undefined], ready: [200, null], metrics: [1] };
const unfit = (cause: string, problem: string) => ({
  status: [false, problem],
  ready: [503, cause],
  metrics: [0, `rdcds_unfit{cause="${cause}"}`],
});
const expectReports = (cluster: TestCluster, node: number, expected: object) =>
  eventually(async () => expect(await reportsOn(cluster, node)).toEqual(expected));

async function withUnreadLog(cluster: TestCluster, node: number): Promise<number> {
  const pipe = join(cluster.root, `log-${performance.now()}`);
  execFileSync('mkfifo', [pipe]);
  const reader = openSync(pipe, constants.O_RDONLY | constants.O_NONBLOCK);
  await cluster.kill(node);
  await cluster.startNode(node, { wrapper: ['sh', '-c', 'exec "$@" >"$0" 2>&1', pipe] });
  const wire = new Wire(cluster);
  const refusal = {
    key: 'k'.repeat(1000),
    id: 'x',
    created: 1,
    version: 1,
    shareVersion: 1,
    firstStripe: 0,
    stripes: 1,
    columns: [],
  };
  await eventually(async () => {
    await Promise.all(Array.from({ length: 200 }, () => wire.call(node, 'read', refusal)));
    expect((await wire.metrics(node)).rdcds_log_lines_dropped_total).toBeGreaterThan(0);
  });
  return reader;
}

test('a node whose log nobody reads drops lines, serves on, and stops when told', async ({ cluster }) => {
  await withUnreadLog(cluster, 1);
  await expectReports(cluster, 1, FIT);
  const exit = cluster.exit(1);
  cluster.signal(1, 'SIGTERM');
  expect(await exit).toBe(0);
});

test('once the log is read again, it has whole lines, and says how many it lost', async ({ cluster }) => {
  const reader = new Socket({ fd: await withUnreadLog(cluster, 1), writable: false });
  onTestFinished(() => cluster.kill(1).then(() => void reader.destroy()));
  let log = '';
  reader.setEncoding('utf8').on('data', (chunk) => {
    log += chunk;
  });
  await eventually(() => expect(log).toMatch(/log lines were dropped"}\n/));
  const lines = log
    .split('\n')
    .slice(0, -1)
    .map((line) => JSON.parse(line));
  const dropped = lines.find(({ msg }) => msg === 'log lines were dropped').lines;
  expect((await new Wire(cluster).metrics(1)).rdcds_log_lines_dropped_total).toBe(dropped);
});

test.runIf(canFaultDisks)(
  'a leader whose disk hangs says so, hands over, and comes back',
  async ({ cluster, store }) => {
    const disks = [];
    for (const node of cluster.nodes) disks.push(await onFaultyDisk(cluster, node));
    await cluster.heal();
    const ledger = new Ledger(store);
    await ledger.put('large', 300_000);
    const node = await eventually(async () => (await store.status()).leader ?? Promise.reject());
    disks[node - 1].begin('hang');
    await ledger.verify();
    await expectReports(cluster, node, unfit('disk_hangs', 'its disk does not answer'));
    const wire = new Wire(cluster);
    expect((await wire.send(node, '/health')).status).toBe(200);
    await eventually(async () => expect(await wire.metrics(node)).toMatchObject({ rdcds_is_leader: 0 }));
    expect((await wire.metrics(node)).rdcds_disk_stall_seconds).toBeGreaterThan(5);
    await ledger.put('meanwhile', 1000);
    disks[node - 1].mend();
    await expectReports(cluster, node, FIT);
    await ledger.verify();
  },
);

test.runIf(canFaultDisks)('a node whose disk hangs still ends on SIGTERM', async ({ cluster }) => {
  (await onFaultyDisk(cluster, 2)).begin('hang');
  await expectReports(cluster, 2, unfit('disk_hangs', 'its disk does not answer'));
  const exit = cluster.exit(2);
  cluster.signal(2, 'SIGTERM');
  expect(await exit).toBe('SIGTERM');
});

test.runIf(canFaultDisks)(
  "after an error on the database's meta page a node exits, and a restart mends it",
  async ({ cluster, store }) => {
    const ledger = new Ledger(store);
    await ledger.put('before', 1000);
    const disk = await onFaultyDisk(cluster, 3);
    const [exit, logged] = [cluster.exit(3), cluster.log(3).length];
    disk.begin('meta-page');
    // These changes fill half of the journal, which then moves to the database.
    while (cluster.pid(3))
      await Promise.all(Array.from({ length: 16 }, (_, key) => ledger.put(`${key}`, 20_000)));
    expect(await exit).toBe(1);
    expect(cluster.log(3).slice(logged)).toMatch(/^rdcds: .*start the node again on the same directory/m);
    expect(cluster.log(3).slice(logged)).not.toMatch(/damaged|aside|empty/i);
    await cluster.heal();
    await ledger.verify();
    await ledger.expectClean();
  },
);

test.for([['rows.mdb', 'journal'], ['journal']])(
  'a node stops when %s is deleted under it',
  async (files, { cluster, store }) => {
    const data = randomBytes(1000);
    await store.put('kept', data);
    const exit = cluster.exit(3);
    for (const file of files) rmSync(join(cluster.dataDir(3), file));
    expect(await exit).toBe(1);
    expect(cluster.log(3).split('\n').at(-2)).toMatch(/ lost .*journal while the node ran/);
    await cluster.wipe(3);
    await cluster.heal();
    await new Ledger(store).repair();
    await expectObject(store, 'kept', data);
  },
);

// A frozen file system also blocks a write to mapped memory, which would happen on the main thread.
test.runIf(existsSync('/dev/shm'))('a node maps no file of its disk for writing', ({ cluster }) => {
  const mappings = readFileSync(`/proc/${cluster.pid(1)}/maps`, 'utf8').split('\n');
  const modes = mappings
    .filter((line) => line.includes(cluster.dataDir(1)))
    .map((line) => line.split(' ')[1]);
  expect(new Set(modes)).toEqual(new Set(['r--s']));
});

test('a node without a quorum, and one that recovers, say so everywhere', async ({ cluster }) => {
  await cluster.kill(2, 3);
  await expectReports(cluster, 1, unfit('no_leader', 'it knows no leader'));
  await cluster.kill(1);
  await cluster.startNode(3, { flags: ['--restored'] });
  await expectReports(cluster, 3, unfit('recovering', 'it is finding out what it lacks'));
  await cluster.heal();
  await expectReports(cluster, 3, FIT);
});

test('an offer to upgrade to HTTP/2 is declined, and the request is answered', async ({ cluster }) => {
  const headers = { connection: 'Upgrade, HTTP2-Settings', upgrade: 'h2c', 'http2-settings': '' };
  const url = `http://127.0.0.1:${cluster.port(1)}`;
  for (let turn = 0; turn < 2; turn++) {
    const [response] = await once(request(`${url}/health`, { headers }).end(), 'response');
    expect([response.statusCode, await text(response)]).toEqual([200, '{"status":"ok","node":1}']);
  }
  const authorization = `Bearer ${new Wire(cluster).token(1)}`;
  const body = Buffer.concat(encodeRequest([{ value: null, payload: NO_PAYLOAD }]));
  const ping = request(`${url}/v1/ping`, { method: 'POST', headers: { ...headers, authorization } });
  expect((await once(ping.end(body), 'response'))[0].resume().statusCode).toBe(200);
});
