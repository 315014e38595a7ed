// Puts together the client of one cluster, which is a whole store or one group of it. Time, chance and the network are
// handed in, so that a simulator can run it.
import type { Layout } from '@rdcds/protocol';
import pLimit from 'p-limit';
import { KeyChooser } from '../attributes/key-chooser.js';
import { Labels } from '../attributes/labels.js';
import { SealingKeys } from '../attributes/sealing-keys.js';
import { Ids } from '../calls/ids.js';
import { Catalog } from '../catalog/catalog.js';
import type { ChangeContext } from '../changing/change.js';
import { digestKeysOf } from '../changing/digest.js';
import { Cluster, type ClusterOptions } from '../connecting/cluster.js';
import { Reads } from '../reading/reads.js';
import { Coder, type Gate, isWorthHoldingBack, type Pools } from '../shares/coder.js';

/** How many segments a client has on their way to or from the nodes while memory is short. */
const FRUGAL_SEGMENTS = 4;

interface Options extends Omit<ClusterOptions, 'pool'> {
  pools: Pools;
  layout: Layout;
  minSecrecy: number;
  compact: boolean;
  /** The credential's secret. It must be the same for all groups of a store, so that a digest holds after a move. */
  secret: string;
  isShortOfMemory?: (() => boolean) | undefined;
}

export interface ClusterClient extends ChangeContext {
  reads: Reads;
  labels: Labels;
  /** Whether a put that does not say is compact. */
  compact: boolean;
}

export function createClusterClient(options: Options): ClusterClient {
  const { shape, layout, pools, runtime, minSecrecy, compact, isShortOfMemory } = options;
  const cluster = new Cluster({ ...options, pool: pools.wire });
  const context: ChangeContext = {
    cluster,
    catalog: new Catalog(cluster, options.verify),
    coder: new Coder(shape, layout, pools, runtime, isShortOfMemory && frugalGate(layout, isShortOfMemory)),
    ids: new Ids(runtime.nonce()),
    minSecrecy,
    digestKeys: digestKeysOf(options.secret),
  };
  const reads = new Reads(context);
  const keys = new SealingKeys(context, reads);
  return { ...context, reads, labels: new Labels(keys, new KeyChooser(context, keys), runtime), compact };
}

/** The shares of a segment take up to four times its size, so fewer segments at once save much memory. */
function frugalGate(layout: Layout, isShortOfMemory: () => boolean): Gate {
  const slots = pLimit(FRUGAL_SEGMENTS);
  return (stripes, work) => (isWorthHoldingBack(layout, stripes) && isShortOfMemory() ? slots(work) : work());
}
