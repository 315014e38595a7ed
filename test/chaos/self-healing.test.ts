// The cluster of a plain `docker compose up` mends itself. The test only harms it, reads and writes as a user, and looks
// at the status and the logs. Each test goes on from the one before, and no object ever has more than two faults.
import { randomBytes } from 'node:crypto';
import { connect, type Store } from '@rdcds/client';
import { afterAll, beforeAll, beforeEach, expect, test } from 'vitest';
import { ComposeProject, docker, NODES, whenWhole } from '../deploy/containers/compose-project.js';
import { eventually } from '../harness/eventually.js';
import { S3Bucket } from '../harness/s3-client.js';
import { Wire } from '../operations/wire.js';

const [EMPTIED, ROTTEN, ALTERED, KILLED] = [3, 4, 5, 6];
const FULL_SECRECY = 2;
const BUCKET = 'files';
/** Flips a bit in every 20 kB of each share file. A zero may be padding or a hole, so it is left. */
const ROT = `
  const fs = require('node:fs');
  for (const name of fs.readdirSync('/node/data/blobs', { recursive: true })) {
    const path = '/node/data/blobs/' + name;
    if (!/\\d$/.test(name) || !fs.statSync(path).isFile()) continue;
    const [file, bytes] = [fs.openSync(path, 'r+'), fs.readFileSync(path)];
    for (let at = 0; at < bytes.length; at += 20000)
      if (bytes[at]) fs.writeSync(file, Buffer.of(bytes[at] ^ 1), 0, 1, at);
  }`;

let project: ComposeProject;
let store: Store;
let wire: Wire;
let bucket: S3Bucket;
/** The bytes of every version that was written. */
const written: { key: string; versionId: string; data: Buffer }[] = [];
/** How each version looked to users before the keeper had any reason to touch it. */
const firstSeen = new Map<string, object>();

const logOf = async (service: string): Promise<string> => String(await project.compose(['logs', service]));

async function put(name: string, size: number, options = {}): Promise<void> {
  const [key, data, id] = [`${BUCKET}/${name}`, randomBytes(size), `put-${randomBytes(8).toString('hex')}`];
  const { versionId } = await eventually(() => store.put(key, data, { id, ...options }));
  written.push({ key, versionId, data });
}

/** Writes one object of each kind, with names that start with `prefix`. */
async function putEveryKind(prefix: string): Promise<void> {
  await put(`${prefix}small`, 3000);
  await put(`${prefix}plain`, 400_000);
  await put(`${prefix}compact`, 400_000, { compact: true });
  for (const size of [200_000, 5000]) await put(`${prefix}versioned`, size);

  const [key, pieces] = [`${BUCKET}/${prefix}parts`, [randomBytes(300_000), randomBytes(7000)]];
  const { uploadId } = await eventually(() => store.createUpload(key));
  const parts = [];
  for (const [index, piece] of pieces.entries()) {
    const { version } = await eventually(() => store.putPart(key, uploadId, index + 1, piece));
    parts.push({ number: index + 1, version });
  }
  const { versionId } = await eventually(() => store.completeUpload(key, uploadId, parts, { id: uploadId }));
  written.push({ key, versionId, data: Buffer.concat(pieces) });
}

/** Every version, as the SDK and S3 show it. */
function listVersions() {
  return eventually(async () => {
    const { Versions } = await bucket.client.listObjectVersions({ Bucket: BUCKET });
    const found = [];
    for await (const entry of store.listVersions({ prefix: `${BUCKET}/` })) {
      const { key, versionId, version, stamp, modified, secrecy } = entry;
      const { ETag } = Versions.find((one) => `${BUCKET}/${one.Key}` === key && one.VersionId === versionId);
      expect(ETag).toMatch(/^".+"$/);
      found.push({ name: `${key} ${versionId}`, secrecy, identity: { version, stamp, modified, ETag } });
    }
    return found;
  });
}

async function noteNewVersions(): Promise<void> {
  for (const { name, identity } of await listVersions())
    if (!firstSeen.has(name)) firstSeen.set(name, identity);
}

/** Fails unless every node is whole and the keeper has nothing to do. Gives the end of its last round of scrub. */
async function expectRest(): Promise<string> {
  const { nodes, keeper, belowFullSecrecy } = await store.status();
  expect(nodes).toMatchObject(NODES.map(() => ({ up: true, recovering: false, damaged: 0 })));
  expect(keeper).toMatchObject({ running: true, chore: null, failed: 0, toRefresh: 0, reported: 0 });
  expect(keeper.scrubEnded).not.toBeNull();
  expect(belowFullSecrecy).toBe(0);
  return keeper.scrubEnded;
}

