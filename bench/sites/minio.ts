import { eventually } from '../../test/harness/eventually.js';
import { LeanClient } from '../peers/lean-client.js';
import { minioServers, untilMinioServes } from '../peers/minio.js';
import { PORT_BLOCKS } from './network/plan.js';
import type { Sites } from './network/sites.js';
import { NODE_SITES, type Side, s3Side } from './side.js';

/** Five data and two parity drives, one at each site. MinIO has no gateway node, so the client talks to site 1. */
export async function startMinio(sites: Sites): Promise<Side> {
  const hosts = NODE_SITES.map((site) => `127.0.0.1:${PORT_BLOCKS.minio + site}`);
  for (const [index, { command, env }] of minioServers(sites.folder('minio'), hosts).entries())
    sites.serve(NODE_SITES[index], command, env);
  const access = await untilMinioServes(hosts);
  const client = new LeanClient(access);
  await eventually(() => client.send('PUT', '')).finally(() => client.close());
  return s3Side('MinIO', access);
}
