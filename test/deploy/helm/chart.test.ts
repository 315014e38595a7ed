// What the chart renders without a cluster.
import { readdirSync, readFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { canRead, createShape, maxSecrecy, type Shape } from '@rdcds/coding';
import { quorumOf } from '@rdcds/protocol';
import { afterAll, expect, test } from 'vitest';
import { parse } from 'yaml';
import { readJson } from '../../harness/cluster.js';
import { ofKind, parseManifests } from '../manifests.js';
import { CHART, REPOSITORY, Workbench } from './workbench.js';

const bench = new Workbench(['helm']);
afterAll(() => bench.remove());

const render = async (values: object, release = 'rdcds') =>
  parseManifests(
    await bench.helm(['template', release, CHART, '--kube-version=1.27.0'], { groups: { 1: {} }, ...values }),
  );
const group = (settings: object) => ({ groups: { 1: settings } });
const podOf = (manifests, name: string) =>
  manifests.find(({ metadata, spec }) => metadata.name === name && spec.template).spec.template;

function filesIn(folder: string) {
  const paths = readdirSync(folder, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map(({ parentPath, name }) => join(parentPath, name));
  return Object.fromEntries(paths.map((path) => [relative(folder, path), readFileSync(path, 'utf8')]));
}

test('the plain manifests are what `npm run manifests` writes', async () => {
  const [tsx, script] = ['node_modules/.bin/tsx', 'scripts/manifests.ts'].map((path) =>
    join(REPOSITORY, path),
  );
  await bench.run(tsx, [script, 'manifests']);
  expect(filesIn(join(REPOSITORY, 'deploy/kubernetes'))).toEqual(filesIn(bench.path('manifests')));
});

test("the chart has the package's version, and passes Helm's linter", async () => {
  const { version } = readJson(join(REPOSITORY, 'package.json'));
  expect(parse(readFileSync(join(CHART, 'Chart.yaml'), 'utf8'))).toMatchObject({
    version,
    appVersion: version,
  });
  const values = { groups: { 1: {}, 2: {} }, format: [2], s3: { enabled: true, trustedNetwork: true } };
  expect(await bench.helm(['lint', CHART, '--strict', '--kube-version=1.27.0'], values)).toContain(
    '0 chart(s) failed',
  );
});

test("each shape's budget and volumes follow from its coding", async () => {
  const all = [
    [1, 1, 1, 0],
    [3, 2, 2, 0],
    [4, 3, 2, 4],
    [5, 4, 2, 0],
    [5, 3, 6, 2],
    [7, 3, 1, 0],
    [7, 5, 6, 2],
    [7, 5, 8, 1],
    [9, 7, 3, 5],
    [12, 10, 10, 3],
    [32, 32, 32, 32],
  ].map(([nodes, readThreshold, storageFactor, constrained]) => ({
    nodes,
    readThreshold,
    storageFactor,
    constrained,
  }));
  const serves = (shape: Shape, nodes: number): boolean => {
    const dropouts = new Set(Array(shape.nodes - nodes).keys());
    const secrecy = maxSecrecy(shape, dropouts) ?? -1;
    return nodes >= quorumOf(shape) && canRead(shape, dropouts) && secrecy >= Math.min(1, shape.slack);
  };
  const mebibytes = (size: string): number => Number.parseInt(size, 10) * (size.endsWith('Gi') ? 1024 : 1);
  const manifests = await render({
    groups: Object.fromEntries(all.map((shape, index) => [index + 2, { shape }])),
  });

  for (const [index, shape] of all.map(createShape).entries()) {
    const own = manifests.filter(
      ({ metadata }) => metadata.labels['app.kubernetes.io/name'] === `rdcds-g${index + 2}`,
    );
    expect(ofKind('StatefulSet', own)).toHaveLength(shape.nodes);
    const [{ spec }] = ofKind('PodDisruptionBudget', own);
    expect([serves(shape, spec.minAvailable), serves(shape, spec.minAvailable - 1)]).toEqual([true, false]);
    expect(
      ofKind('PersistentVolumeClaim', own).map(({ spec }) => mebibytes(spec.resources.requests.storage)),
    ).toEqual(
      Array.from({ length: shape.nodes }, (_, node) =>
        Math.ceil(102_400 / (node < shape.constrained ? 1 + shape.pieces : 1)),
      ),
    );
  }
});

test("no Secret is rendered, no two pods share one, and each selector takes only its own group's pods", async () => {
  const s3 = { enabled: true, tlsSecret: 'tls' };
  const manifests = await render({ groups: { 1: {}, 2: {}, 12: {} }, s3 }, 'store');
  expect(ofKind('Secret', manifests)).toEqual([]);
  const owners = manifests.filter(({ spec }) => spec.template);
  const secrets = owners.flatMap(({ spec }) =>
    spec.template.spec.volumes.flatMap(({ secret }) => secret?.secretName ?? []),
  );
  expect([secrets.length, new Set(secrets).size]).toEqual([24, 24]);

  for (const { metadata, spec } of [
    ...ofKind('Service', manifests),
    ...ofKind('PodDisruptionBudget', manifests),
  ]) {
    const selector = Object.entries(spec.selector.matchLabels ?? spec.selector);
    const chosen = owners.filter(({ spec }) =>
      selector.every(([name, value]) => spec.template.metadata.labels[name] === value),
    );
    expect(chosen.map((owner) => owner.metadata.name)).toEqual(
      metadata.name === 'store-s3'
        ? ['store-s3']
        : [1, 2, 3, 4, 5, 6, 7].map((node) => `${metadata.name}-${node}`),
    );
  }
});

test("a group's own settings win over the defaults, zero and false too, and reach no other group", async () => {
  const tolerations = [{ key: 'storage', operator: 'Exists' }];
  const manifests = await render({
    image: { repository: 'localhost:5000/rdcds', tag: 'next', pullSecrets: ['pull'] },
    groupDefaults: { stopped: true, minAvailable: 5, tolerations, volumes: { storageClassName: 'local' } },
    groups: {
      1: {
        stopped: false,
        minAvailable: 0,
        hostLabel: 'slot',
        nodeSelector: { rack: 'a' },
        podAnnotations: { note: 'a: "b"\n# c' },
        flags: { 3: ['--restored'] },
        volumes: { constrainedSize: '1Ti' },
      },
      2: {},
    },
  });
  expect(ofKind('PodDisruptionBudget', manifests).map(({ spec }) => spec.minAvailable)).toEqual([0, 5]);
  expect(
    ofKind('StatefulSet', manifests)
      .map(({ spec }) => spec.replicas)
      .join(''),
  ).toBe('11111110000000');
  expect(ofKind('PersistentVolumeClaim', manifests)[0].spec).toMatchObject({
    storageClassName: 'local',
    resources: { requests: { storage: '1Ti' } },
  });
  expect(podOf(manifests, 'rdcds-3')).toMatchObject({
    metadata: { annotations: { note: 'a: "b"\n# c' } },
    spec: {
      tolerations,
      imagePullSecrets: [{ name: 'pull' }],
      nodeSelector: { slot: '3', rack: 'a' },
      containers: [{ image: 'localhost:5000/rdcds:next', args: ['--restored'] }],
    },
  });
  expect(podOf(manifests, 'rdcds-g2-3').spec.nodeSelector).toEqual({ 'rdcds/g2-node': '3' });
  for (const name of ['rdcds-4', 'rdcds-g2-3'])
    expect(podOf(manifests, name).spec.containers[0].args).toBeUndefined();
});

test('a gateway on a trusted network speaks HTTP, and is given each config and flag', async () => {
  const s3 = {
    enabled: true,
    trustedNetwork: true,
    configSecret: 'app',
    alsoSecrets: ['backup'],
    flags: ['--compact'],
  };
  const { volumes, containers } = podOf(await render({ s3 }), 'rdcds-s3').spec;
  const [{ args, volumeMounts, readinessProbe }] = containers;
  const fileOf = (secretName: string): string => {
    const { name } = volumes.find(({ secret }) => secret.secretName === secretName);
    return `${volumeMounts.find((mount) => mount.name === name).mountPath}/client.json`;
  };
  expect(args.join(' ')).toBe(
    `--config ${fileOf('app')} --listen 0.0.0.0 --also ${fileOf('backup')} --trusted-network --compact`,
  );
  expect(readinessProbe.httpGet.scheme).toBe('HTTP');
  // A pod must still start once the Secret of a revoked config is deleted.
  expect(volumes.filter(({ secret }) => secret.optional).map(({ secret }) => secret.secretName)).toEqual([
    'backup',
  ]);
});

test('a keeper runs by default, is given its config and settings, and can be turned off', async () => {
  const keepersIn = async (values: object) => ofKind('Deployment', await render(values));
  expect(await keepersIn({})).toMatchObject([{ metadata: { name: 'rdcds-keeper' }, spec: { replicas: 1 } }]);
  expect(await keepersIn({ keeper: { enabled: false } })).toEqual([]);

  const keeper = { replicas: 3, configSecret: 'admin', bandwidth: '1.5 MiB', scrubEvery: '1w3d' };
  const [{ spec }] = await keepersIn({ keeper });
  expect(spec.replicas).toBe(3);
  expect(spec.template.spec).toMatchObject({
    volumes: [{ name: 'config', secret: { secretName: 'admin' } }],
    containers: [
      {
        volumeMounts: [{ name: 'config', mountPath: '/keeper' }],
        args: ['--config=/keeper/client.json', '--bandwidth=1.5 MiB', '--scrub-every=1w3d'],
      },
    ],
  });
});

test('the keeper starts with the first nodes, and stays while a later group is formatted', async () => {
  expect(ofKind('Deployment', await render({ format: [1] }))).toEqual([]);
  expect(ofKind('Deployment', await render({ groups: { 1: {}, 2: {} }, format: [2] }))).toHaveLength(1);
});

test('each node of a group that asks for it has a volume for backups, which outlives the release', async () => {
  const groups = { 1: { volumes: { storageClassName: 'local' }, backups: { size: '200Gi' } }, 2: {} };
  const manifests = await render({ groups });
  const claims = ofKind('PersistentVolumeClaim', manifests).filter(({ metadata }) =>
    metadata.name.endsWith('-backups'),
  );
  expect(claims).toMatchObject(
    [1, 2, 3, 4, 5, 6, 7].map((node) => ({
      metadata: { name: `rdcds-${node}-backups`, annotations: { 'helm.sh/resource-policy': 'keep' } },
      spec: { storageClassName: 'local', resources: { requests: { storage: node <= 2 ? '50Gi' : '200Gi' } } },
    })),
  );
  // The Job mounts it too, since `helm --wait` waits for claims that only a pod can bind.
  for (const { spec } of [
    podOf(manifests, 'rdcds-3'),
    podOf(await render({ groups, format: [1] }), 'rdcds-format-3'),
  ]) {
    expect(spec.volumes).toContainEqual({
      name: 'backups',
      persistentVolumeClaim: { claimName: 'rdcds-3-backups' },
    });
    expect(spec.containers[0].volumeMounts).toContainEqual({ name: 'backups', mountPath: '/data-backups' });
  }
  expect(JSON.stringify(podOf(manifests, 'rdcds-g2-3'))).not.toContain('backups');
});

test.each([
  ['s3', { enabled: true, trustedNetwork: true }],
  ['keeper', {}],
])(
  "%s keeps off the hosts of every group's nodes, unless it is told to share them",
  async (name, settings) => {
    const values = { groups: { 1: {}, 2: {}, 3: { hostLabel: 'rdcds/node' }, 4: { hostLabel: 'slot' } } };
    const manifests = await render({ ...values, [name]: settings });
    const { nodeAffinity, podAntiAffinity } = podOf(manifests, `rdcds-${name}`).spec.affinity;
    expect(nodeAffinity.requiredDuringSchedulingIgnoredDuringExecution.nodeSelectorTerms).toEqual([
      {
        matchExpressions: ['rdcds/node', 'rdcds/g2-node', 'slot'].map((key) => ({
          key,
          operator: 'DoesNotExist',
        })),
      },
    ]);
    const [{ topologyKey, labelSelector }] = podAntiAffinity.requiredDuringSchedulingIgnoredDuringExecution;
    expect([topologyKey, labelSelector]).toEqual([
      'kubernetes.io/hostname',
      { matchExpressions: [{ key: 'rdcds/node', operator: 'Exists' }] },
    ]);
    for (const { spec } of ofKind('StatefulSet', manifests))
      expect(Object.keys(spec.template.metadata.labels)).toContain('rdcds/node');

    const sharing = await render({ ...values, [name]: { ...settings, shareHostsWithNodes: true } });
    expect(podOf(sharing, `rdcds-${name}`).spec.affinity).toBeUndefined();
  },
);

test.each<[object, string | RegExp]>([
  [{ image: {} }, 'image.repository is required'],
  [{ image: { repository: 'rdcds:1' } }, 'Put that in image.tag'],
  [{ image: { repository: 'rdcds', tag: 1.1 } }, /image.tag.*string/],
  [{ groups: {} }, 'groups is empty'],
  [{ groups: [{}] }, /groups.*array/],
  [{ groups: { main: {} } }, 'groups has the key "main"'],
  [{ s3: null }, /s3.* required|missing property 's3'/],
  [{ groupDefaults: { shape: { nodes: null } } }, /groupDefaults.shape.*nodes/],
  [{ replicas: 7 }, /replicas.* not allowed/],
  [{ format: true }, /format.*array/],
  [{ format: [2] }, 'format lists group 2, which is not in groups'],
  [group({ shape: { node: 5 } }), /groups.1.shape.*node.* not allowed/],
  [group({ shape: { nodes: 33 } }), /groups.1.shape.nodes.*32/],
  [group({ shape: { nodes: 4 } }), 'Group 1: shape.readThreshold is 5, but it has only 4 nodes'],
  [group({ shape: { constrained: 8 } }), 'Group 1: shape.constrained is 8, but it has only 7 nodes'],
  [group({ shape: { constrained: 5 } }), '5 of them hold just 5/6 of an object'],
  [group({ volumes: { size: '100GB' } }), /groups.1.volumes.size.*Mi\|Gi\|Ti/],
  [group({ minAvailable: 8 }), 'minAvailable is 8, but it has only 7 nodes'],
  [group({ flags: { 8: ['--restored'] } }), 'flags has the key "8", but its nodes are 1 to 7'],
  [group({ flags: { 1: ['--restore'] } }), /groups.1.flags.1.*--restored/],
  [group({ backups: { size: '1TB' } }), /groups.1.backups.size.*Mi\|Gi\|Ti/],
  [group({ backups: { constrainedSize: '1Gi' } }), 'without backups.size no node has a volume for backups'],
  [{ keeper: null }, 'keeper has no values'],
  [{ keeper: { bandwidth: '0MB' } }, /keeper.bandwidth.*pattern/],
  [{ keeper: { scrubEvery: '30' } }, /keeper.scrubEvery.*pattern/],
  [{ s3: { enabled: true } }, 'Set either s3.tlsSecret, or s3.trustedNetwork'],
  [{ s3: { enabled: true, tlsSecret: 'tls', trustedNetwork: true } }, 'Set either s3.tlsSecret'],
  [{ s3: { flags: ['--port=80'] } }, 's3.flags has "--port=80", which the chart sets'],
])('%j is refused with %s', async (values, message) => {
  await expect(render(values)).rejects.toThrow(message);
});

test('a release whose name fits no host name is refused', async () => {
  await expect(render({}, 'my.store')).rejects.toThrow('"my.store" goes into host names');
});
