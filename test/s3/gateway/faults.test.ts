import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { connect } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { describe, expect } from 'vitest';
import { readJson } from '../../harness/cluster.js';
import { eventually } from '../../harness/eventually.js';
import { Liars } from '../../harness/liars.js';
import { alterShare, flipBit } from '../../harness/lies.js';
import { expectObject, fingerprint, keysOf, SEGMENT } from '../../harness/objects.js';
import { answerTo, MIB, refusal, Site, testWithSite } from './site.js';

const test = testWithSite({});
const Key = 'k';
/** More than the sockets and the SDK's read-ahead hold together. */
const LARGE = randomBytes(48 * MIB);
const RUNNING = 'rdcds_s3_requests_running';

async function beginPut(site: Site, path: string, bytes: number) {
  const headers = { 'x-amz-content-sha256': 'UNSIGNED-PAYLOAD', 'content-length': String(bytes) };
  return site.begin('PUT', path, await site.sign('PUT', path, { headers }));
}

/** Resolves once the headers have come. Nothing of the body is read. */
async function beginGet(site: Site, path: string) {
  const [response] = await once(site.begin('GET', path, await site.sign('GET', path)).end(), 'response');
  return response.on('error', () => undefined);
}

const untilRunning = (site: Site, count: number) =>
  eventually(async () => expect(await site.metric(RUNNING)).toBe(count));

describe('clients', () => {
  test('one that vanishes in an upload leaves no object and holds no place', async ({
    site,
    Bucket,
    store,
  }) => {
    for (const sent of [10, 10 * MIB]) {
      const put = await beginPut(site, `/${Bucket}/k`, LARGE.length);
      await new Promise((resolve) => put.write(LARGE.subarray(0, sent), resolve));
      await untilRunning(site, 1);
      put.destroy();
      await untilRunning(site, 0);
    }
    expect(await keysOf(store, { prefix: Bucket })).toEqual([]);
  });

  test('one that stalls or trickles is dropped, in its headers or its body', async ({ cluster, Bucket }) => {
    const site = await Site.open(cluster, { stallMs: 2000 });
    const stalled = await beginPut(site, `/${Bucket}/k`, MIB);
    stalled.write('x');
    expect((await answerTo(stalled)).code).toBe('RequestTimeout');

    const trickling = await beginPut(site, `/${Bucket}/k`, MIB);
    const socket = connect(Number(new URL(site.url).port), '127.0.0.1').on('error', () => undefined);
    socket.resume().write('GET / HTTP/1.1\r\nx-endless: ');
    const timer = setInterval(() => [trickling, socket].map((stream) => stream.write('x')), 50);
    await Promise.all([trickling, socket].map((stream) => new Promise((done) => stream.once('close', done))));
    clearInterval(timer);
    await eventually(async () =>
      expect(
        await site.metric('rdcds_s3_requests_total{operation="PutObject",result="RequestTimeout"}'),
      ).toBe(2),
    );
  });

  test('one that does not read is sent only what buffers hold, and is dropped', async ({
    cluster,
    Bucket,
    store,
  }) => {
    await store.put(`${Bucket}/k`, LARGE);
    const site = await Site.open(cluster, { stallMs: 2000 });
    await beginGet(site, `/${Bucket}/k`);
    await untilRunning(site, 0);
    const entry = await eventually(() => JSON.parse(site.lines[0]));
    expect(entry).toMatchObject({ operation: 'GetObject', error: 'ClientGone' });
    expect(entry.sentBytes).toBeLessThan(LARGE.length / 2);
  });

  test('those beyond the limit are told to slow down', async ({ cluster, Bucket }) => {
    const site = await Site.open(cluster, { maxRequests: 1 });
    const put = await beginPut(site, `/${Bucket}/k`, 2);
    put.write('a');
    await untilRunning(site, 1);
    expect(await refusal(site.s3.getObject({ Bucket, Key }))).toBe('503 SlowDown');
    expect((await answerTo(put.end('b'))).status).toBe(200);
    await untilRunning(site, 0);
    expect(await site.text(Bucket, Key)).toBe('ab');
  });

  test('a gateway that is closing finishes the requests that it has', async ({ site, Bucket, store }) => {
    const put = await beginPut(site, `/${Bucket}/k`, 2);
    put.write('a');
    await untilRunning(site, 1);
    const closed = site.gateway.close();
    expect((await answerTo(put.end('b'))).status).toBe(200);
    await closed;
    await expectObject(store, `${Bucket}/k`, 'ab');
  });
});