beforeAll(async () => {
  project = await ComposeProject.create();
  await project.compose(['up', '--detach']);
  const config = await project.copyHostConfig();
  [store, wire] = [await connect(config), new Wire(undefined, config)];
  await whenWhole(store);
  bucket = new S3Bucket(await project.gatewayAccess(), BUCKET);
  // After damage, a round of scrub waits ten times as long as the last one took. So the first should meet an empty store.
  await eventually(expectRest);
  await eventually(() => store.createBucket(BUCKET, { id: 'bucket' }));
  await eventually(() => store.setBucketSettings(BUCKET, { versioning: 'on' }));
  await putEveryKind('early-');
  await noteNewVersions();
});

beforeEach(({ onTestFailed }) => {
  onTestFailed(async () => console.error(String(await project.compose(['logs', '--tail', '25']))));
});

afterAll(async () => {
  bucket?.close();
  await store?.close();
  await project.remove();
});

test('rotten files, and a share that was altered along with its checksums, are found and mended', async () => {
  const scrubbedBefore = await eventually(expectRest);
  await docker(['exec', project.container(ROTTEN), 'node', '--eval', ROT]);
  // This object is made after the rot, since a wrong share can be blamed only while the six others are whole.
  const data = randomBytes(9000);
  await eventually(() => store.put('altered', data, { secrecy: FULL_SECRECY }));
  await wire.falsify('altered', ALTERED);
  const before = await store.stat('altered');

  // A reader notices the wrong share. Nobody reads the rotten files, which the scrub after that repair has to find.
  await eventually(async () => {
    expect(data.equals((await store.get('altered', { verify: 1 })).data)).toBe(true);
    expect(await logOf(`node-${ALTERED}`)).toMatch(/"key":"altered".*a share needs repair/);
  });
  await eventually(async () => expect(await expectRest()).not.toBe(scrubbedBefore));
  expect(await logOf(`node-${ROTTEN}`)).toMatch(/"key":"files\/early-plain".*a share needs repair/);
  expect(await store.stat('altered')).toEqual(before);
  expect(data.equals((await store.get('altered', { verify: 2 })).data)).toBe(true);
});

test('an emptied disk is filled, and what was written while a node was down gets full secrecy', async () => {
  let isKilled = false;
  const killing = docker(['kill', project.container(KILLED)]).finally(() => {
    isKilled = true;
  });
  for (let count = 0; !isKilled; count++) await put(`meanwhile-${count}`, 3000);
  await killing;
  await putEveryKind('late-');
  await noteNewVersions();
  const late = (await listVersions()).filter(({ name }) => name.includes('late-'));
  expect(late.map(({ secrecy }) => secrecy)).toEqual(Array(6).fill(1));

  await docker(['kill', project.container(EMPTIED)]);
  await project.compose(['run', '--rm', '-T', '--entrypoint', 'rm', 'admin', '-r', `/nodes/${EMPTIED}/data`]);
  await docker(['start', project.container(EMPTIED), project.container(KILLED)]);
  await eventually(expectRest);
  expect(await logOf(`node-${EMPTIED}`)).toContain('"recovering":true');
});

test('every version is whole and at full secrecy, and has the version, stamp and ETag that it had', async () => {
  const versions = await listVersions();
  expect(versions).toHaveLength(written.length);
  expect(new Map(versions.map(({ name, identity }) => [name, identity]))).toEqual(firstSeen);
  expect(versions.filter(({ secrecy }) => secrecy !== FULL_SECRECY)).toEqual([]);

  // The scrub comes before the reads, which would report damage and so have it mended.
  const report = await eventually(async () => {
    const scrubbed = await store.scrub();
    // A node that was slow to answer is checked in the next pass, but damage is final.
    if (scrubbed.damaged.length + scrubbed.inconsistent.length === 0)
      expect(scrubbed).toMatchObject({ unreachable: [], failed: [] });
    return scrubbed;
  });
  expect(report).toMatchObject({ damaged: [], inconsistent: [] });
  expect(report.checked).toBeGreaterThan(written.length);
  for (const { key, versionId, data } of written) {
    const read = await eventually(() => store.get(key, { versionId, verify: 2 }));
    expect(data.equals(read.data), key).toBe(true);
  }
});
