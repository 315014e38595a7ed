import { mkdtempSync, readdirSync, readFileSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { TestCluster } from '../../harness/cluster.js';
import { eventually } from '../../harness/eventually.js';
import { SEGMENT } from '../../harness/objects.js';
import type { Release } from '../../upgrade/releases.js';
import { bytesOf, type Files } from '../samples.js';

/** A default cluster, killed in the middle of its work. Its epochs are too long for anything to be folded. */
export async function makeCluster(release: Release): Promise<Files> {
  const { cli } = release;
  const cluster = await TestCluster.create({ cli, epochMs: 60_000 });
  const store = await release.connect(cluster.clientConfig);
  const start = async (...nodes: number[]): Promise<void> => {
    await Promise.all(nodes.map((node) => cluster.startNode(node, { cli })));
    await eventually(async () => {
      const status = await store.status();
      if (status.maxSecrecy !== 2 || status.leader === null) throw new Error('not every node is back');
    });
  };
  await start(...cluster.nodes);

  await store.put('empty', '');
  await store.put('grüße/😀', 'a key beyond ASCII');
  await store.put('file', bytesOf('file', 60_000));
  await store.put('deleted', 'gone');
  await store.delete('deleted');
  await store.put('layers', bytesOf('layers', 6000));
  await store.write('layers', 100, bytesOf('write', 200));
  await store.update('layers', bytesOf('update', 300), { offset: 4500 });
  await store.append('layers', bytesOf('append', 400), { id: 'appended' });
  await store.createVector('closed', { length: 2, limit: 2 ** 36, minContributions: 1 });
  await store.add('closed', [2 ** 35, -1]);
  await store.closeVector('closed');
  await store.createVector('open', { length: 3, limit: 10, scale: 4 });
  await store.add('open', [1, -2.5, 3], { id: 'first' });
  await store.put('holes', 'head');

  // Node 5 gets no row for the second segment of `holes`, and none at all for `missed`.
  await cluster.kill(5);
  await store.append('holes', Buffer.concat([Buffer.alloc(SEGMENT), Buffer.from('tail')]), { secrecy: 0 });
  await store.put('missed', bytesOf('missed', 1000));
  await store.add('open', [0.25, 0, -10], { id: 'second' });
  await start(5);

  // The first change after a start takes all before it into the database. Later ones stay in the journal.
  await cluster.kill(...cluster.nodes);
  await start(...cluster.nodes);
  await store.delete('deleted');
  await store.put('journal-only', bytesOf('journal-only', 1000));
  await store.close();
  await cluster.kill(...cluster.nodes);

  const files = collect(cluster.dir, (path) => path.endsWith('.json') || /\/data\/(?!.*lock$)/.test(path));
  await cluster.stop();
  return files;
}

/** Of a cluster with TLS and a quota, and a credential for each role. Private keys are left out. */
export async function makeConfigs(release: Release): Promise<Files> {
  const root = mkdtempSync(join(tmpdir(), 'rdcds-sample-'));
  const dir = join(root, 'cluster');
  await release.ok([
    'init',
    dir,
    '--hosts',
    'store-{n}.example.com',
    '--port',
    '7100',
    '--quota',
    '1GiB',
    '--no-format',
  ]);
  for (const role of ['read', 'write', 'add', 'admin'])
    await release.ok(['grant', `${role}-role`, '--role', role, '--prefix', 'in/', '--dir', dir]);
  const files = collect(dir, (path) => /(client|node|-role)\.json$/.test(path));
  rmSync(root, { recursive: true });
  return files;
}

function collect(directory: string, isWanted: (path: string) => boolean): Files {
  const paths = readdirSync(directory, { recursive: true, encoding: 'utf8' })
    .filter((path) => isWanted(path) && statSync(join(directory, path)).isFile())
    .sort();
  return Object.fromEntries(paths.map((path) => [path, readFileSync(join(directory, path))]));
}
