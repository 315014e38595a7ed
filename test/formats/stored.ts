// What the sample cluster of every format holds, and how to run one.
import { rmSync } from 'node:fs';
import type { Store } from '@rdcds/client';
import { expect } from 'vitest';
import { patchJson, readJson, TestCluster } from '../harness/cluster.js';
import { expectObject, SEGMENT, xor } from '../harness/objects.js';
import { bytesOf, extract, type Files } from './samples.js';

function layered(): Buffer {
  const data = bytesOf('layers', 6000);
  data.set(bytesOf('write', 200), 100);
  return Buffer.concat([xor(data, bytesOf('update', 300), 4500), bytesOf('append', 400)]);
}

export const OBJECTS: Record<string, Uint8Array | string> = {
  empty: '',
  file: bytesOf('file', 60_000),
  'grüße/😀': 'a key beyond ASCII',
  holes: Buffer.concat([Buffer.from('head'), Buffer.alloc(SEGMENT), Buffer.from('tail')]),
  'journal-only': bytesOf('journal-only', 1000),
  layers: layered(),
  missed: bytesOf('missed', 1000),
};

/** Makes a stopped cluster from a sample's files, on free ports. `flags` give its shape. */
export async function clusterOf(files: Files, flags: string[] = []): Promise<TestCluster> {
  const cluster = await TestCluster.create({ flags });
  const { nodes } = readJson(cluster.clientConfig);
  rmSync(cluster.dir, { recursive: true });
  extract(files, cluster.dir);
  patchJson(cluster.clientConfig, { nodes });
  for (const node of cluster.nodes)
    patchJson(cluster.nodeConfig(node), { nodes, listen: { host: '127.0.0.1', port: cluster.port(node) } });
  return cluster;
}

export async function expectObjects(store: Store, prefix = ''): Promise<void> {
  for (const [key, data] of Object.entries(OBJECTS)) await expectObject(store, prefix + key, data);
  expect(Array.from((await store.getVector(`${prefix}closed`)).values)).toEqual([2 ** 35, -1]);
}

export async function expectReceipts(store: Store): Promise<void> {
  expect(await store.append('layers', bytesOf('append', 400), { id: 'appended' })).toMatchObject({
    repeated: true,
    size: 6400,
  });
  expect(await store.add('open', [1, -2.5, 3], { id: 'first' })).toMatchObject({ repeated: true });
}
