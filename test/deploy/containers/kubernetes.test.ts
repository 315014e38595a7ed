import { execFile } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { cpSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { connect, type Store } from '@rdcds/client';
import { Agent, request } from 'undici';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { CLI, readJson } from '../../harness/cluster.js';
import { eventually } from '../../harness/eventually.js';
import { S3Bucket } from '../../harness/s3-client.js';
import { documentedInitFlags, formatJobs, gateway, ofKind } from '../manifests.js';
import { ComposeProject, docker, NODES, TEST_IMAGE, whenWhole } from './compose-project.js';
import { dnsNameOf, layOutVolumes, serviceOf, volumeName } from './pods.js';

const sets = ofKind('StatefulSet');
const pods = sets.map(({ spec }) => spec.template.spec);
const gatewayPod = ofKind('Deployment', gateway)[0].spec.template.spec;
/** The gateway's place among the nodes' numbers and ports. */
const GATEWAY = 0;
const keeperPod = ofKind('Deployment')[0].spec.template.spec;
const allPods = [gatewayPod, ...pods, keeperPod];
// Node 1 gets the volume that the chart's `backups.size` adds.
pods[0].volumes.push({ name: 'backups', persistentVolumeClaim: { claimName: 'rdcds-1-backups' } });
pods[0].containers[0].volumeMounts.push({ name: 'backups', mountPath: '/data-backups' });
const content = randomBytes(100_000);
// The kubelet does not verify certificates either.
const kubelet = new Agent({ connect: { rejectUnauthorized: false } });
let project: ComposeProject;
let store: Store;

const rdcds = (...args: string[]) => promisify(execFile)(process.execPath, [CLI, ...args]);
const scratch = (path: string): string => join(project.scratch, path);
const published = (node: number): string[] => [
  `127.0.0.1:${project.port(node)}:${allPods[node].containers[0].ports[0].containerPort}`,
];

/** A folder for each Secret that the manual has the reader make. */
async function makeSecrets(): Promise<void> {
  await rdcds('init', scratch('cluster'), ...documentedInitFlags());
  await rdcds('grant', 'keeper', '--role', 'admin', '--dir', scratch('cluster'), '--offline');
  await rdcds('grant', 's3', '--role', 'write', '--dir', scratch('cluster'), '--offline');
  // Only for a certificate of another authority, which covers 127.0.0.1.
  await rdcds('init', scratch('issuer'), '--tls', '--no-format');
  for (const [from, to] of [
    ...NODES.map((node) => [`cluster/node-${node}`, `rdcds-${node}`]),
    ['cluster/clients/keeper.json', 'rdcds-keeper/client.json'],
    ['cluster/clients/s3.json', 'rdcds-s3/client.json'],
    ['issuer/node-1/node.pem', 'rdcds-s3-tls/tls.crt'],
    ['issuer/node-1/node.pem', 'rdcds-s3-tls/tls.key'],
  ])
    cpSync(scratch(from), scratch(`secrets/${to}`), { recursive: true });
}

function composeFile() {
  const volumes = allPods.flatMap((pod) => pod.volumes.map(volumeName));
  const script = allPods.flatMap(layOutVolumes);
  const services = {
    volumes: {
      image: TEST_IMAGE,
      user: '0:0',
      entrypoint: ['sh', '-ec', script.join('\n')],
      volumes: [`${scratch('secrets')}:/secrets:ro`, ...volumes.map((name) => `${name}:/volumes/${name}`)],
    },
    keeper: serviceOf(keeperPod),
    s3: { ...serviceOf(gatewayPod), ports: published(GATEWAY) },
  };
  for (const node of NODES) {
    const pod = pods[node - 1];
    services[`format-${node}`] = serviceOf(formatJobs[node - 1].spec.template.spec);
    services[`node-${node}`] = {
      ...serviceOf(pod),
      networks: { default: { aliases: [dnsNameOf(sets[node - 1])] } },
      ports: published(node),
    };
  }
  return { services, volumes: Object.fromEntries(volumes.map((name) => [name, {}])) };
}

/** The statuses of a pod's startup, liveness and readiness probes. */
function probe(node: number): Promise<number[]> {
  const [{ startupProbe, livenessProbe, readinessProbe, ports }] = allPods[node].containers;
  return Promise.all(
    [startupProbe, livenessProbe, readinessProbe].map(async ({ httpGet: { scheme, port, path } }) => {
      expect(port).toBe(ports[0].name);
      const url = `${scheme}://127.0.0.1:${project.port(node)}${path}`;
      const { statusCode, body } = await request(url, { dispatcher: kubelet });
      await body.dump();
      return statusCode;
    }),
  );
}

const start = (nodes: number[]): Promise<Buffer> =>
  project.compose(['up', '--detach', ...nodes.map((node) => `node-${node}`)]);

beforeAll(async () => {
  project = await ComposeProject.create();
  await makeSecrets();
  project.files = [scratch('compose.json')];
  writeFileSync(project.files[0], JSON.stringify(composeFile()));
  await project.compose(['run', '--rm', '-T', 'volumes']);
  for (const node of NODES) await project.compose(['run', '--rm', '-T', `format-${node}`]);

  const config = readJson(scratch('cluster/client.json'));
  for (const node of NODES) config.nodes[node - 1].url = `https://127.0.0.1:${project.port(node)}`;
  store = await connect(config);
});

afterAll(async () => {
  await Promise.all([store?.close(), kubelet.close()]);
  await project.remove();
});

test('in a cold start, a node that is alone is live but not ready', async () => {
  await start([1]);
  expect(await eventually(() => probe(1))).toEqual([200, 200, 503]);
});

test('without a quorum, the gateway is live but not ready', async () => {
  await project.compose(['up', '--detach', 's3', 'keeper']);
  expect(await eventually(() => probe(GATEWAY))).toEqual([200, 200, 503]);
});

test('all seven become ready, and store an object', async () => {
  await start(NODES);
  for (const node of NODES) await eventually(async () => expect(await probe(node)).toEqual([200, 200, 200]));
  await whenWhole(store);
  await eventually(() => store.put('report', content, { secrecy: 2 }));
});

test('the keeper, which was started before there was a quorum, gets to work', async () => {
  await eventually(async () =>
    expect((await store.status()).keeper).toMatchObject({ running: true, scrubEnded: expect.any(String) }),
  );
});

test('a node with a volume for backups writes one, and the others refuse and go on serving', async () => {
  const { nodes, failed } = await store.backup('monday');
  expect(nodes).toMatchObject([{ node: 1, path: '/data-backups/monday' }]);
  expect(failed).toEqual(
    NODES.slice(1).map((node) => ({ node, message: expect.stringContaining('/data-backups') })),
  );
  expect(content.equals((await store.get('report', { verify: 2 })).data)).toBe(true);
});

test("the gateway becomes ready, and stores an object over TLS under its Secret's keys", async () => {
  await eventually(async () => expect(await probe(GATEWAY)).toEqual([200, 200, 200]));
  const keys = JSON.parse(
    (await rdcds('s3-key', '--json', '--config', scratch('cluster/clients/s3.json'))).stdout,
  );
  const endpoint = `https://127.0.0.1:${project.port(GATEWAY)}`;
  const bucket = new S3Bucket({ ...keys, endpoint, caFile: scratch('issuer/ca.crt') }, 'reports');
  onTestFinished(() => bucket.close());
  await bucket.create();
  await bucket.put('june', content);
  expect(content.equals(await bucket.get('june'))).toBe(true);
  expect(content.equals((await store.get('reports/june')).data)).toBe(true);
});

test('pods stop cleanly, a job that is run again changes nothing, and new pods have the data', async () => {
  await project.compose(['exec', '-T', 's3', ...gatewayPod.containers[0].lifecycle.preStop.exec.command]);
  await project.compose(['stop']);
  for (const service of ['s3', 'keeper'])
    expect(
      JSON.parse(String(await docker(['inspect', `${project.name}-${service}-1`])))[0].State.ExitCode,
    ).toBe(0);
  expect((await project.inspectNodes()).map(({ State }) => State.ExitCode)).toEqual(NODES.map(() => 0));
  await project.compose(['rm', '--force']);
  await expect(project.compose(['run', '--rm', '-T', 'format-3'])).rejects.toThrow('is not blank');
  await start([1, 2, 3, 4, 5]);
  expect(content.equals((await eventually(() => store.get('report'))).data)).toBe(true);
});
