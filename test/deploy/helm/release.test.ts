// A release's life on a real control plane. Each test builds on what the one before it left.
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { CLI, readJson } from '../../harness/cluster.js';
import { eventually } from '../../harness/eventually.js';
import { RELEASES } from '../../upgrade/releases.js';
import { documentedInitFlags } from '../manifests.js';
import { ControlPlane, PROGRAMS } from './control-plane.js';
import { CHART, REPOSITORY, Workbench } from './workbench.js';

const SEVEN = [1, 2, 3, 4, 5, 6, 7];
const FIVE = [1, 2, 3, 4, 5];
const ONE_GROUP = { groups: { 1: {} } };
const TWO_GROUPS = {
  groups: { 1: {}, 2: { shape: { nodes: 5, readThreshold: 4, storageFactor: 2, constrained: 0 } } },
  s3: { enabled: true, tlsSecret: 'rdcds-s3-tls' },
};
const NEXT_IMAGE = { image: { repository: 'registry.example.com/rdcds', tag: 'next' } };

const bench = new Workbench(['helm', 'kubectl', ...PROGRAMS]);
const plane = new ControlPlane(bench);
let namespace: string;

const rdcds = (...args: string[]) => bench.run(process.execPath, [CLI, ...args]);
const kubectl = (args: string[], input?: string) => bench.run('kubectl', ['-n', namespace, ...args], input);
const helm = (...args: string[]) => bench.run('helm', ['-n', namespace, ...args]);
const deploy = (values: object, ...flags: string[]) =>
  bench.helm(['-n', namespace, 'upgrade', '--install', 'rdcds', CHART, ...flags], values);

const pathOf = (kind: string, api = 'api/v1'): string => `/${api}/namespaces/${namespace}/${kind}`;
const list = async (kind: string, api?: string) => (await plane.call('GET', pathOf(kind, api))).items;
const namesOf = async (kind: string, api?: string) =>
  (await list(kind, api)).map(({ metadata }) => metadata.name);
const podsNamed = async (name: RegExp) =>
  (await list('pods')).filter(({ metadata }) => name.test(metadata.name));
const uidsOf = (objects): string[] => objects.map(({ metadata }) => metadata.uid);
const evict = (name: string) =>
  plane.call('POST', pathOf(`pods/${name}/eviction`), {
    apiVersion: 'policy/v1',
    kind: 'Eviction',
    metadata: { name },
  });
/** No kubelet would confirm that it has stopped. */
const deletePod = (name: string) => kubectl(['delete', 'pod', name, '--force']);

/** Waits until the scheduler has put such pods on these hosts, and reports them as a kubelet would. */
async function runPods(name: RegExp, hosts: string[], phase: 'Running' | 'Succeeded' | 'Failed') {
  const pods = await eventually(async () => {
    const found = await podsNamed(name);
    expect(found.map(({ spec }) => spec.nodeName)).toEqual(hosts);
    return found;
  });
  const conditions = [{ type: 'Ready', status: phase === 'Running' ? 'True' : 'False' }];
  for (const { metadata } of pods)
    await plane.call('PATCH', pathOf(`pods/${metadata.name}/status`), { status: { phase, conditions } });
  return pods;
}

const hosts = (kind: string, nodes: number[]): string[] => nodes.map((node) => `${kind}-${node}`);
const jobsEnd = () =>
  eventually(async () => {
    for (const { status } of await list('jobs', 'apis/batch/v1'))
      expect(status.succeeded ?? status.failed).toBe(1);
  });

async function enterNamespace(name: string): Promise<void> {
  namespace = name;
  const labels = { 'pod-security.kubernetes.io/enforce': 'restricted' };
  await plane.call('POST', '/api/v1/namespaces', { metadata: { name, labels } });
}

async function makeSecrets(directory: string, group: string, nodes: number[]): Promise<void> {
  for (const node of nodes)
    await kubectl([
      'create',
      'secret',
      'generic',
      `${group}-${node}`,
      '--from-file',
      `${directory}/node-${node}`,
    ]);
}

async function makeKeeperSecret(directory: string): Promise<void> {
  await rdcds('grant', 'keeper', '--role', 'admin', '--dir', directory, '--offline');
  const file = `client.json=${directory}/clients/keeper.json`;
  await kubectl(['create', 'secret', 'generic', 'rdcds-keeper', '--from-file', file]);
}

