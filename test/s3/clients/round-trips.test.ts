// S3_CLIENTS names the clients to try, or is `all`. One that is not installed fails its tests.
import { mkdirSync, mkdtempSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import type { TestCluster } from '../../harness/cluster.js';
import { testWithCluster } from '../../harness/fixtures.js';
import { GatewayProcess } from '../../harness/gateway-process.js';
import type { Links, Traffic } from '../../harness/links.js';
import { fingerprint } from '../../harness/objects.js';
import { CLIENTS } from './clients.js';
import { FINGERPRINTS, fingerprintsIn, LARGE, TOTAL_BYTES, writeFiles } from './files.js';

const wanted = process.env.S3_CLIENTS ?? 'javascript,rclone,restic';
const names = wanted === 'all' ? Object.keys(CLIENTS) : wanted.split(',');
if (names.some((name) => !(name in CLIENTS))) {
  throw new Error(`S3_CLIENTS must be all, or some of ${Object.keys(CLIENTS)}.`);
}

/** Half of the least that must pass the links: the default shape stores 11 bytes for 3, and reads at least 1 for 1. */
const HALFWAY = {
  stage: { direction: 'sent', bytes: ((11 / 3) * TOTAL_BYTES) / 2 },
  read: { direction: 'received', bytes: TOTAL_BYTES / 2 },
} satisfies Record<string, { direction: Traffic['direction']; bytes: number }>;

const test = testWithCluster({ epochMs: 5000 });

/** Kills the node whose shares are on the wire as the transfer passes halfway, before those bytes arrive. */
async function losingNode(
  cluster: TestCluster,
  links: Links,
  route: keyof typeof HALFWAY,
  transfer: () => Promise<unknown>,
) {
  const halfway = HALFWAY[route];
  const running = () => cluster.nodes.filter((node) => cluster.pid(node)).length;
  const before = running();
  let passed = 0;
  let killed: Promise<void> | undefined;
  links.tap((traffic, node) => {
    if (traffic.route !== route || traffic.direction !== halfway.direction) return;
    passed += traffic.bytes.length;
    if (killed || passed < halfway.bytes) return;
    killed = cluster.kill(node);
    links.to(node).cut();
  });
  await transfer();
  await killed;
  expect(running()).toBe(before - 1);
  expect(passed, 'share bytes in all').toBeGreaterThan(1.5 * halfway.bytes);
}

test.for(names.flatMap((name) => ['http', 'https'].map((scheme) => [name, scheme])))(
  '%s makes an exact round trip over %s, with a node killed halfway up and another halfway down',
  { timeout: 180_000 },
  async ([name, scheme], { cluster, links, store, signal, onTestFinished, onTestFailed }) => {
    const client = CLIENTS[name];
    const gateway = await GatewayProcess.start(cluster, { config: links.config, tls: scheme === 'https' });
    onTestFinished(() => gateway.stop());
    onTestFailed(() => console.error(gateway.log().slice(-5000)));
    const home = mkdtempSync(join(cluster.root, 'home-'));
    const [source, copy] = [join(home, 'source'), join(home, 'copy')];
    const job = { ...gateway.access, bucket: `${name}-${scheme}`, home, signal };
    writeFiles(source);
    mkdirSync(copy);

    await losingNode(cluster, links, 'stage', () => client.upload(job, source));
    await losingNode(cluster, links, 'read', () => client.download(job, copy));
    expect(fingerprintsIn(copy)).toEqual(FINGERPRINTS);
    if (client.packs) return;

    // A name or a body that the gateway garbles both ways would survive the round trip.
    const stored = {};
    for await (const { key } of store.list({ prefix: `${job.bucket}/` })) {
      stored[key.slice(job.bucket.length + 1)] = fingerprint((await store.get(key)).data);
    }
    expect(stored).toEqual(FINGERPRINTS);
    expect((await store.stat(`${job.bucket}/${LARGE}`)).parts).toBeGreaterThan(1);
  },
);
