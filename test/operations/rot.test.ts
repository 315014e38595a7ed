import { spawnSync } from 'node:child_process';
import { readFileSync, renameSync, rmSync, statSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { TestCluster } from '../harness/cluster.js';
import { eventually } from '../harness/eventually.js';
import { SEGMENT } from '../harness/objects.js';
import { flipBit, lastPack } from './disks.js';
import { Ledger } from './ledger.js';

const NODE = 4;
const PAGE_BYTES = 4096;
/** The size of an unconstrained node's share of a segment, which is a whole number of blocks. */
const BLOB_BYTES = (4 * SEGMENT) / 6;

let cluster: TestCluster;
let ledger: Ledger;

beforeAll(async () => {
  cluster = await TestCluster.start();
  ledger = new Ledger(await cluster.connect());
  await ledger.put('large', 3 * SEGMENT);
  await Promise.all(Array.from({ length: 30 }, (_, index) => ledger.put(`small-${index}`, 200)));
});
afterAll(() => cluster.stop());

const fileOf = (name: string) => join(cluster.dataDir(NODE), name);
const damage = async () => (await ledger.store.status()).nodes.map(({ damaged }) => damaged);

async function expectMended(): Promise<void> {
  await cluster.heal();
  await ledger.repair();
  await ledger.expectClean();
  await ledger.verify();
}

test('rot on three nodes, each in another segment, loses nothing', async () => {
  // Blobs are stored in the order in which their segments arrived, and on one connection that is ascending.
  for (const [segment, node] of [3, 4, 5].entries())
    flipBit(lastPack(cluster, node), segment * BLOB_BYTES + 10);
  await ledger.verify();
  expect(await damage()).toEqual([0, 0, 1, 1, 1, 0, 0]);
  await expectMended();
});

test('files that every node fails to open for a while are served again afterwards', async () => {
  const move = (from: string, to: string) => {
    for (const node of cluster.nodes)
      renameSync(join(cluster.dataDir(node), from), join(cluster.dataDir(node), to));
  };
  move('blobs', 'aside');
  await expect(ledger.store.get('large')).rejects.toMatchObject({ code: 'CORRUPT' });
  move('aside', 'blobs');
  await ledger.verify();
  await expectMended();
});

/** Ways to damage a pack. Each is given one that ends with the three blobs of the large object. */
const HARMS = {
  'cut short': (path: string) => truncateSync(path, statSync(path).size - BLOB_BYTES + 100),
  'overwritten with its own other blobs': (path: string) => {
    const bytes = readFileSync(path);
    writeFileSync(path, bytes.copyWithin(-BLOB_BYTES, -2 * BLOB_BYTES));
  },
  gone: (path: string) => rmSync(path),
};

test.for(Object.keys(HARMS))('a pack that is %s never reaches a reader', async (harm) => {
  HARMS[harm](lastPack(cluster, NODE));
  await ledger.verify();
  expect((await damage())[NODE - 1]).toBe(1);
  await expectMended();
});

test("no flipped bit in the head of a database page changes a node's answer", async () => {
  // The first change after a start moves the journal's rows to the database.
  await cluster.kill(NODE);
  await cluster.heal();
  await eventually(() => ledger.store.put('flushed', '', { secrecy: 2 }));
  await ledger.store.delete('flushed');
  await cluster.kill(NODE);
  const probe = fileURLToPath(new URL('rot-probe.ts', import.meta.url));
  const flips: string[] = [];
  for (let page = 2 * PAGE_BYTES; page < statSync(fileOf('rows.mdb')).size; page += PAGE_BYTES) {
    // These offsets in an LMDB page hold its kind, its count of rows, and the positions of its first rows.
    for (const offset of [18, 20, 24, 26]) flips.push(`${page + offset}:${flips.length % 7}`);
  }
  const verdicts: string[] = [];
  while (verdicts.length < flips.length) {
    const args = [
      '--import',
      'tsx',
      probe,
      cluster.dataDir(NODE),
      cluster.root,
      ...flips.slice(verdicts.length),
    ];
    const { stdout, stderr, signal, status } = spawnSync(process.execPath, args, {
      encoding: 'utf8',
      timeout: 15_000,
    });
    expect(status ?? 0, stderr).toBe(0);
    verdicts.push(...stdout.split('\n').filter(Boolean), ...(signal ? ['crashed or hung'] : []));
  }
  expect(verdicts.filter((verdict) => verdict.startsWith('wrong'))).toEqual([]);
  expect(verdicts).toContain('refused');
  await cluster.heal();
});

test.for([
  { file: 'identity.json', harm: (path) => flipBit(path, 0) },
  { file: 'journal', harm: (path) => truncateSync(path, PAGE_BYTES) },
  {
    file: 'rows.mdb',
    harm: (path) =>
      writeFileSync(
        path,
        readFileSync(path).map((byte, at) => (at < 2 * PAGE_BYTES ? byte : 0)),
      ),
  },
])("rot in $file stops its node, and the manual's steps bring it back", async ({ file, harm }) => {
  await cluster.kill(NODE);
  const logged = cluster.log(NODE).length;
  harm(fileOf(file));
  await cluster.startNode(NODE).catch(() => undefined);
  await eventually(() => expect(cluster.pid(NODE)).toBeUndefined());
  expect(cluster.log(NODE).slice(logged)).toContain('Move its data directory aside');
  await ledger.verify();
  await cluster.wipe(NODE);
  await expectMended();
});
