import { DEFAULT_EPOCH_MS } from '@rdcds/protocol';
import { connect, type Store } from 'rdcds';
import { TestCluster } from '../../test/harness/cluster.js';
import { eventually } from '../../test/harness/eventually.js';

const DELETES_IN_FLIGHT = 256;

/** A cluster with the product's default settings, and the built SDK connected to it. */
export interface Subject {
  cluster: TestCluster;
  store: Store;
}

/** `flags` go to `rdcds init`. */
export async function withCluster<T>(flags: string[], use: (subject: Subject) => Promise<T>): Promise<T> {
  const cluster = await TestCluster.start({ flags, epochMs: DEFAULT_EPOCH_MS });
  const store = await connect(cluster.clientConfig);
  try {
    return await use({ cluster, store });
  } finally {
    await store.close();
    await cluster.stop();
  }
}

/** Deletes everything, and waits until the space is back, so that no later sample pays for that. */
export async function clear({ store }: Subject): Promise<void> {
  const records = store.list()[Symbol.asyncIterator]();
  const loop = async (): Promise<void> => {
    for (let next = await records.next(); !next.done; next = await records.next()) {
      await store.delete(next.value.key);
    }
  };
  await Promise.all(Array.from({ length: DELETES_IN_FLIGHT }, loop));
  await eventually(async () => {
    if ((await store.status()).nodes.some(({ usedBytes }) => usedBytes))
      throw new Error('space is still held');
  }, 120_000);
}
