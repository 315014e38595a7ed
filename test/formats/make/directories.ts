import { execFile } from 'node:child_process';
import { mkdtempSync, readdirSync, readFileSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { connect, type Store } from '@rdcds/client';
import { dyingAt } from '../../groups/mixed-load.js';
import { CLI, SMALL_SHAPE, TestCluster } from '../../harness/cluster.js';
import { eventually } from '../../harness/eventually.js';
import { SEGMENT } from '../../harness/objects.js';
import { CURRENT } from '../../upgrade/releases.js';
import { bytesOf, type Files } from '../samples.js';

/** An epoch is so long that nothing is folded while the sample is made. */
const EPOCH_MS = 60_000;

/** A default cluster and a small second group, killed in the middle of their work. */
export async function makeStore(): Promise<[Files, Files]> {
  const cluster = await TestCluster.create({ epochMs: EPOCH_MS });
  const second = await TestCluster.start({ flags: SMALL_SHAPE, epochMs: EPOCH_MS });
  const store = await connect(cluster.clientConfig);
  const start = async (...nodes: number[]): Promise<void> => {
    await Promise.all(nodes.map((node) => cluster.startNode(node)));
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
  await storeFormat2(store);

  // Node 5 gets no row for the second segment of `holes`, and none at all for `missed`.
  await cluster.kill(5);
  await store.append('holes', Buffer.concat([Buffer.alloc(SEGMENT), Buffer.from('tail')]), { secrecy: 0 });
  await store.put('missed', bytesOf('missed', 1000));
  await store.add('open', [0.25, 0, -10], { id: 'second' });
  await start(5);
  await leaveMoves(store, cluster, second);

  // The first change after a start moves all earlier rows to the database. Later rows stay in the journal.
  await cluster.kill(...cluster.nodes);
  await start(...cluster.nodes);
  await store.delete('deleted');
  await store.put('journal-only', bytesOf('journal-only', 1000));
  await store.close();
  return [await remainsOf(cluster), await remainsOf(second)];
}

async function storeFormat2(store: Store): Promise<void> {
  await store.put('new/compact', bytesOf('compact', 50_000), { compact: true });
  await store.update('new/compact', bytesOf('change', 100), { offset: 7000 });
  await store.append('new/compact', 'past the mask');
  await store.put(`new/${'k'.repeat(1080)}`, 'a long key');
  await store.put('new/named', 'with attributes', { computed: { etag: 'sum' } });
  await store.setAttributes('new/named', { colour: 'grün' });
  await store.rename('new/named', 'new/renamed');

  const { uploadId } = await store.createUpload('new/parts');
  const putPart = async (number: number, bytes: number, compact = false) => {
    const data = bytesOf(`part ${number}`, bytes);
    return {
      number,
      version: (await store.putPart('new/parts', uploadId, number, data, { compact })).version,
    };
  };
  const [last, first] = [await putPart(3, 40_000, true), await putPart(1, 5000), await putPart(2, 10)];
  await store.completeUpload('new/parts', uploadId, [first, last]);

  await store.createBucket('bucket', { attributes: { of: 'a bucket' } });
  const unfinished = await store.createUpload('bucket/unfinished', { attributes: { of: 'an upload' } });
  await store.putPart(unfinished.key, unfinished.uploadId, 1, 'begun');
}

/** Leaves three ranges in different states: one has moved, one has a backlog, and one is handed over but not taken. */
async function leaveMoves(store: Store, first: TestCluster, second: TestCluster): Promise<void> {
  const config = ['--config', first.clientConfig];
  const move = (to: string, from: string, until: string): string[] => [
    ...['group', 'move', '--to', to, '--from', from, '--until', until, '--secrecy', '1'],
    ...config,
  ];
  const dieAt = async (step: string, args: string[]): Promise<void> => {
    const env = { ...process.env, ...dyingAt(step) };
    const end = await promisify(execFile)(process.execPath, [CLI, ...args], { env }).catch((error) => error);
    if (end.signal !== 'SIGKILL') throw new Error(`The mover did not reach its ${step}: ${end.stderr}`);
  };
  await store.put('gone/away', bytesOf('away', 1000), { id: 'moved', attributes: { sealed: 'anew' } });
  await store.put('gone/back', 'on its way back');
  await store.put('leaving/early', 'copied');
  await CURRENT.ok(['group', 'add', second.clientConfig, ...config]);
  await CURRENT.ok(move('2', 'gone/', 'gone0'));
  await dieAt('fence', move('2', 'leaving/', 'leaving0'));
  await store.put('leaving/late', 'only in the backlog');
  await dieAt('takeOver', move('1', 'gone/back', 'gone0'));
}

/**
 * Kills the cluster and returns its files. Those that name the other group's directory are left out, as they hold
 * paths.
 */
async function remainsOf(cluster: TestCluster): Promise<Files> {
  await cluster.kill(...cluster.nodes);
  const files = collect(cluster.dir, (path) => /(client|node)\.json$|\/data\/(?!.*lock$)/.test(path));
  await cluster.stop();
  return files;
}

/** Returns the configs of a cluster with TLS, a quota, and a credential for each role. Private keys are left out. */
export async function makeConfigs(): Promise<Files> {
  const root = mkdtempSync(join(tmpdir(), 'rdcds-sample-'));
  const dir = join(root, 'cluster');
  await CURRENT.ok([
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
  for (const role of ['read', 'write', 'add', 'admin', 'monitor'])
    await CURRENT.ok(['grant', `${role}-role`, '--role', role, '--prefix', 'in/', '--dir', dir, '--offline']);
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