beforeAll(async () => {
  await Promise.all([
    plane.start(),
    ...['cluster', 'group-2'].map((directory) => rdcds('init', directory, ...documentedInitFlags(directory))),
  ]);
  await Promise.all([
    ...SEVEN.map((node) => plane.addHost(`old-${node}`, { 'rdcds/node': String(node) })),
    ...FIVE.map((node) => plane.addHost(`new-${node}`, { 'rdcds/g2-node': String(node) })),
    ...Array.from({ length: 20 }, () => plane.addDisk()),
  ]);
});

afterAll(async () => {
  await plane.stop();
  bench.remove();
});

describe('a release of the chart', () => {
  beforeAll(() => enterNamespace('rdcds'));

  test('without Secrets, it is refused with the `init` to run', async () => {
    await expect(deploy({ ...ONE_GROUP, format: [1] })).rejects.toThrow(
      /Secret rdcds-1 is missing.* --hosts 'rdcds-\{n\}-0.rdcds.rdcds.svc' --port 7100/,
    );
    await makeSecrets('cluster', 'rdcds', SEVEN);
  });

  test("without the keeper's Secret, it is refused with the commands that make it", async () => {
    await expect(deploy({ ...ONE_GROUP, format: [1] })).rejects.toThrow(
      /keeper's Secret rdcds-keeper is missing.*rdcds grant keeper --role admin.*kubectl -n rdcds create secret/,
    );
    await deploy({ ...ONE_GROUP, format: [1], keeper: { enabled: false } }, '--dry-run=server');
    await makeKeeperSecret('cluster');
  });

  test("a Secret that is not its node's own is refused", async () => {
    const config = readJson(bench.path('cluster/node-2/node.json'));
    const encode = (fields: object): string => btoa(JSON.stringify({ ...config, ...fields }));
    const patch = (data: object) => plane.call('PATCH', pathOf('secrets/rdcds-2'), { data });
    const { nodes } = readJson(bench.path('group-2/node-2/node.json'));
    for (const [data, message] of [
      [{ 'ca.key': btoa('key') }, 'has ca.key or client.json, which no node may see'],
      [{ 'node.json': encode({ node: 3 }) }, 'is for node 2, but has the config of node 3'],
      [
        { 'node.json': Buffer.from(`\ufeff${atob(encode({ node: 4 }))}`).toString('base64') },
        'config of node 4',
      ],
      [{ 'node.json': encode({ nodes }) }, 'is for a node at https://rdcds-g2-2-0'],
      [{ 'node.json': encode({ dataDir: 'data' }) }, 'with its data in data'],
      [{ 'node.json': encode({ cluster: '0123456789abcdef' }) }, 'comes from another `rdcds init`'],
    ] as const) {
      await patch(data);
      await expect(deploy({ ...ONE_GROUP, format: [1] })).rejects.toThrow(message);
      await patch({ 'ca.key': null, 'node.json': encode({}) });
    }
    // A node reads UTF-16, so the tests that follow must not be refused for it.
    await patch({
      'node.json': Buffer.from(`\ufeff${JSON.stringify(config)}`, 'utf16le').toString('base64'),
    });
  });

  test("nodes start only once each one's volume has been formatted on its host", async () => {
    await expect(deploy(ONE_GROUP)).rejects.toThrow('Group 1 has no volumes yet');
    expect(await deploy(ONE_GROUP, '--set', 'format={1}')).toContain('Group 1 does not run yet');
    await runPods(/^rdcds-format-[1-6]/, hosts('old', SEVEN.slice(0, 6)), 'Succeeded');
    await eventually(() =>
      expect(deploy(ONE_GROUP)).rejects.toThrow('the Job rdcds-format-7 has not succeeded'),
    );
    expect(await namesOf('statefulsets', 'apis/apps/v1')).toEqual([]);

    await runPods(/^rdcds-format-7/, ['old-7'], 'Failed');
    await kubectl(['delete', 'job', 'rdcds-format-7', '--cascade=foreground']);
    await deploy(ONE_GROUP, '--set', 'format={1}');
    await runPods(/^rdcds-format-7/, ['old-7'], 'Succeeded');
    await deploy(ONE_GROUP, '--set', 'format={1}', '--wait', '--wait-for-jobs');
    await deploy(ONE_GROUP);
    await runPods(/^rdcds-\d-0/, hosts('old', SEVEN), 'Running');
    expect(await namesOf('jobs', 'apis/batch/v1')).toEqual([]);
  });

  test('a group that has run is not formatted again, by an upgrade or a rollback, and keeps its shape', async () => {
    const before = uidsOf(await list('statefulsets', 'apis/apps/v1'));
    await expect(deploy({ ...ONE_GROUP, format: [1] })).rejects.toThrow('Group 1 is not formatted again');
    await expect(helm('rollback', 'rdcds', '1')).rejects.toThrow('rdcds-no-rollback-to-format');
    // Helm takes a refused rollback for one that is still running.
    await kubectl(['delete', 'secret', '-l', 'owner=helm,name=rdcds,status=pending-rollback']);
    await expect(deploy({ groups: { 1: { shape: { nodes: 6 } } } })).rejects.toThrow(
      "A group's shape cannot change",
    );
    expect(uidsOf(await list('statefulsets', 'apis/apps/v1'))).toEqual(before);
    expect(await namesOf('jobs', 'apis/batch/v1')).toEqual([]);
  });

  test('a second group and the gateway are added, and the pods of the first stay', async () => {
    const before = uidsOf(await podsNamed(/^rdcds-\d-0/));
    await makeSecrets('group-2', 'rdcds-g2', FIVE);
    await expect(deploy({ ...TWO_GROUPS, format: [2] })).rejects.toThrow(
      "The gateway's Secret rdcds-s3 is missing",
    );
    await rdcds('grant', 's3', '--role', 'write', '--dir', 'cluster', '--offline');
    await kubectl([
      'create',
      'secret',
      'generic',
      'rdcds-s3',
      '--from-file',
      'client.json=cluster/clients/s3.json',
    ]);

    // So far the keeper has had a host of group 2, and it must leave that although there is no other.
    const keeperPod = async () => (await podsNamed(/^rdcds-keeper/))[0];
    await eventually(async () => expect((await keeperPod()).spec.nodeName).toMatch(/^new-/));
    await deploy({ ...TWO_GROUPS, format: [2] });
    await eventually(async () => expect((await keeperPod()).metadata.deletionTimestamp).toBeDefined());
    await deletePod((await keeperPod()).metadata.name);
    await runPods(/^rdcds-g2-format-[1-4]/, hosts('new', FIVE.slice(0, 4)), 'Succeeded');
    // As if this Job had met its node's volume already formatted.
    await runPods(/^rdcds-g2-format-5/, ['new-5'], 'Failed');
    await jobsEnd();
    await expect(deploy(TWO_GROUPS)).rejects.toThrow('the Job rdcds-g2-format-5 has not succeeded');
    await kubectl(['annotate', 'pvc', 'rdcds-g2-5', 'rdcds/stage=in-use', '--overwrite']);
    await deploy(TWO_GROUPS);
    await runPods(/^rdcds-g2-\d-0/, hosts('new', FIVE), 'Running');
    // Twelve hosts have room for the keeper and the gateway, but each of them is a node's.
    expect((await podsNamed(/^rdcds-(keeper|s3)/)).map(({ spec }) => spec.nodeName)).toEqual(
      Array(3).fill(undefined),
    );
    await plane.addHost('spare', {});
    await runPods(/^rdcds-(keeper|s3)/, ['spare', 'spare', 'spare'], 'Running');
    expect(uidsOf(await podsNamed(/^rdcds-\d-0/))).toEqual(before);
  });

  test("Helm's record of the release holds no secret", async () => {
    const record = await helm('get', 'all', 'rdcds');
    expect(record).toContain('secretName: rdcds-g2-5');
    const file = readFileSync(bench.path('cluster/node-1/node.json'), 'utf8');
    const secrets = [
      JSON.parse(file).peerSecret,
      btoa(file),
      readJson(bench.path('cluster/clients/s3.json')).secret,
    ];
    for (const secret of secrets) expect(record).not.toContain(secret);
  });

  test('a new image reaches a node only when its pod is deleted', async () => {
    const images = async () =>
      (await podsNamed(/-\d-0$/)).map(({ spec }) => spec.containers[0].image.endsWith(':next'));
    await deploy({ ...TWO_GROUPS, ...NEXT_IMAGE });
    await deletePod('rdcds-1-0');
    await runPods(/^rdcds-1-0/, ['old-1'], 'Running');
    expect(await images()).toEqual([true, ...Array(11).fill(false)]);
    expect((await podsNamed(/-\d-0$/)).filter(({ metadata }) => metadata.deletionTimestamp)).toEqual([]);
  });

  test('a drain may take one node of each group, and no second', async () => {
    for (const group of ['rdcds', 'rdcds-g2']) {
      await eventually(() => evict(`${group}-2-0`));
      await expect(evict(`${group}-3-0`)).rejects.toThrow("would violate the pod's disruption budget");
    }
  });

  test('a lost volume is replaced by one that nothing formats', async () => {
    await kubectl(['delete', 'pvc', 'rdcds-2', '--wait=false']);
    await deletePod('rdcds-2-0');
    await eventually(async () => expect(await namesOf('persistentvolumeclaims')).not.toContain('rdcds-2'));
    await deploy(TWO_GROUPS);
    await runPods(/^rdcds-2-0/, ['old-2'], 'Running');
    expect(await namesOf('jobs', 'apis/batch/v1')).toEqual([]);
  });

  test('only a stopped group is removed, and its volumes outlive even the release', async () => {
    const claims = uidsOf(await list('persistentvolumeclaims'));
    await expect(deploy(ONE_GROUP)).rejects.toThrow('Group 2 is running, but is not in groups');
    await deploy(TWO_GROUPS, '--set', 'groups.2.stopped=true');
    await deploy(ONE_GROUP);
    expect(await namesOf('statefulsets', 'apis/apps/v1')).toEqual(hosts('rdcds', SEVEN));

    await helm('uninstall', 'rdcds');
    await expect(deploy({ ...ONE_GROUP, format: [1] })).rejects.toThrow('Group 1 is not formatted again');
    await deploy(TWO_GROUPS);
    const kept = await list('persistentvolumeclaims');
    expect(uidsOf(kept.filter(({ metadata }) => !metadata.deletionTimestamp))).toEqual(claims);
    expect(claims).toHaveLength(12);
  });
});

