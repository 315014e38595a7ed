import type { Ids } from '../calls/ids.js';
import type { Catalog } from '../catalog/catalog.js';
import type { Cluster } from '../connecting/cluster.js';
import type { Level } from '../connecting/levels.js';
import type { Coder } from './coder.js';

/** What it takes to move shares to or from one cluster. */
export interface ShareContext {
  cluster: Cluster;
  catalog: Catalog;
  coder: Coder;
  ids: Ids;
  /** The level at which repairs and scrubs check shares, if that is not the config's. */
  upkeepLevel?: Level;
}