describe('nodes that lie', () => {
  const data = LARGE.subarray(0, 2 * SEGMENT);

  test('one is read around, logged and counted, in downloads that end or are abandoned, and in copies', async ({
    cluster,
    Bucket,
    store,
  }) => {
    const liars = await Liars.open(cluster);
    const site = await Site.open(cluster, { configs: [{ ...liars.config, verify: 1 }], logLevel: 'warn' });
    for (const [key, bytes] of Object.entries({ whole: data, source: data, large: LARGE }))
      await store.put(`${Bucket}/${key}`, bytes, { compact: true });
    liars.tell({ 3: flipBit });

    expect(fingerprint(await buffer(await beginGet(site, `/${Bucket}/whole`)))).toBe(fingerprint(data));
    await site.s3.copyObject({ Bucket, Key, CopySource: `${Bucket}/source` });
    await expectObject(store, `${Bucket}/k`, data);
    (await beginGet(site, `/${Bucket}/large`)).destroy();
    await eventually(() =>
      expect(site.lines.map((line) => JSON.parse(line))).toMatchObject(
        // The copy is the first to need the sealing key.
        [`${Bucket}/whole`, '', `${Bucket}/source`, `${Bucket}/large`].map((key) => ({
          msg: 'a node answered wrongly',
          node: 3,
          key,
        })),
      ),
    );
    const counts = [3, 4].map((node) =>
      site.metric(`rdcds_s3_wrong_answers_total{node="${node}",url="${liars.config.nodes[node - 1].url}"}`),
    );
    expect(await Promise.all(counts)).toEqual([4, 0]);

    await store.delete(`${Bucket}/large`);
    expect((await store.repair()).failed).toEqual([]);
  });

  test('are counted apart in each group', async ({ cluster }) => {
    const config = readJson(cluster.clientConfig);
    const { shape, epochMs, secret } = config;
    const nodes = cluster.nodes.map((node) => ({ url: `http://127.0.0.1:${cluster.port(20 + node)}` }));
    const groups = [{ cluster: 'b'.repeat(config.cluster.length), shape, nodes, epochMs, secret }];
    const site = await Site.open(cluster, { configs: [{ ...config, groups }] });
    for (const { url } of [config.nodes[2], nodes[2]])
      expect(await site.metric(`rdcds_s3_wrong_answers_total{node="3",url="${url}"}`)).toBe(0);
  });

  test('too many are an error that says so, or break the download before their bytes', async ({
    cluster,
    Bucket,
    store,
  }) => {
    const liars = await Liars.open(cluster);
    const site = await Site.open(cluster, { configs: [{ ...liars.config, verify: 2 }] });
    await store.put(`${Bucket}/k`, data);
    // The first segment holds the object's key and tags, so this spares only the first of data.
    liars.tell({ 2: alterShare((bytes, { firstStripe }) => firstStripe > 228 && bytes.fill(7, 0, 9)) });

    const failures = [
      await site.send('GET', `/${Bucket}/k`, { headers: { range: `bytes=${SEGMENT}-` } }),
      await site.send('PUT', `/${Bucket}/copy`, { headers: { 'x-amz-copy-source': `${Bucket}/k` } }),
    ];
    for (const { code, text } of failures)
      expect([code, text]).toEqual(['InternalError', expect.stringContaining('wrong share')]);
    expect(await keysOf(store, { prefix: Bucket })).toEqual([`${Bucket}/k`]);

    const chunks = [];
    const response = (await beginGet(site, `/${Bucket}/k`)).on('data', (chunk) => chunks.push(chunk));
    await expect(buffer(response)).rejects.toThrow('aborted');
    const received = Buffer.concat(chunks);
    expect(received.length).toBeLessThanOrEqual(SEGMENT);
    expect(fingerprint(received)).toBe(fingerprint(data.subarray(0, received.length)));
  });
});

describe('nodes', () => {
  test('an upload and a download each outlive a node', async ({ site, cluster, Bucket }) => {
    const put = await beginPut(site, `/${Bucket}/k`, LARGE.length);
    await new Promise((resolve) => put.write(LARGE.subarray(0, 30 * MIB), resolve));
    await cluster.kill(3);
    expect((await answerTo(put.end(LARGE.subarray(30 * MIB)))).status).toBe(200);

    const response = await beginGet(site, `/${Bucket}/k`);
    await cluster.kill(4);
    expect(fingerprint(await buffer(response))).toBe(fingerprint(LARGE));

    const wary = await Site.open(cluster, { configs: [{ ...readJson(cluster.clientConfig), verify: 1 }] });
    expect((await wary.send('GET', `/${Bucket}/k`)).text).toMatch(/ServiceUnavailable.*with --verify 0/);
    expect((await fetch(`${wary.url}/_rdcds/ready`)).status).toBe(503);
  });

  test('too few break a download, and are a 503 that gives the cause', async ({
    site,
    s3,
    cluster,
    Bucket,
    store,
  }) => {
    await store.put(`${Bucket}/k`, LARGE);
    const response = await beginGet(site, `/${Bucket}/k`);
    expect((await fetch(`${site.url}/_rdcds/ready`)).status).toBe(200);
    await cluster.kill(3, 4, 5);
    await expect(buffer(response)).rejects.toThrow('aborted');

    // Four nodes are a quorum, which knows the object and cannot read it.
    const [get, put] = await Promise.all([
      site.send('GET', `/${Bucket}/k`),
      site.send('PUT', `/${Bucket}/new`, { body: 'x' }),
    ]);
    for (const answer of [get, put])
      expect(answer).toMatchObject({ status: 503, text: expect.stringMatching(/node/i) });

    await cluster.kill(6);
    const refusals = await Promise.all([
      refusal(s3.getObject({ Bucket, Key: 'absent' })),
      refusal(s3.getObject({ Bucket: 'absent', Key })),
      refusal(s3.listObjectsV2({ Bucket })),
      refusal(s3.deleteObjects({ Bucket, Delete: { Objects: [{ Key }] } })),
    ]);
    expect(new Set(refusals)).toEqual(new Set(['503 ServiceUnavailable']));
    expect((await fetch(`${site.url}/_rdcds/ready`)).status).toBe(503);
    expect((await fetch(`${site.url}/_rdcds/health`)).status).toBe(200);
  });
});
