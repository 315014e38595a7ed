import { join } from 'node:path';
import { connect } from 'rdcds';
import { CLI } from '../../test/harness/cluster.js';
import { eventually } from '../../test/harness/eventually.js';
import { PORT_BLOCKS } from './network/plan.js';
import type { Sites } from './network/sites.js';
import { NODE_SITES, type Side } from './side.js';

/** Default settings, with node n at site n. The leader is whichever node wins the election. */
export async function startRdcds(sites: Sites): Promise<Side> {
  const [folder, rdcds] = [join(sites.folder('rdcds'), 'cluster'), [process.execPath, CLI]];
  await sites.run(0, [...rdcds, 'init', folder, '--base-port', String(PORT_BLOCKS.rdcds + 1)]);
  for (const site of NODE_SITES)
    sites.serve(site, [...rdcds, 'node', '--config', join(folder, `node-${site}`, 'node.json')]);
  const config = join(folder, 'client.json');
  // Status is asked through a client of its own, so that the one that is timed learns only from its puts and gets.
  const observer = await connect(config);
  await eventually(async () => {
    const { leader, nodes } = await observer.status();
    if (leader === null || nodes.some(({ up }) => !up)) throw new Error('rdcds is not ready');
  });
  const store = await connect(config);
  return {
    name: 'rdcds',
    noticeMs: 0,
    put: (key, data, compact) => store.put(key, data, { compact }),
    get: (key) => store.get(key).then(({ data, cost }) => ({ pieces: [data], cost })),
    describe: async () => `rdcds's leader is at site ${(await observer.status()).leader}`,
    close: () => store.close().then(() => observer.close()),
  };
}
