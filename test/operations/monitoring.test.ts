import { randomBytes, X509Certificate } from 'node:crypto';
import { existsSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import type { Store } from '@rdcds/client';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { patchJson, TestCluster } from '../harness/cluster.js';
import { eventually } from '../harness/eventually.js';
import { flipBit, lastPack } from './disks.js';
import { rdcds, SMALL_SHAPE, Wire } from './wire.js';

let cluster: TestCluster;
let store: Store;
let monitor: Wire;

beforeAll(async () => {
  cluster = await TestCluster.create({
    flags: [...SMALL_SHAPE, '--tls', '--quota', '64MiB'],
    nodeConfig: { logLevel: 'debug' },
  });
  await rdcds('grant', 'prometheus', '--role', 'monitor', '--dir', cluster.dir);
  await cluster.heal();
  store = await cluster.connect();
  monitor = new Wire(cluster, join(cluster.dir, 'clients', 'prometheus.json'));
});
afterAll(() => cluster.stop());

const readiness = async (node: number) => {
  const { status, body } = await monitor.send(node, '/ready', undefined, '');
  return [status, body.toString()];
};
const allMetrics = () => Promise.all(cluster.nodes.map((node) => monitor.metrics(node)));

test('the scrape config holds for each node a token that works there and nowhere else', async () => {
  const path = join(cluster.dir, 'clients', 'prometheus.scrape.yml');
  const tokens = Array.from(
    readFileSync(path, 'utf8').matchAll(/credentials: "(\w+)"/g),
    ([, token]) => token,
  );
  const statuses = tokens.map((token) =>
    Promise.all(
      cluster.nodes.map(async (node) => (await monitor.send(node, '/metrics', undefined, token)).status),
    ),
  );
  expect(await Promise.all(statuses)).toEqual([
    [200, 401, 401],
    [401, 200, 401],
    [401, 401, 200],
  ]);
  expect(statSync(path).mode & 0o777).toBe(0o600);
});

test('the nodes count the share bytes that the client reports as its cost', async () => {
  const put = await store.put('counted', randomBytes(100_000));
  const got = await store.get('counted');
  const all = await allMetrics();
  const total = (series: string) => all.reduce((sum, metrics) => sum + (metrics[series] ?? 0), 0);
  expect(total('rdcds_share_bytes_total{direction="received"}')).toBe(put.cost.bytes);
  expect(total('rdcds_share_bytes_total{direction="sent"}')).toBe(got.cost.bytes);
  expect(total('rdcds_used_bytes')).toBe(put.cost.bytes);
  expect(total('rdcds_calls_total{operation="stage",result="OK"}')).toBe(3);
  expect(total('rdcds_call_duration_seconds_count{operation="stage"}')).toBe(3);
  expect(total('rdcds_is_leader')).toBe(1);
  expect(all.map((metrics) => metrics.rdcds_quota_bytes)).toEqual([64 * 2 ** 20, undefined, undefined]);
});

test('staged bytes show while an upload is open, and go when it fails', async () => {
  const source = new PassThrough();
  const put = store.put('open', source);
  source.write(randomBytes(1_200_000));
  await eventually(async () => expect((await monitor.metrics(2)).rdcds_staged_bytes).toBeGreaterThan(0));
  source.destroy(new Error('the source broke'));
  await expect(put).rejects.toThrow('the source broke');
  await eventually(async () => expect((await monitor.metrics(2)).rdcds_staged_bytes).toBe(0));
});

test('every metric that an alert rule or the manual names exists', async () => {
  // Some are absent until a keeper runs, and has ended a round of scrub.
  const stop = new AbortController();
  const keeping = store.keep({ signal: stop.signal });
  onTestFinished(() => {
    stop.abort();
    return keeping;
  });
  await eventually(async () =>
    expect(await monitor.metrics(1)).toHaveProperty('rdcds_scrub_ended_timestamp_seconds'),
  );
  const exported = new Set((await allMetrics()).flatMap(Object.keys).map((series) => series.split('{')[0]));
  for (const path of ['deploy/prometheus/alerts.yml', 'docs/how-to/monitor.md']) {
    const named = readFileSync(path, 'utf8').match(/\b(rdcds|process)_[a-z_]+/g) ?? [];
    expect(named.length).toBeGreaterThan(15);
    expect(named.filter((name) => !exported.has(name) && !exported.has(`${name}_bucket`))).toEqual([]);
  }
});

test("a change's id is in the log of every node, even of those that were sent nothing", async () => {
  await store.delete('counted', { id: 'trace-me' });
  for (const node of cluster.nodes)
    await eventually(() => expect(cluster.log(node)).toContain('"id":"trace-me"'));
});

test('a renewed certificate is served without a restart, and a broken one is not taken', async () => {
  const series = 'rdcds_certificate_expiry_timestamp_seconds{certificate="node"}';
  const path = join(cluster.dir, 'node-1', 'node.pem');
  await rdcds('renew', '--node', '1', '--cert-days', '3', '--dir', cluster.dir);
  const renewed = readFileSync(path, 'utf8');
  const { validTo, fingerprint256 } = new X509Certificate(renewed);
  await eventually(async () => expect((await monitor.metrics(1))[series]).toBe(Date.parse(validTo) / 1000));
  expect(await monitor.fingerprint(1)).toBe(fingerprint256);

  writeFileSync(path, renewed.slice(0, 100));
  await eventually(async () => expect((await monitor.metrics(1)).rdcds_config_ok).toBe(0));
  expect(await monitor.fingerprint(1)).toBe(fingerprint256);
  writeFileSync(path, renewed);
  patchJson(cluster.nodeConfig(1), { quotaBytes: 2 ** 30 });
  await eventually(async () =>
    expect(await monitor.metrics(1)).toMatchObject({ rdcds_config_ok: 1, rdcds_quota_bytes: 2 ** 30 }),
  );
});

test('share streams work under TLS, and a node counts them', async () => {
  const data = randomBytes(3_000_000);
  await eventually(async () => {
    await store.put('streamed', data);
    expect((await monitor.metrics(2)).rdcds_share_streams).toBeGreaterThan(0);
  });
  await store.put('streamed', data);
  const { data: read, cost } = await store.get('streamed');
  expect([data.equals(read), cost.dropouts]).toEqual([true, []]);
});

test('a node finds rot that nobody reads by itself, and reports it until it is repaired', async () => {
  await store.put('cold', randomBytes(200_000));
  const pack = lastPack(cluster, 2);
  flipBit(pack, statSync(pack).size - 50_000);
  await eventually(async () => expect((await monitor.metrics(2)).rdcds_damaged_shares).toBe(1));
  expect(await store.repair()).toMatchObject({ repaired: 1, failed: [] });
  expect((await monitor.metrics(2)).rdcds_damaged_shares).toBe(0);
});

test('the leader shows the lag of a dead node, and without a quorum a node is alive but not ready', async () => {
  await eventually(async () => expect(await readiness(1)).toEqual([200, '{"ready":true}']));
  await cluster.kill(3);
  await eventually(async () => {
    const lags = [await monitor.metrics(1), await monitor.metrics(2)].map(
      (metrics) => metrics['rdcds_log_lag_entries{peer="3"}'] ?? 0,
    );
    expect(Math.max(...lags)).toBeGreaterThan(1);
  });
  await cluster.kill(2);
  await eventually(async () => expect(await readiness(1)).toEqual([503, '{"ready":false}']));
  await eventually(async () => expect((await monitor.metrics(1)).rdcds_has_leader).toBe(0));
  expect((await monitor.send(1, '/health', undefined, '')).status).toBe(200);
});

test('revoking a monitor shuts it out and removes its tokens', async () => {
  await rdcds('revoke', 'prometheus', '--dir', cluster.dir);
  await eventually(async () => expect((await monitor.send(1, '/metrics')).status).toBe(401));
  expect(existsSync(join(cluster.dir, 'clients', 'prometheus.scrape.yml'))).toBe(false);
});
