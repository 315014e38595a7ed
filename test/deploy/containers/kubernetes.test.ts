import { execFile } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { connect, type Store } from '@rdcds/client';
import { Agent, request } from 'undici';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { CLI, readJson } from '../../harness/cluster.js';
import { eventually } from '../../harness/eventually.js';
import { documentedInitFlags, formatJobs, ofKind } from '../manifests.js';
import { ComposeProject, NODES, TEST_IMAGE, whenWhole } from './compose-project.js';
import { dnsNameOf, layOutVolumes, serviceOf, volumeName } from './pods.js';

const sets = ofKind('StatefulSet');
const pods = sets.map(({ spec }) => spec.template.spec);
const content = randomBytes(100_000);
// The kubelet does not verify certificates either.
const kubelet = new Agent({ connect: { rejectUnauthorized: false } });
let project: ComposeProject;
let store: Store;

function composeFile(cluster: string) {
  const volumes = pods.flatMap((pod) => pod.volumes.map(volumeName));
  const script = pods.flatMap((pod, index) => layOutVolumes(pod, `/secrets/node-${index + 1}`));
  const services = {
    volumes: {
      image: TEST_IMAGE,
      user: '0:0',
      entrypoint: ['sh', '-ec', script.join('\n')],
      volumes: [`${cluster}:/secrets:ro`, ...volumes.map((name) => `${name}:/volumes/${name}`)],
    },
  };
  for (const node of NODES) {
    const pod = pods[node - 1];
    services[`format-${node}`] = serviceOf(formatJobs[node - 1].spec.template.spec);
    services[`node-${node}`] = {
      ...serviceOf(pod),
      networks: { default: { aliases: [dnsNameOf(sets[node - 1])] } },
      ports: [`127.0.0.1:${project.port(node)}:${pod.containers[0].ports[0].containerPort}`],
    };
  }
  return { services, volumes: Object.fromEntries(volumes.map((name) => [name, {}])) };
}

/** The statuses of a node's startup, liveness and readiness probes. */
function probe(node: number): Promise<number[]> {
  const [{ startupProbe, livenessProbe, readinessProbe, ports }] = pods[node - 1].containers;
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
  const cluster = join(project.scratch, 'cluster');
  await promisify(execFile)(process.execPath, [CLI, 'init', cluster, ...documentedInitFlags()]);
  project.files = [join(project.scratch, 'compose.json')];
  writeFileSync(project.files[0], JSON.stringify(composeFile(cluster)));
  await project.compose(['run', '--rm', '-T', 'volumes']);
  for (const node of NODES) await project.compose(['run', '--rm', '-T', `format-${node}`]);

  const config = readJson(join(cluster, 'client.json'));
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

test('all seven become ready, and store an object', async () => {
  await start(NODES);
  for (const node of NODES) await eventually(async () => expect(await probe(node)).toEqual([200, 200, 200]));
  await whenWhole(store);
  await eventually(() => store.put('report', content, { secrecy: 2 }));
});

test('pods stop cleanly, a job that is run again changes nothing, and new pods have the data', async () => {
  await project.compose(['stop']);
  expect((await project.inspectNodes()).map(({ State }) => State.ExitCode)).toEqual(NODES.map(() => 0));
  await project.compose(['rm', '--force']);
  await expect(project.compose(['run', '--rm', '-T', 'format-3'])).rejects.toThrow('is not blank');
  await start([1, 2, 3, 4, 5]);
  expect(content.equals((await eventually(() => store.get('report'))).data)).toBe(true);
});