describe('a cluster from the manifests of the first release', () => {
  const identities = async () =>
    uidsOf([...(await podsNamed(/-\d-0$/)), ...(await list('persistentvolumeclaims'))]);
  let before: string[];

  beforeAll(async () => {
    await enterNamespace('released');
    await rdcds(
      'init',
      'released',
      ...documentedInitFlags().map((flag) => flag.replace('.rdcds.svc', '.released.svc')),
    );
    await makeSecrets('released', 'rdcds', SEVEN);
    const files = ['disruption-budget', 'nodes', 'service', 'volumes'].map((name) =>
      execFileSync('git', ['show', `${RELEASES[0].commit}:deploy/kubernetes/${name}.yaml`], {
        cwd: REPOSITORY,
      }),
    );
    await kubectl(['apply', '-f', '-'], files.join('---\n'));
    await runPods(/^rdcds/, hosts('old', SEVEN), 'Running');
    before = await identities();
  });

  test("today's manifests change its objects in place, and it keeps its pods and volumes", async () => {
    await makeKeeperSecret('released');
    const lines = (await kubectl(['apply', '-f', join(REPOSITORY, 'deploy/kubernetes')])).trim().split('\n');
    expect(lines.filter((line) => !line.endsWith(' configured'))).toEqual([
      'deployment.apps/rdcds-keeper created',
    ]);
    expect(lines).toHaveLength(17);
    expect(await identities()).toEqual(before);
  });

  test('Helm takes it over with a new image, and will not format it', async () => {
    const flags = [
      '--take-ownership',
      ...((await helm('version', '--short')).startsWith('v3') ? [] : ['--force-conflicts']),
    ];
    await expect(deploy({ ...ONE_GROUP, format: [1] }, ...flags)).rejects.toThrow(
      'Group 1 is not formatted again',
    );
    await deploy({ ...ONE_GROUP, ...NEXT_IMAGE }, ...flags);
    const [{ spec }] = await list('statefulsets', 'apis/apps/v1');
    expect(spec.template.spec.containers[0].image).toMatch(/:next$/);
    expect(await identities()).toEqual(before);
  });
});
