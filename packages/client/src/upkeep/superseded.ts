import { sleep } from '@rdcds/platform';
import type { Call } from '@rdcds/protocol';
import type { Cluster } from '../connecting/cluster.js';
import { asFault } from '../connecting/faults.js';

interface Patience {
  epochs: number;
  signal: AbortSignal | undefined;
}

/**
 * Nodes keep what was deleted or superseded for a few epochs, and for as long as a reader needs it. This waits until these
 * nodes have freed it, and resolves to those that have not done so in time.
 */
export async function awaitFreeing(
  cluster: Cluster,
  nodes: readonly number[],
  what: Call<'holdsSuperseded'>,
  { epochs, signal }: Patience,
): Promise<number[]> {
  const holds = (node: number): Promise<boolean> =>
    cluster.call(node, 'holdsSuperseded', what).then(
      ({ value }) => value,
      (error: unknown) => Boolean(asFault(error)),
    );
  for (let [holders, waited] = [[...nodes], 0]; ; waited += 0.5) {
    const answers = await Promise.all(holders.map(holds));
    holders = holders.filter((_, index) => answers[index]);
    if (holders.length === 0 || waited >= epochs) return holders;
    await sleep(cluster.runtime, cluster.epochMs / 2);
    signal?.throwIfAborted();
  }
}
