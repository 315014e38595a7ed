import { randomBytes } from 'node:crypto';
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { patchJson, TestCluster } from '../../harness/cluster.js';
import { eventually } from '../../harness/eventually.js';
import { GatewayProcess } from '../../harness/gateway-process.js';
import { Links } from '../../harness/links.js';
import { S3Bucket } from '../../harness/s3-client.js';
import { Samples } from './samples.js';
import { type Evidence, search } from './search.js';

const planted = randomBytes(16);
const evidence: Evidence[] = [];
let cluster: TestCluster;
let gateway: GatewayProcess;
let clientLinks: Links;
let peerLinks: Links;
/** Two, with other values under the same names, to tell a leak of a 4-byte CRC from chance. */
let rounds: Samples[];

/** Each connection is joined up, so that no value hides across two packets. */
function record(links: Links, kind: string): () => Evidence[] {
  const streams = new Map<object, { place: string; chunks: Buffer[] }>();
  links.tap(({ stream, bytes }, node) => {
    if (!streams.has(stream)) streams.set(stream, { place: `${kind} of node ${node}`, chunks: [] });
    streams.get(stream).chunks.push(bytes);
  });
  return () => [...streams.values()].map(({ place, chunks }) => ({ place, bytes: Buffer.concat(chunks) }));
}

function filesOf(node: number): Evidence[] {
  return readdirSync(cluster.dataDir(node), { recursive: true, encoding: 'utf8' }).flatMap((name) => {
    const path = join(cluster.dataDir(node), name);
    const content = statSync(path).isFile() ? [readFileSync(path)] : [];
    return [Buffer.from(name), ...content].map((bytes) => ({ place: `files of node ${node}`, bytes }));
  });
}

beforeAll(async () => {
  cluster = await TestCluster.create({ epochMs: 5000, nodeConfig: { logLevel: 'debug' } });
  [clientLinks, peerLinks] = [await Links.open(cluster), await Links.open(cluster)];
  const recordings = [record(clientLinks, 'client traffic'), record(peerLinks, 'peer traffic')];
  for (const node of cluster.nodes) patchJson(cluster.nodeConfig(node), { nodes: peerLinks.config.nodes });
  await cluster.heal();
  gateway = await GatewayProcess.start(cluster, { config: clientLinks.config });

  const buckets = ['first', 'second'].map((name) => new S3Bucket(gateway.access, name));
  rounds = buckets.map((bucket) => new Samples(bucket));
  for (const samples of rounds) await samples.storeAll();
  const inBase64 = Buffer.concat([randomBytes(1), planted, randomBytes(1)]).toString('base64');
  await buckets[0].put(`${planted.toString('hex')}-${inBase64}`, 'a key that nodes do see');
  for (const bucket of buckets) bucket.close();

  // That key came last, so a node that has it has heard of everything.
  for (const node of cluster.nodes) {
    await eventually(() => expect(search(filesOf(node), { planted })).not.toEqual([]));
  }
  await cluster.kill(...cluster.nodes);
  evidence.push(
    ...recordings.flatMap((recording) => recording()),
    ...cluster.nodes.flatMap(filesOf),
    ...cluster.nodes.map((node) => ({ place: `log of node ${node}`, bytes: Buffer.from(cluster.log(node)) })),
  );
});

afterAll(async () => {
  await Promise.all([gateway?.stop(), clientLinks?.close(), peerLinks?.close()]);
  await cluster?.stop();
});

test("no node's files, log or traffic hold an ETag, a checksum, a header, metadata, a tag or a bucket's setting", () => {
  const [first, second] = rounds.map(({ secrets }) => search(evidence, secrets));
  const recurs = ({ name, form }) => second.some((other) => other.name === name && other.form === form);
  expect([...first, ...second].filter(({ isShort }) => !isShort)).toEqual([]);
  expect(first.filter(recurs)).toEqual([]);
});

test("the same search finds a value that is planted in a key, in every node's files and traffic", () => {
  const places = ['files', 'client traffic'].flatMap((kind) =>
    cluster.nodes.map((node) => `${kind} of node ${node}`),
  );
  const found = search(evidence, { planted });
  for (const form of ['hex', 'base64']) {
    const placesFound = found.filter((finding) => finding.form === form).map(({ place }) => place);
    expect(placesFound, form).toEqual(expect.arrayContaining(places));
    // The leader sends it to each of the others.
    const peers = placesFound.filter((place) => place.startsWith('peer traffic'));
    expect(peers.length, form).toBeGreaterThanOrEqual(cluster.nodes.length - 1);
  }
});

test("the same search finds a word in every node's log", () => {
  const found = search(evidence, { word: Buffer.from('"msg":"listening"') });
  expect(found.map(({ place }) => place)).toEqual(cluster.nodes.map((node) => `log of node ${node}`));
});
