import { canRead, createShape, maxSecrecy } from '@rdcds/coding';
import { quorumOf } from '@rdcds/protocol';
import { Deployment } from 'kubernetes-models/apps/v1/Deployment';
import { StatefulSet } from 'kubernetes-models/apps/v1/StatefulSet';
import { Job } from 'kubernetes-models/batch/v1/Job';
import { PodDisruptionBudget } from 'kubernetes-models/policy/v1/PodDisruptionBudget';
import { PersistentVolumeClaim } from 'kubernetes-models/v1/PersistentVolumeClaim';
import { Service } from 'kubernetes-models/v1/Service';
import { expect, test } from 'vitest';
import { deployed, documentedInitFlags, formatJobs, gateway, ofKind } from './manifests.js';

const MODELS = { Deployment, Job, PersistentVolumeClaim, PodDisruptionBudget, Service, StatefulSet };
const shape = createShape({ nodes: 7, readThreshold: 5, storageFactor: 6, constrained: 2 });
const sets = ofKind('StatefulSet');
const pods = sets.map(({ spec }) => spec.template);
const [service] = ofKind('Service');
const [budget] = ofKind('PodDisruptionBudget');

/** The schemas let unknown fields pass, so a misspelt one is found as one that they never look at. */
function validate(manifest): void {
  const unread = new Set<string>();
  const watched = (value, path: string) => {
    if (typeof value !== 'object' || value === null) return value;
    const copy = Array.isArray(value) ? [] : {};
    for (const [name, field] of Object.entries(value)) {
      copy[name] = watched(field, `${path}.${name}`);
      unread.add(`${path}.${name}`);
    }
    return new Proxy(copy, {
      get(target, name) {
        unread.delete(`${path}.${String(name)}`);
        return target[name];
      },
    });
  };
  MODELS[manifest.kind].prototype.validate.call(watched(manifest, manifest.kind));
  if (unread.size > 0) throw new Error(`unknown fields: ${[...unread].join(', ')}`);
}

test.each([...deployed, ...formatJobs, ...gateway])('$kind $metadata.name fits its schema', (manifest) => {
  expect(() => validate(manifest)).not.toThrow();
});

test('the validation finds a wrong type and a misspelt field', () => {
  const withSpec = (fields) => ({ ...sets[0], spec: { ...sets[0].spec, ...fields } });
  expect(() => validate(withSpec({ replicas: 'one' }))).toThrow('replicas must be integer');
  expect(() => validate(withSpec({ replica: 1 }))).toThrow('unknown fields: StatefulSet.spec.replica');
});

test('each node has a Secret, a volume and hosts that no other node has', () => {
  expect(sets).toHaveLength(shape.nodes);
  for (const [index, { metadata, spec }] of sets.entries()) {
    const name = `rdcds-${index + 1}`;
    expect(metadata.name).toBe(name);
    expect(spec.replicas).toBe(1);
    expect(spec.selector.matchLabels).toEqual({
      'app.kubernetes.io/name': 'rdcds',
      'rdcds/node': String(index + 1),
    });
    expect(spec.template.metadata.labels).toMatchObject(spec.selector.matchLabels);
    expect(spec.template.spec).toMatchObject({
      nodeSelector: { 'rdcds/node': String(index + 1) },
      volumes: [
        { secret: { secretName: name, defaultMode: 0o440 } },
        { persistentVolumeClaim: { claimName: name } },
      ],
    });
    expect(ofKind('PersistentVolumeClaim')[index].metadata.name).toBe(name);
  }
});

test('the Service, the budget and the rule of one node a host cover all nodes, and no other pod', () => {
  const [apart] = pods[0].spec.affinity.podAntiAffinity.requiredDuringSchedulingIgnoredDuringExecution;
  expect(apart.topologyKey).toBe('kubernetes.io/hostname');
  const selectors = [
    service.spec.selector,
    budget.spec.selector.matchLabels,
    apart.labelSelector.matchLabels,
  ];
  for (const selector of selectors) {
    for (const { metadata } of pods) expect(metadata.labels).toMatchObject(selector);
    for (const { spec } of [...formatJobs, ...ofKind('Deployment'), ...ofKind('Deployment', gateway)])
      expect(spec.template.metadata?.labels ?? {}).not.toMatchObject(selector);
  }
  for (const { spec } of pods) expect(spec.affinity).toEqual(pods[0].spec.affinity);
});

test("volumes are sized as the shares are, and a constrained node's quota fits in its own", () => {
  const gibibytes = (text: string): number => Number(/^(\d+)Gi/.exec(text)[1]);
  const sizes = ofKind('PersistentVolumeClaim').map(({ spec }) => gibibytes(spec.resources.requests.storage));
  const [small] = sizes;
  expect(sizes).toEqual(sizes.map((_, node) => (node < shape.constrained ? 1 : 1 + shape.pieces) * small));
  const flags = documentedInitFlags();
  expect(gibibytes(flags[flags.indexOf('--quota') + 1])).toBeLessThan(small);
});

test('the budget is the fewest nodes that read, and update at secrecy 1', () => {
  const serves = (nodes: number): boolean => {
    const dropouts = new Set(Array(shape.nodes - nodes).keys());
    return nodes >= quorumOf(shape) && canRead(shape, dropouts) && (maxSecrecy(shape, dropouts) ?? 0) >= 1;
  };
  expect(serves(budget.spec.minAvailable)).toBe(true);
  expect(serves(budget.spec.minAvailable - 1)).toBe(false);
});

test('without a quorum, no node is restarted, hidden from its peers or pinned to its host', () => {
  for (const { spec } of pods) {
    expect(spec.containers).toMatchObject([
      {
        startupProbe: { httpGet: { path: '/health' } },
        livenessProbe: { httpGet: { path: '/health' } },
        readinessProbe: { httpGet: { path: '/ready' } },
      },
    ]);
  }
  expect(service.spec.publishNotReadyAddresses).toBe(true);
  expect(budget.spec.unhealthyPodEvictionPolicy).toBe('AlwaysAllow');
});

test("applying the folder starts a keeper, which keeps off the nodes' hosts as the gateway does", () => {
  const [[keeper], [s3]] = [deployed, gateway].map((manifests) => ofKind('Deployment', manifests));
  expect(keeper.spec.template.spec.containers[0].command).toEqual(['rdcds', 'keep']);
  expect(keeper.spec.template.spec.affinity.nodeAffinity).toBeDefined();
  expect(keeper.spec.template.spec.affinity).toEqual(s3.spec.template.spec.affinity);
});

test('applying the folder restarts no node and formats none', () => {
  for (const { spec } of sets) expect(spec.updateStrategy.type).toBe('OnDelete');
  expect(JSON.stringify(deployed)).not.toContain('format');
});

test("each job formats its node's volume on that node's host, as the same user", () => {
  const placement = ({ nodeSelector, volumes, securityContext, containers: [{ image, volumeMounts }] }) => ({
    nodeSelector,
    volumes,
    securityContext,
    image,
    volumeMounts,
  });
  expect(formatJobs.map(({ spec }) => placement(spec.template.spec))).toEqual(
    pods.map(({ spec }) => placement(spec)),
  );
});
