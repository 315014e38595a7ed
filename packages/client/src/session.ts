// Puts the client of one group together from its parts. Only this file knows them all: each part is handed just those
// that it uses. Time, chance and the network come from outside, so a simulator can run it.
import type { Layout } from '@rdcds/protocol';
import { Labels } from './attributes/labels.js';
import { SealingKeys } from './attributes/sealing-keys.js';
import { Changes } from './changes/changes.js';
import { Catalog } from './cluster/catalog.js';
import { Cluster, type ClusterOptions } from './cluster/cluster.js';
import { Coder } from './coder.js';
import { Reads } from './reads/reads.js';
import { Ids } from './task.js';
import { Uploads } from './uploads.js';

interface SessionOptions extends ClusterOptions {
  layout: Layout;
  minSecrecy: number;
  compact: boolean;
  verify: number;
}

export interface Session {
  cluster: Cluster;
  catalog: Catalog;
  coder: Coder;
  ids: Ids;
  changes: Changes;
  reads: Reads;
  labels: Labels;
  uploads: Uploads;
  minSecrecy: number;
  compact: boolean;
}

export function createSession(options: SessionOptions): Session {
  const { shape, layout, pool, runtime, minSecrecy, compact } = options;
  const cluster = new Cluster(options);
  const catalog = new Catalog(cluster, options.verify);
  const coder = new Coder(shape, layout, pool, runtime);
  const ids = new Ids(runtime.nonce());
  const changes = new Changes({ cluster, catalog, coder, ids, minSecrecy });
  const reads = new Reads({ cluster, catalog, coder, ids });
  const labels = new Labels(new SealingKeys({ cluster, catalog, coder, changes, reads }), runtime);
  const uploads = new Uploads({ catalog, coder, changes, labels, cluster, compact });
  return { cluster, catalog, coder, ids, changes, reads, labels, uploads, minSecrecy, compact };
}
