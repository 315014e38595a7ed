// Runs in a process of its own, since LMDB can crash on a rotten page.
// For each `offset:bit` argument, it flips that bit in a copy of a node's database, asks the node's
// real code for all that a reader could get, and prints a verdict.
import { readFileSync, writeFileSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { createShape } from '@rdcds/coding';
import { systemRuntime } from '@rdcds/platform';
import { Layout, type ObjectRecord } from '@rdcds/protocol';
import { open } from 'lmdb';
import { BlobDirectory } from '../../packages/server/src/storage/blob-directory.js';
import { openLmdb } from '../../packages/server/src/storage/lmdb-engine.js';
import { PackDirectory } from '../../packages/server/src/storage/pack-directory.js';
import { StorageNode } from '../../packages/server/src/storage-node.js';

const [dataDir, scratch, ...flips] = process.argv.slice(2);
const identity = JSON.parse(readFileSync(join(dataDir, 'identity.json'), 'utf8'));
const sound = readFileSync(join(dataDir, 'rows.mdb'));
const journal = { read: () => readFileSync(join(dataDir, 'journal')), write: async () => undefined };
const shape = createShape(identity.shape);
const layout = new Layout(shape);
const ignore = () => undefined;

const packs = await PackDirectory.open(join(dataDir, 'blobs', 'packs'), async () => undefined, ignore);

async function withNode<T>(database: Buffer, use: (node: StorageNode) => Promise<T>): Promise<T> {
  const path = join(scratch, `rows-${process.pid}.mdb`);
  writeFileSync(path, database);
  const engine = openLmdb(open, path);
  let node: StorageNode | undefined;
  try {
    node = new StorageNode({
      node: identity.node - 1,
      shape,
      layout,
      runtime: systemRuntime,
      disk: {
        label: identity,
        engine,
        journal,
        files: new BlobDirectory(join(dataDir, 'blobs')),
        packs,
      },
      log: { debug: ignore, info: ignore, warn: ignore, error: ignore },
      limits: { quotaBytes: null, reserveBytes: 0 },
      epochMs: 1000,
      logEntries: 1000,
      verifyBytesPerSecond: 0,
      restored: false,
      sendToPeer: ignore,
      formatOfPeer: ignore,
      onFatal: ignore,
    });
    return await use(node);
  } finally {
    node?.stop();
    await engine.close();
  }
}

const listOf = (node: StorageNode) => node.catalog.list({ prefix: '', after: '', limit: 1000 });
const records = await withNode(sound, async (node) => listOf(node));

async function shareOf(node: StorageNode, record: ObjectRecord) {
  const wanted = { ...record, shareVersion: record.shares[node.node] };
  const extent = { ...layout.firstRange(0, record.size), columns: [[0, 1] as const] };
  return Buffer.from((await node.shares.reader.read(wanted, extent)).bytes);
}

const questions: [string, (node: StorageNode) => unknown][] = [
  ...records.map((record) => ['share', (node) => shareOf(node, record)] as (typeof questions)[0]),
  ...records.map(({ key }) => ['record', (node) => node.catalog.record(key)] as (typeof questions)[0]),
  ['listing', listOf],
];
const truth = await withNode(sound, (node) => Promise.all(questions.map(([, ask]) => ask(node))));

/** The questions are asked in both orders, since the node answers nothing more once it has met damage. */
async function judge(database: Buffer, order: number[]): Promise<string> {
  let verdict = 'right';
  await withNode(database, async (node) => {
    for (const index of order) {
      const [subject, ask] = questions[index];
      try {
        if (isDeepStrictEqual(await ask(node), truth[index])) continue;
        verdict = `wrong ${subject}`;
        return;
      } catch {
        verdict = 'refused';
      }
    }
  }).catch(() => {
    verdict = 'refused';
  });
  return verdict;
}

for (const flip of flips) {
  const [offset, bit] = flip.split(':').map(Number);
  const rotten = Buffer.from(sound);
  rotten[offset] ^= 1 << bit;
  const order = Array.from(questions.keys());
  const verdict = await judge(rotten, order);
  const again = verdict === 'refused' ? await judge(rotten, order.reverse()) : verdict;
  writeSync(1, `${again === 'right' ? verdict : again}\n`);
}
