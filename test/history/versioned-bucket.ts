import { join } from 'node:path';
import { type BucketSettings, connect, type Store } from '@rdcds/client';
import { expect, onTestFinished } from 'vitest';
import type { TestCluster } from '../harness/cluster.js';
import { eventually } from '../harness/eventually.js';
import { collect } from '../harness/objects.js';
import { rdcds } from '../operations/wire.js';

export const HOUR = 3600_000;
let names = 0;

/** Resolves to the prefix of a new bucket's keys. */
export async function newBucket(
  store: Store,
  settings: BucketSettings = { versioning: 'on' },
): Promise<string> {
  const name = `bucket-${++names}`;
  await store.setBucketSettings(name, settings);
  return `${name}/`;
}

/** Each version under the prefix as `key=text`, newest first. A delete marker has no text. */
export async function historyOf(store: Store, prefix: string): Promise<string[]> {
  const lines = [];
  for (const { key, versionId, deleteMarker } of await collect(store.listVersions({ prefix }))) {
    const name = key.slice(prefix.length);
    lines.push(deleteMarker ? name : `${name}=${await textOf(store, key, { versionId })}`);
  }
  return lines;
}

export async function textOf(store: Store, key: string, options?): Promise<string> {
  return Buffer.from((await store.get(key, options)).data).toString();
}

/** A client with a new credential, which every running node already accepts. */
export async function clientAs(cluster: TestCluster, role: string): Promise<Store> {
  const name = `${role}-${++names}`;
  await rdcds('grant', name, '--role', role, '--dir', cluster.dir);
  const store = await connect(join(cluster.dir, 'clients', `${name}.json`));
  onTestFinished(() => store.close());
  await eventually(async () => expect((await store.status()).nodes.filter(({ up }) => !up)).toEqual([]));
  return store;
}
