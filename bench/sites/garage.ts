import { randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { eventually } from '../../test/harness/eventually.js';
import { BUCKET } from '../peers/lean-client.js';
import { PORT_BLOCKS, SITES } from './network/plan.js';
import type { Sites } from './network/sites.js';
import { NODE_SITES, type Side, s3Side } from './side.js';

const S3_ADDRESS = '127.0.0.1:3900';
/** Garage asks the nearest copies first, and pings its peers every 15 seconds to learn which those are. */
const NOTICE_MS = 17_000;

/** It names no way of discovery, so a node knows only the peers that it is told of. */
function configOf(site: number, folder: string, secret: string): string {
  const address = `127.0.0.1:${PORT_BLOCKS.garage + site}`;
  return `metadata_dir = "${folder}/meta"
data_dir = "${folder}/data"
db_engine = "lmdb"
replication_factor = 3
compression_level = "none"
metadata_fsync = true
data_fsync = true
rpc_bind_addr = "${address}"
rpc_public_addr = "${address}"
rpc_secret = "${secret}"

[s3_api]
s3_region = "us-east-1"
${site === 0 ? `api_bind_addr = "${S3_ADDRESS}"` : ''}
`;
}

/** Three synced, uncompressed copies over seven zones, and a gateway node that stores nothing at the client's site. */
export async function startGarage(sites: Sites): Promise<Side> {
  const secret = randomBytes(32).toString('hex');
  const commands = SITES.map((site) => {
    const folder = sites.folder(`garage-${site}`);
    writeFileSync(join(folder, 'garage.toml'), configOf(site, folder, secret), { mode: 0o600 });
    return ['garage', '--config', join(folder, 'garage.toml')];
  });
  const garage = (site: number, ...args: string[]): Promise<string> =>
    sites.run(site, [...commands[site], ...args]);

  for (const site of SITES) sites.serve(site, [...commands[site], 'server']);
  await Promise.all(SITES.map((site) => eventually(() => garage(site, 'status'))));
  const peers = await Promise.all(
    SITES.map(async (site) => (await garage(site, 'node', 'id', '--quiet')).trim()),
  );
  await Promise.all(
    SITES.map(async (site) => {
      for (const peer of peers.slice(site + 1)) await garage(site, 'node', 'connect', peer);
    }),
  );
  for (const site of SITES) {
    const role = NODE_SITES.includes(site) ? ['--capacity', '10G'] : ['--gateway'];
    await garage(0, 'layout', 'assign', peers[site].split('@')[0], '--zone', `site-${site}`, ...role);
  }
  await garage(0, 'layout', 'apply', '--version', '1');

  const [accessKeyId, secretAccessKey] = [
    `GK${randomBytes(12).toString('hex')}`,
    randomBytes(32).toString('hex'),
  ];
  await eventually(() => garage(0, 'key', 'import', '--yes', accessKeyId, secretAccessKey));
  await garage(0, 'bucket', 'create', BUCKET);
  await garage(0, 'bucket', 'allow', BUCKET, '--read', '--write', '--key', accessKeyId);
  return s3Side('Garage', { accessKeyId, secretAccessKey, endpoint: `http://${S3_ADDRESS}` }, NOTICE_MS);
}
